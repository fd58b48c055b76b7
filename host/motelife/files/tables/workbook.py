"""Excel workbooks (xlsx)."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import openpyxl

from motelife.errors import InputError
from motelife.files.size_limits import MAX_COLUMNS, MAX_DOCUMENT_BYTES, MAX_SHEET_ROWS, MAX_SHEETS, MEGABYTE
from motelife.files.tables.find_table import HEAD_ROWS, find_layout, is_blank, no_table
from motelife.files.tables.headings import is_header
from motelife.files.tables.table import Row, Table, cell_of, listed, quoted

_UNCALCULATED = "a formula with no saved value"


def workbook_table(data: bytes, path: Path) -> Table:
    """The one sheet that holds a site."""
    with _reading(path):
        _require_small(data, path)
        # The second copy shows which empty cells are formulas that were never calculated.
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=saved, keep_links=False)
            for saved in (True, False)
        )
    if len(values.worksheets) > MAX_SHEETS:
        raise InputError(f"{path} has more than {MAX_SHEETS} sheets, which is the limit.")
    found = []
    for sheet, formula_sheet in zip(values.worksheets, formulas.worksheets, strict=True):
        rows = _rows(sheet, formula_sheet, path)
        head = list(islice(rows, HEAD_ROWS))
        if layout := find_layout({"": head}):
            rank = (bool(layout.header[0]) and is_header(layout.header[1]), sheet.sheet_state == "visible")
            found.append((rank, sheet.title, layout, chain(head, rows)))
    if not found:
        raise no_table(path)
    best = [entry for entry in found if entry[0] == max(entry[0] for entry in found)]
    if len(best) > 1:
        names = listed([title for _, title, _, _ in best], quoted)
        raise InputError(f"{path}: the sheets {names} could each be the site. Hide the others, or save one as CSV.")
    _, title, layout, all_rows = best[0]
    table = layout.table(path, f"sheet {quoted(title)}, row", all_rows)
    return replace(table, notes=(f"Read the sheet {quoted(title)}.", *table.notes))


def _require_small(data: bytes, path: Path) -> None:
    """zipfile never yields more than a member's declared size, so the sum bounds what openpyxl can unpack."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_DOCUMENT_BYTES:
            raise InputError(f"{path} unpacks to more than {MAX_DOCUMENT_BYTES // MEGABYTE} MB, which is the limit.")


def _rows(sheet: Any, formula_sheet: Any, path: Path) -> Iterator[Row]:
    # Some writers declare a smaller range than they fill.
    sheet.reset_dimensions()
    formula_sheet.reset_dimensions()
    both = zip(*(one.iter_rows(max_col=MAX_COLUMNS, values_only=True) for one in (sheet, formula_sheet)), strict=True)
    for number in range(1, MAX_SHEET_ROWS + 1):
        with _reading(path):
            values, formulas = next(both, (None, ()))
        if values is None:
            return
        if filled := MAX_COLUMNS - formulas.count(None):
            cells: list[str] = []
            for value, formula in zip(values, formulas, strict=True):
                cells.append(_UNCALCULATED if value is None and formula is not None else cell_of(value))
                if not (filled := filled - (formula is not None)):
                    break
            if not is_blank(cells):
                yield number, cells
    with _reading(path):
        if any(formulas.count(None) < MAX_COLUMNS for _, formulas in islice(both, 1 << 20)):
            raise InputError(f"{path} has a sheet of more than {MAX_SHEET_ROWS:,} rows. Save it as CSV.")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{path} is not a readable xlsx workbook ({error}). Save it as xlsx or CSV.") from None
