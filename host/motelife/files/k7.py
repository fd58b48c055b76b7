"""Writing K7 connectivity traces: a JSON header, then a CSV of measured levels."""

import gzip
import json
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path

from motelife.files.output import write_whole
from motelife.files.spreadsheet_text import csv_text

_COLUMNS = ("datetime", "src", "dst", "channel", "mean_rssi", "pdr", "tx_count")


def write_k7(path: Path, rows: Iterable[tuple[str, str, float, float, int]], tx_dbm: float, channel: int) -> None:
    """Rows are (src, dst, mean_rssi, pdr, tx_count). A name that ends in .gz is packed."""
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.0")
    table = [
        (now, src, dst, channel, round(level_dbm, 2), round(pdr, 4), count) for src, dst, level_dbm, pdr, count in rows
    ]
    header = {
        "start_date": now,
        "stop_date": now,
        "location": "survey",
        "node_count": len({end for row in table for end in row[1:3]}),
        "channels": [channel],
        "interframe_duration": 0,
        "tx_power_dbm": tx_dbm,
    }
    data = (json.dumps(header) + "\n" + csv_text([_COLUMNS, *table])).encode()
    write_whole(path, gzip.compress(data, mtime=0) if path.suffix == ".gz" else data)
