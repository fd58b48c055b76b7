"""A scenario's `[sensors.NAME]` table."""

from collections import Counter
from typing import Annotated, Any

from pydantic import Field, ValidationInfo, field_validator

from motelife.model.sensors.layout import NUMBER_CODES, layout_of
from motelife.model.value import Value

_LARGEST = 1e30  # so that no scaled integer overflows a float

SensorName = Annotated[str, Field(min_length=1)]
_Number = Annotated[float, Field(strict=True)]


class SensorTable(Value):
    """Each list has an entry for each of the format's values. A number is multiplied by its scale, and then offset."""

    format: str
    fields: tuple[str, ...]
    scale: tuple[_Number, ...] | None = None
    offset: tuple[_Number, ...] | None = None
    units: tuple[str, ...] | None = None  # "" for none

    @property
    def size_bytes(self) -> int:
        return layout_of(self.format).size_bytes

    @field_validator("format")
    @classmethod
    def _is_a_format(cls, text: str) -> str:
        layout_of(text)
        return text

    @field_validator("fields", "scale", "offset", "units")
    @classmethod
    def _has_an_entry_for_each_value(cls, entries: tuple[Any, ...] | None, info: ValidationInfo) -> Any:
        if entries is None or "format" not in info.data:
            return entries
        if len(entries) != (count := len(layout_of(info.data["format"]).codes)):
            filler = {"scale": "1", "offset": "0", "units": '""'}.get(str(info.field_name))
            way_out = f"Write {filler} where a value has none" if filler else "Name each, or skip its bytes with x"
            raise ValueError(
                f"the format gives {count} value{'s' * (count > 1)}, but this list has {len(entries):,}. {way_out}"
            )
        return entries

    @field_validator("fields")
    @classmethod
    def _are_distinct_names(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if not all(name.strip() for name in names):
            raise ValueError("a name is empty. Name each value, or skip its bytes with x in the format")
        for name, count in Counter(names).items():
            if count > 1:
                raise ValueError(f'"{name}" is listed twice. Give each value a name of its own')
        return names

    @field_validator("scale", "offset")
    @classmethod
    def _changes_only_numbers(cls, numbers: tuple[float, ...] | None, info: ValidationInfo) -> Any:
        if numbers is None or not info.data.keys() >= {"format", "fields"}:
            return numbers
        neutral = 1 if info.field_name == "scale" else 0
        for name, code, number in zip(info.data["fields"], layout_of(info.data["format"]).codes, numbers, strict=True):
            if code not in NUMBER_CODES and number != neutral:
                raise ValueError(f'"{name}" is {"true or false" if code == "?" else "text"}. Write {neutral} for it')
            if neutral and not number:
                raise ValueError(f'0 would erase every value of "{name}". Write 1 to leave it as it is')
            if abs(number) > _LARGEST:
                raise ValueError(f'that of "{name}" must be between -{_LARGEST:g} and {_LARGEST:g}')
        return numbers
