"""The file that says which node is on which serial port: a CSV with the columns id and port."""

import csv
from collections.abc import Mapping
from pathlib import Path

from motelife.errors import InputError
from motelife.files.output import write_whole
from motelife.files.source import read_text
from motelife.files.spreadsheet_text import csv_text, from_text

_MAX_BYTES = 4_000_000
_COLUMNS = ("id", "port")


def write_ports(path: Path, ports: Mapping[str, str]) -> None:
    write_whole(path, csv_text([_COLUMNS, *ports.items()]))


def read_ports(path: Path) -> dict[str, str]:
    lines = read_text(path, _MAX_BYTES).splitlines(keepends=True)
    try:
        start, delimiter, headings = _find_header(lines, path)
        rows = list(csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file: {error}.") from None
    ports: dict[str, str] = {}
    owners: dict[str, str] = {}
    for number, row in enumerate(rows, start=start + 1):
        if any(row[len(headings) :]):
            raise InputError(f"{path}, line {number}: {len(row)} values, but the header has {len(headings)}.")
        cells = dict(zip(headings, (cell.strip() for cell in row), strict=False))
        if not any(cells.values()):
            continue
        name, port = from_text(cells.get("id", "")), cells.get("port", "")
        if not name or not port:
            raise InputError(f"{path}, line {number}: the {'port' if name else 'id'} is missing.")
        if not port.isprintable():
            raise InputError(f"{path}, line {number}: the port holds a line break or another control character.")
        if name in ports:
            raise InputError(f'{path}, line {number}: node "{name}" is listed twice.')
        if owners.setdefault(port, name) != name:
            raise InputError(f'{path}, line {number}: {port} is already the port of node "{owners[port]}".')
        ports[name] = port
    if not ports:
        raise InputError(f"{path} lists no nodes.")
    return ports


def _find_header(lines: list[str], path: Path) -> tuple[int, str, list[str]]:
    """The header's line number, its delimiter and its headings. A title may stand above it."""
    for number, line in enumerate(lines[:20], start=1):
        for delimiter in ",;\t ":
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            headings = [cell.strip().lower() for cell in cells]
            if set(_COLUMNS) <= set(headings):
                return number, delimiter, headings
    raise InputError(f"{path} needs the header id,port and then a line for each node, such as 7,/dev/ttyACM0")
