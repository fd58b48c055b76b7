"""Decoding a payload, as a `[sensors.NAME]` table says."""

import math
import struct
from collections.abc import Callable
from decimal import Context, Decimal
from typing import Any

import numpy as np

from motelife.model.sensors.layout import TEXT_CODES, layout_of
from motelife.model.sensors.table import SensorTable

FieldValue = int | float | str | bool | None

_INT64_LIMIT = 1 << 63  # SQLite's integers end here
_FLOAT_TYPES: dict[str, Callable[[float], object]] = {"e": np.float16, "f": np.float32, "d": float}
_DECIMALS = Context(prec=40)  # the thread's own context is its user's to change


class Sensor:
    """Turns payloads into values by field. Each is fit for JSON and for SQLite."""

    def __init__(self, name: str, table: SensorTable) -> None:
        layout = layout_of(table.format)
        count = len(table.fields)
        self.name = name
        self.fields = table.fields
        self._struct = struct.Struct(layout.portable)
        self._units = dict(zip(table.fields, table.units or (), strict=False))
        converters = map(_converter, layout.codes, table.scale or [1.0] * count, table.offset or [0.0] * count)
        self._converters = tuple(zip(table.fields, converters, strict=True))

    def unit_of(self, field: str) -> str | None:
        return self._units.get(field) or None

    def decode(self, payload: bytes) -> dict[str, FieldValue]:
        """Raises ValueError if the payload has another size than the format."""
        if len(payload) != self._struct.size:
            size = f"{len(payload)} byte{'s' * (len(payload) != 1)}"
            raise ValueError(f'the payload has {size}, but sensor "{self.name}" takes {self._struct.size}')
        values = self._struct.unpack(payload)
        return {field: convert(value) for (field, convert), value in zip(self._converters, values, strict=True)}


def _converter(code: str, scale: float, offset: float) -> Callable[[Any], FieldValue]:
    if code in TEXT_CODES:
        return _text
    if code == "?":
        return bool
    # The user wrote decimals. Their nearest floats would make 23.450000000000003 of 2345 x 0.01.
    exact_scale, exact_offset = Decimal(repr(scale)), Decimal(repr(offset))
    if code in _FLOAT_TYPES:
        return _float_converter(_FLOAT_TYPES[code], exact_scale, exact_offset)
    return _integer_converter(exact_scale, exact_offset)


def _text(data: bytes) -> str:
    """`struct` pads with zero bytes. One further in is escaped, since many readers of SQLite would stop at it."""
    return data.rstrip(b"\0").decode(errors="backslashreplace").replace("\0", "\\x00")


def _float_converter(kind: Callable[[float], object], scale: Decimal, offset: Decimal) -> Callable[[float], FieldValue]:
    def convert(value: float) -> float | None:
        if not math.isfinite(value):
            return None
        shortest = Decimal(str(kind(value)))  # of the decimals that pack to the same bytes
        result = float(_DECIMALS.fma(shortest, scale, offset))
        return result if math.isfinite(result) else None

    return convert


def _integer_converter(scale: Decimal, offset: Decimal) -> Callable[[int], FieldValue]:
    (scale_top, scale_bottom), (offset_top, offset_bottom) = scale.as_integer_ratio(), offset.as_integer_ratio()
    factor, term, divisor = scale_top * offset_bottom, offset_top * scale_bottom, scale_bottom * offset_bottom

    def whole(value: int) -> int | str:
        result = value * factor + term
        return result if -_INT64_LIMIT <= result < _INT64_LIMIT else str(result)

    def fractional(value: int) -> float:
        return (value * factor + term) / divisor  # which rounds only once

    return whole if divisor == 1 else fractional
