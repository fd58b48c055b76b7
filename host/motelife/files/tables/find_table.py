"""Finding the table within a text file or a worksheet: its delimiter, its header, and the titles above it."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice, zip_longest
from pathlib import Path

from motelife.errors import InputError
from motelife.files.tables.headings import are_units, is_header, role_of
from motelife.files.tables.numbers import parse_number
from motelife.files.tables.table import Row, Table, quoted

HEAD_ROWS = 100  # the header must be among these
_HEAD_CELLS = 300
_DELIMITERS = ("\t", ";", ",", "|", " ")
# A quoted name, or a word with any unit that follows it, as in `x (m)`.
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[]\w+[)\]])?)')
_BLANKS = " \t\n\xa0\u202f\u200b\ufeff\x1a"
_RULE = re.compile(r"[-=:+ ]{3,}|```\w*")  # what Markdown draws in or round a table
_UNNAMED_COLUMNS = {2: ["x", "y"], 3: ["id", "x", "y"], 4: ["id", "x", "y", "z"]}


@dataclass(frozen=True)
class Layout:
    delimiter: str
    header: Row  # numbered 0 if the file has none
    first_row: int  # rows from this number on are data
    titles: tuple[Row, ...]

    def table(self, path: Path, row_name: str, rows: Iterable[Row]) -> Table:
        notes = [
            f"Took {row_name} {number} as a title: {quoted(' '.join(cells).strip())}." for number, cells in self.titles
        ]
        if not self.header[0]:
            notes.append(
                f"The table has no header, so its columns are taken as {', '.join(self.header[1])}, in metres."
            )
        # Files that were joined end to end repeat their header.
        data = (row for row in rows if row[0] >= self.first_row and row[1] != self.header[1])
        table = Table(path, row_name, self.header, data, self.delimiter, not self.header[0], tuple(notes))
        for number, cells in self.titles:
            if not cells[0].startswith("#") and _could_be_data(cells, self):
                raise table.fault(
                    number, "this looks like data, but does not fit the table below. Mend it or start it with #."
                )
        return table


def text_table(lines: Iterator[str], path: Path, first_line: int = 1) -> Table:
    head = list(islice(lines, HEAD_ROWS))
    if any("\0" in line for line in head):
        raise InputError(f"{path} is not a text file. Give a table (CSV, TSV, xlsx), K7, Cooja or JSON file.")
    readings = {delimiter: _head_rows(head, delimiter, first_line) for delimiter in _DELIMITERS}
    if not readings[" "]:
        raise InputError(f"{path} is empty.")
    layout = find_layout(readings)
    if layout is None:
        raise no_table(path)
    rest = islice(chain(head, lines), layout.first_row - first_line, None)
    return layout.table(path, "line", _rows(rest, layout.delimiter, layout.first_row, path))


def no_table(path: Path) -> InputError:
    return InputError(
        f"{path}: found no table in the first {HEAD_ROWS} rows. "
        "Give it a header such as id,x,y or id,lat,lon or src,dst,rssi."
    )


def find_layout(readings: Mapping[str, Sequence[Row]]) -> Layout | None:
    """`readings` holds the first rows, as each possible delimiter splits them."""
    rows = sorted(
        (
            (row[0], rank, delimiter, i)
            for rank, delimiter in enumerate(readings)
            for i, row in enumerate(readings[delimiter])
        )
    )
    candidates = [(delimiter, i, readings[delimiter][i][1]) for _, _, delimiter, i in rows]

    def headed(delimiter: str, i: int) -> Layout:
        number, cells = readings[delimiter][i]
        following = readings[delimiter][i + 1 : i + 3]
        headings = cells[1:] if delimiter == " " and cells[0] in ("#", "%") else cells
        if len(following) == 2 and delimiter != " " and are_units(units := following[0][1]):
            headings = [f"{name} {unit}".strip() for name, unit in zip_longest(headings, units, fillvalue="")]
            following = following[1:]
        first_row = following[0][0] if following else number + 1
        return Layout(delimiter, (number, headings), first_row, tuple(readings[delimiter][:i]))

    # A title may mention x and y too, so a header with numbers below it comes first.
    headers = [(delimiter, i) for delimiter, i, cells in candidates if is_header(cells)]
    for delimiter, i in headers:
        if any(parse_number(cell) is not None for _, cells in readings[delimiter][i + 1 : i + 2] for cell in cells):
            return headed(delimiter, i)
    if headers:
        return headed(*headers[0])
    for delimiter, i, cells in candidates:
        if _is_unnamed_row(cells):
            above = readings[delimiter][i - 1][1] if i else []
            if len(above) == len(cells) and not _numbers_in(above) and (delimiter != " " or _roles_in(above) > 1):
                return headed(delimiter, i - 1)
            width = max(index for index, cell in enumerate(cells) if cell) + 1
            header = (0, _UNNAMED_COLUMNS[min(width, 4)])
            return Layout(delimiter, header, readings[delimiter][i][0], tuple(readings[delimiter][:i]))
    # A header that lacks a column, which the table's reader will name.
    partial = max(candidates, key=lambda candidate: _roles_in(candidate[2]), default=None)
    return headed(*partial[:2]) if partial and _roles_in(partial[2]) else None


def is_blank(cells: Sequence[str]) -> bool:
    return not any(cells) or all(not cell or _RULE.fullmatch(cell) for cell in cells)


def _is_unnamed_row(cells: Sequence[str]) -> bool:
    coordinates = cells[1:3] if any(cells[2:]) else cells[:2]
    # "7 21,5 100,5" is not three cells that commas divide.
    return not cells[0].startswith("#") and _numbers_in(coordinates) == 2 and " " not in "".join(coordinates)


def _could_be_data(cells: Sequence[str], layout: Layout) -> bool:
    if not layout.header[0]:
        return len(cells) <= len(layout.header[1]) and _numbers_in(cells[1:3]) > 0
    numeric = [i for i, heading in enumerate(layout.header[1]) if role_of(heading) in ("x", "y", "lat", "lon", "rssi")]
    return bool(numeric) and _numbers_in([cells[i] for i in numeric if i < len(cells)]) == len(numeric)


def _numbers_in(cells: Sequence[str]) -> int:
    return sum(parse_number(cell) is not None for cell in cells)


def _roles_in(cells: Sequence[str]) -> int:
    return sum(role_of(cell) is not None for cell in cells)


def _head_rows(lines: list[str], delimiter: str, first_line: int) -> list[Row]:
    return [(number, cells[:_HEAD_CELLS]) for number, cells in _rows(lines, delimiter, first_line, None)]


def _rows(lines: Iterable[str], delimiter: str, first_line: int, path: Path | None) -> Iterator[Row]:
    """The rows that are not blank. Without a path this is a trial of the delimiter, which forgives stray quotes."""
    if delimiter == " ":
        for number, line in enumerate(lines, start=first_line):
            if not is_blank(cells := [name or word for name, word in _WORD.findall(line.strip(_BLANKS))]):
                yield number, cells
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=path is not None)
    number = first_line
    try:
        for row in reader:
            if not is_blank(cells := [cell.strip(_BLANKS) for cell in row]):
                yield number, cells
            number = first_line + reader.line_num
    except csv.Error:
        if path:
            raise InputError(f'{path}, line {number}: a quote (") is not closed, or text follows its end.') from None
