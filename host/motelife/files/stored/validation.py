"""Validating stored values, with complaints in the user's terms."""

import difflib
import reprlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from motelife.errors import InputError
from motelife.files.tables.table import quoted
from motelife.model.radios.radio import RealRadio
from motelife.model.radios.table import RADIOS, radio_type

Model = TypeVar("Model", bound=BaseModel)
Key = tuple[int | str, ...]

_NOT_A_NUMBER = "must be a number, with a decimal point and no unit"
_COMPLAINTS = {
    "float_parsing": _NOT_A_NUMBER,
    "float_type": _NOT_A_NUMBER,
    "finite_number": "must be a finite number",
    "int_parsing": "must be a whole number",
    "int_type": "must be a whole number",
    "int_from_float": "must be a whole number",
    "model_type": "must be a table of keys",
    "dict_type": "must be a table of keys",
    "tuple_type": "must be a list",
    "string_type": "must be text in quotes",
}


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, with a space before it; empty if none is near."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    word = word[:100].lower()
    near = difflib.get_close_matches(word, by_lower_case, n=1, cutoff=0.65)
    near = near or [choice for choice in by_lower_case if len(word) > 2 and word in choice][:1]
    return f' Did you mean "{by_lower_case[near[0]]}"?' if near else ""


def require_format(contents: Mapping[str, Any], newest: int, place: object) -> None:
    version = contents.get("format", newest)
    if isinstance(version, int) and version > newest:
        raise InputError(
            f"{place}: this is format {version}, and this motelife reads up to format {newest}. Upgrade motelife."
        )


def validate(model: type[Model], contents: Any, place_of: Callable[[Key], str], context: str | None = None) -> Model:
    """`place_of` says where a key came from, such as "site.toml, line 7"."""
    try:
        return model.model_validate(contents, context=context)
    except ValidationError as failure:
        errors = failure.errors(include_url=False)
        # A misspelt key also shows up as a missing one, so unknown keys come first.
        error = next((error for error in errors if error["type"] == "extra_forbidden"), errors[0])
        raise InputError(f"{place_of(error['loc'])}: {_complaint(model, contents, error)}") from None


def _complaint(model: type[BaseModel], contents: Any, error: ErrorDetails) -> str:
    key, kind = error["loc"], error["type"]
    name = dotted(key)
    if kind == "extra_forbidden":
        return f'unknown key "{name}".{_way_out(model, contents, key)}'
    if kind == "missing":
        return f"{name} is missing."
    if kind == "value_error":
        return f"{name}: {error['ctx']['error']}.".removeprefix(": ")
    if kind in ("too_short", "too_long"):
        bound = (
            f"at least {error['ctx']['min_length']}"
            if kind == "too_short"
            else f"at most {error['ctx']['max_length']:,}"
        )
        return f"{name} must have {bound} entries."
    rule = _COMPLAINTS.get(kind) or "must " + error["msg"].partition("should ")[2].replace("'", '"')
    if kind not in _COMPLAINTS and "should " not in error["msg"]:
        rule = f"is wrong ({error['msg']})"
    given = error["input"]
    return f"{name} {rule}, but is {quoted(given) if isinstance(given, str) else reprlib.repr(given)}."


def dotted(key: Key) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).removeprefix(".")


def _way_out(model: type[BaseModel], contents: Any, key: Key) -> str:
    word = str(key[-1])
    if word in model.model_fields and len(key) == 2:
        return " It belongs at the top of the file, above the first [table]."
    for name, field in model.model_fields.items():
        table = radio_type(contents.get(name)) if _model_within(field.annotation) is RealRadio else field.annotation
        if isinstance(table, type) and issubclass(table, BaseModel) and word in table.model_fields:
            return f" It belongs in [{name}]."
    owner: type[BaseModel] | None = model
    for part in key[:-1]:
        if owner and part in owner.model_fields:
            owner = _model_within(owner.model_fields[str(part)].annotation)
        contents = contents.get(part) if isinstance(contents, dict) else None
    if owner and issubclass(owner, RealRadio):
        owner = radio = radio_type(contents)
        for other in RADIOS.values():
            if word in other.model_fields:
                own = " and ".join(f"radio.{name}" for name in radio.MODES[0].keys)
                return f" It is the {other.TITLE}'s, and this radio is the {radio.TITLE}, whose mode is set by {own}."
    known = list(owner.model_fields) if owner else []
    return suggestion(word, known) or f" The keys here are {', '.join(known)}."


def _model_within(annotation: Any) -> type[BaseModel] | None:
    if not (inner := get_args(annotation)):
        return annotation if isinstance(annotation, type) and issubclass(annotation, BaseModel) else None
    return next(filter(None, map(_model_within, inner)), None)
