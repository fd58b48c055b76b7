"""Reading the file of `plan --schedule`: a plan, or a JSON list of slots."""

import json
from pathlib import Path

from motelife.errors import InputError
from motelife.model.options import FixedSchedule

_FORM = 'Give a plan file, or a list of slots such as [[["1", "2"], ["4", "5"]], [["2", "3"]]].'
_MAX_BYTES = 200_000_000


def load_schedule(path: Path) -> FixedSchedule:
    """Each slot's (tx, rx) pairs. A link is written as ["tx", "rx"] or as an object with those keys."""
    document = _read_json(path)
    slots = document.get("slots") if isinstance(document, dict) else document
    if not isinstance(slots, list) or not slots:
        raise InputError(f"{path} holds no slots. {_FORM}")
    return tuple(_slot(slot, f"{path}, slot {number}") for number, slot in enumerate(slots, start=1))


def _read_json(path: Path) -> object:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
        if len(data) > _MAX_BYTES:
            raise InputError(f"{path} is too large to be a schedule. {_FORM}")
        return json.loads(data)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not JSON ({error.msg}). {_FORM}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON. {_FORM}") from error


def _slot(slot: object, place: str) -> tuple[tuple[str, str], ...]:
    if not isinstance(slot, list):
        raise InputError(f"{place}: a slot is a list of links. {_FORM}")
    return tuple(_link(link, f"{place}, link {number}") for number, link in enumerate(slot, start=1))


def _link(link: object, place: str) -> tuple[str, str]:
    ends = [link.get("tx"), link.get("rx")] if isinstance(link, dict) else link
    if not isinstance(ends, list) or len(ends) != 2 or any(type(end) not in (str, int) for end in ends):
        raise InputError(f"{place}: a link is a transmitter's id and a receiver's. {_FORM}")
    return str(ends[0]), str(ends[1])
