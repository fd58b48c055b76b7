"""A user's own schedule: a plan or a list of slots, from a file or from Python."""

from collections.abc import Iterable, Mapping, Set
from itertools import islice
from pathlib import Path

import numpy as np

from motelife.errors import InputError
from motelife.files.documents import parse_json
from motelife.files.size_limits import MAX_PLAN_BYTES
from motelife.files.source import read_text
from motelife.model.options import FixedSchedule
from motelife.model.scenario import MAX_SLOTS
from motelife.model.value import Value

_FORM = 'Give a plan, or a list of slots such as [[["1", "2"], ["4", "5"]], [["2", "3"]]].'
_DEPTH = 4  # a schedule, its slots, their links, and their ends


def load_schedule(path: Path) -> FixedSchedule:
    """Each slot's (tx, rx) pairs. A link is written as ["tx", "rx"] or as an object with those keys.

    A plan's backup links and extra slots are left out, as the planner chooses those afresh.
    """
    return _schedule(parse_json(read_text(path, MAX_PLAN_BYTES), path), str(path))


def schedule_of(value: object) -> FixedSchedule:
    """As `load_schedule`, from a plan, its slots, or any mix of lists, tuples, arrays and generators."""
    return _schedule(_as_json(getattr(value, "slots", value), _DEPTH), "The schedule")


def _as_json(value: object, depth: int) -> object:
    if isinstance(value, Value):
        return value.model_dump()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Set):  # only a slot's links have no order
        value = sorted(value, key=str) if depth == _DEPTH - 1 else None
    if not depth or not isinstance(value, Iterable) or isinstance(value, str | bytes | Mapping):
        return value
    parts = list(islice(value, MAX_SLOTS + 1))  # a generator may never end
    if len(parts) > MAX_SLOTS:
        raise InputError(f"The schedule, or a part of it, has over {MAX_SLOTS:,} entries.")
    return [_as_json(part, depth - 1) for part in parts]


def _schedule(document: object, place: str) -> FixedSchedule:
    slots = document.get("slots") if isinstance(document, dict) else document
    if not isinstance(slots, list) or not slots:
        raise InputError(f"{place} holds no slots. {_FORM}")
    return tuple(_slot(slot, f"{place}, slot {number}") for number, slot in enumerate(slots, start=1))


def _slot(slot: object, place: str) -> tuple[tuple[str, str], ...]:
    if not isinstance(slot, list):
        raise InputError(f"{place}: a slot is a list of links. {_FORM}")
    return tuple(
        _link(link, f"{place}, link {number}")
        for number, link in enumerate(slot, start=1)
        if not (isinstance(link, dict) and (link.get("standby") or link.get("extra")))
    )


def _link(link: object, place: str) -> tuple[str, str]:
    ends = [link.get("tx"), link.get("rx")] if isinstance(link, dict) else link
    if not isinstance(ends, list) or len(ends) != 2 or any(type(end) not in (str, int) for end in ends):
        raise InputError(f"{place}: a link is a transmitter's id and a receiver's. {_FORM}")
    return str(ends[0]), str(ends[1])
