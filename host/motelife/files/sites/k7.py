"""K7 connectivity traces: a JSON header, then a CSV of measured levels."""

import gzip
import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Any

from motelife.errors import InputError
from motelife.files.documents import parse_json
from motelife.files.output import write_whole
from motelife.files.sites.contents import Site
from motelife.files.sites.link_table import read_levels
from motelife.files.source import lines_of
from motelife.files.spreadsheet_text import csv_text
from motelife.files.tables.find_table import text_table
from motelife.files.tables.headings import LINK_ROLES, role_of, squashed
from motelife.files.tables.numbers import parse_number
from motelife.files.tables.table import Table
from motelife.model.radios.table import radio_type

Rows = Iterable[tuple[str, str, float, float, int]]  # src, dst, mean_rssi, pdr, tx_count

_COLUMNS = ("datetime", "src", "dst", "channel", "mean_rssi", "pdr", "tx_count")
_POWER_KEYS = ("txpowerdbm", "txpower", "txdbm")


def read_k7(data: bytes, path: Path, channels: tuple[int, ...] = ()) -> Site:
    number, line = next((number, line) for number, line in enumerate(lines_of(data, path), start=1) if line.strip())
    header = {squashed(key): value for key, value in parse_json(line.strip("\ufeff \t\n,;"), path).items()}

    def open_table() -> Table:
        return text_table(islice(lines_of(data, path), number, None), path, first_line=number + 1)

    table = open_table()
    if not set(map(role_of, table.header[1])) >= LINK_ROLES:
        raise table.fault(number + 1, "a K7 trace needs the columns src, dst and mean_rssi.")
    site = read_levels(table, open_table, channels, is_trace=True)
    if isinstance(count := header.get("nodecount"), int) and count > len(site.nodes):
        warning = f"{path}: the header counts {count} nodes, but only {len(site.nodes)} have a measured link."
        site = replace(site, warnings=(*site.warnings, warning))
    power = next((header[key] for key in _POWER_KEYS if header.get(key) is not None), None)
    tx_dbm = parse_number(str(power))
    if power is not None and tx_dbm is None:
        raise InputError(f"{table.place(number)}: the transmit power must be a number of dBm.")
    return replace(site, tx_dbm=tx_dbm, radio=_surveyed_radio(header, site))


def _surveyed_radio(header: dict[str, Any], site: Site) -> dict[str, Any]:
    """Only a survey names its band. Other traces number their channels in their own way."""
    band, channels = header.get("bandmhz"), header.get("channels", [])
    is_survey = type(band) is int and isinstance(channels, list) and all(each in site.channels for each in channels)
    if not (is_survey and channels):
        return {}
    stated = header["radio"] if isinstance(header.get("radio"), dict) else {}
    mode = {key: stated[key] for key in ("model", *radio_type(stated).MODES[0].keys) if key in stated}
    return mode | {"band": band} | ({"channels": channels} if len(channels) > 1 else {"channel": channels[0]})


def write_k7(
    path: Path,
    rows: Rows,
    tx_dbm: float,
    channel: int,
    others: Mapping[int, Rows] | None = None,
    band: int = 0,
    mode: Mapping[str, Any] | None = None,
) -> None:
    """`others` are the rows of further channels in that band. `mode` has the `[radio]` keys of the radio and mode.

    A name that ends in .gz is packed.
    """
    by_channel = {channel: rows, **(others or {})}
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.0")
    table = [
        (now, src, dst, each, round(level_dbm, 2), round(pdr, 4), count)
        for each, own in by_channel.items()
        for src, dst, level_dbm, pdr, count in own
    ]
    header = {
        "start_date": now,
        "stop_date": now,
        "location": "survey",
        "node_count": len({end for row in table for end in row[1:3]}),
        "channels": list(by_channel),
        "interframe_duration": 0,
        "tx_power_dbm": tx_dbm,
    } | ({"band_mhz": band, "radio": mode or {}} if band else {})
    data = (json.dumps(header) + "\n" + csv_text([_COLUMNS, *table])).encode()
    write_whole(path, gzip.compress(data, mtime=0) if path.suffix == ".gz" else data)
