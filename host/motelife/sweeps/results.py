"""A sweep's table, and the partial one beside it from which an interrupted sweep resumes."""

import csv
import io
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path

from motelife.errors import InputError
from motelife.files.output import write_whole
from motelife.files.size_limits import MAX_TABLE_BYTES
from motelife.files.source import read_text
from motelife.files.spreadsheet_text import csv_text, from_text
from motelife.sweeps.grid import Values
from motelife.sweeps.point import FAILED, RESULT_COLUMNS, Result

_COLUMNS = (*RESULT_COLUMNS, "fingerprint")


class Results:
    """The points that are done. Each is appended to the partial file, and `finish` alone writes the output."""

    def __init__(self, output: Path, keys: Iterable[str], fingerprints: dict[Values, str]) -> None:
        self.partial = output.with_name(output.name + ".partial")
        self._output, self._keys, self._fingerprints = output, tuple(keys), fingerprints
        stored = _stored(output) | _stored(self.partial)
        self.done = {values: stored[mark] for values, mark in fingerprints.items() if mark in stored}

    def add(self, values: Values, result: Result) -> None:
        self.done[values] = result
        try:
            with self.partial.open("a", encoding="utf-8", newline="") as file:
                # The line break comes first, in case the previous row was cut short.
                file.write("\n" if file.tell() else csv_text([(*self._keys, *_COLUMNS)]))
                file.write(csv_text([self._row(values)]).removesuffix("\n"))
        except OSError as error:
            raise InputError(f"Cannot write {self.partial}: {error.strerror}.") from None

    def finish(self) -> None:
        write_whole(self._output, csv_text([(*self._keys, *_COLUMNS), *map(self._row, self._fingerprints)]))
        self.partial.unlink(missing_ok=True)

    def _row(self, values: Values) -> list[str]:
        cells = [self.done[values].get(column, "") for column in RESULT_COLUMNS]
        return [*values, *cells, f"{self._fingerprints[values]}-{_checksum(cells)}"]


def _checksum(cells: Sequence[str]) -> str:
    """Detects a row that was cut short, or rounded by a spreadsheet."""
    return f"{zlib.crc32(repr(list(cells)).encode()):08x}"


def _stored(path: Path) -> dict[str, Result]:
    """The intact rows, by fingerprint. A file that is not a sweep's table gives none."""
    try:
        lines = io.StringIO(read_text(path, MAX_TABLE_BYTES) if path.is_file() else "")
        rows = [next(csv.reader([line]))[-len(_COLUMNS) :] for line in lines if line.strip()]
    except (InputError, csv.Error):
        return {}
    stored = {}
    for row in rows:
        *cells, mark = map(from_text, row)
        fingerprint, _, checksum = mark.partition("-")
        if checksum == _checksum(cells) and cells[:1] != [FAILED]:
            stored[fingerprint] = dict(zip(RESULT_COLUMNS, cells, strict=False))
    return stored
