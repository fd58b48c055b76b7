"""Readings as text, for `monitor` and `readings` alike: JSON Lines, one JSON list, or CSV."""

import json
from collections.abc import Callable, Sequence
from typing import Literal

from motelife.files.spreadsheet_text import csv_text
from motelife.fleet.outputs.values import Reading

FormName = Literal["lines", "json", "csv"]

_COLUMNS = ("node", "boots", "seq", "time", "payload")
_ERROR = "error"
_PREFIX = "values."


class Form:
    """`fields` are the CSV's further columns. `inert` makes users' text safe for a terminal, which JSON is already."""

    def __init__(self, name: FormName, fields: Sequence[str], inert: Callable[[str], str]) -> None:
        self._name, self._fields, self._inert = name, fields, inert

    def text(self, reading: Reading, is_first: bool) -> str:
        if self._name == "lines":
            return json.dumps(reading) + "\n"
        if self._name == "json":
            return ("[" if is_first else ",") + json.dumps(reading) + "\n"
        cells = [reading[column] for column in _COLUMNS]
        if self._fields:
            values = reading.get("values") or {}
            cells += [*map(values.get, self._fields), reading.get(_ERROR)]
        rows = [self._headings(), cells] if is_first else [cells]
        return csv_text([self._inert(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)

    def end(self, is_empty: bool) -> str:
        return ("[]\n" if is_empty else "]\n") if self._name == "json" else ""

    def _headings(self) -> list[str]:
        """A field that has another column's name gets a prefix."""
        taken = (*_COLUMNS, _ERROR)
        own = [_PREFIX + field if field in taken or field.startswith(_PREFIX) else field for field in self._fields]
        return [*_COLUMNS, *own, _ERROR] if own else list(_COLUMNS)
