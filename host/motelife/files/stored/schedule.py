"""Reading the file of `plan --schedule`: a plan, or a JSON list of slots."""

from pathlib import Path

from motelife.errors import InputError
from motelife.files.documents import parse_json
from motelife.files.size_limits import MAX_PLAN_BYTES
from motelife.files.source import read_text
from motelife.model.options import FixedSchedule

_FORM = 'Give a plan file, or a list of slots such as [[["1", "2"], ["4", "5"]], [["2", "3"]]].'


def load_schedule(path: Path) -> FixedSchedule:
    """Each slot's (tx, rx) pairs. A link is written as ["tx", "rx"] or as an object with those keys.

    A plan's backup links and extra slots are left out, as the planner chooses those afresh.
    """
    document = parse_json(read_text(path, MAX_PLAN_BYTES), path)
    slots = document.get("slots") if isinstance(document, dict) else document
    if not isinstance(slots, list) or not slots:
        raise InputError(f"{path} holds no slots. {_FORM}")
    return tuple(_slot(slot, f"{path}, slot {number}") for number, slot in enumerate(slots, start=1))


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
