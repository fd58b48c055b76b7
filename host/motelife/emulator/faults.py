"""Faults that an emulation can inject, as `--fault` spells them."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from motelife.errors import InputError

_LONGEST_S = 1e9
# For each kind: how many nodes it names, the range of its amount if it has one, and an example.
_KINDS: dict[str, tuple[int, tuple[float, float] | None, str]] = {
    "reboot": (1, None, "reboot:7@60"),
    "kill": (1, None, "kill:7@60"),
    "battery": (1, (0.0, 1.0), "battery:7=0.5@60"),
    "fade": (2, (-100.0, 200.0), "fade:7,9=8@60"),
    "loss": (0, (0.0, 1.0), "loss:0.1@60"),
    "off": (1, (0.0, _LONGEST_S), "off:7=600@60"),
    "away": (0, (0.0, _LONGEST_S), "away:600@60"),
    "hang": (1, None, "hang:7@60"),
    "jam": (0, (0.0, 511.0), "jam:13@60"),
}
NEW_BATTERY = "new battery"  # the kind that battery:ID=new is parsed to


@dataclass(frozen=True)
class Fault:
    kind: str
    nodes: tuple[str, ...]
    amount: float  # the share of the charge that is left or of packets that are lost, dB, seconds, or a channel
    at_s: float

    def __str__(self) -> str:
        """As `--fault` spells it."""
        kind, amount = ("battery", "new") if self.kind == NEW_BATTERY else (self.kind, f"{self.amount:.12g}")
        parts = [",".join(self.nodes), amount if _KINDS[kind][1] else ""]
        return f"{kind}:{'='.join(filter(None, parts))}@{self.at_s:.12g}"


class Upset(NamedTuple):
    """A fault that passes, or one that a later fault undoes. The network takes longer than that to recover."""

    start_s: float
    end_s: float


class Course(NamedTuple):
    upsets: list[Upset]
    changes_s: list[float]  # in order: when a fault changed the site for the rest of the run


def course_of(faults: Iterable[Fault]) -> Course:
    """Parts the passing faults from the lasting ones. Losing some of a battery's charge is neither."""
    state: dict[tuple[object, ...], float] = {}  # how the site differs from its scenario
    course, states = Course([], []), [state]  # the first state, and that after each change
    for fault in sorted(faults, key=lambda each: each.at_s):
        state, subject = dict(state), (fault.kind, *sorted(fault.nodes))
        if fault.kind in ("reboot", NEW_BATTERY, "off", "away", "hang"):  # a hang lasts, but its restarts pass
            course.upsets.append(Upset(fault.at_s, fault.at_s + fault.amount * (fault.kind in ("off", "away"))))
        if fault.kind == "reboot":
            state.pop(("kill", *fault.nodes), None)
        elif fault.kind in ("kill", "hang", "jam"):
            state[("jam", fault.amount) if fault.kind == "jam" else subject] = 1.0
        elif fault.kind in ("fade", "loss"):
            state[subject] = round(fault.amount + state.get(subject, 0.0) * (fault.kind == "fade"), 9)
        state = {key: amount for key, amount in state.items() if amount}
        if state not in states:
            states.append(state)
            course.changes_s.append(fault.at_s)
        elif (earlier := states.index(state)) < len(course.changes_s):
            course.upsets.append(Upset(course.changes_s[earlier], fault.at_s))
            del states[earlier + 1 :], course.changes_s[earlier:]
    return course


def parse_fault(text: str) -> Fault:
    kind, _, rest = text.partition(":")
    if kind not in _KINDS:
        examples = ", ".join(example for _, _, example in _KINDS.values())
        raise InputError(f'--fault "{text}": there is no such fault. These are examples of each kind: {examples}.')
    node_count, limits, example = _KINDS[kind]
    malformed = InputError(f'--fault "{text}" is malformed. Write it like {example}, with the time in seconds last.')
    subject, _, when = rest.rpartition("@")
    names, _, amount = subject.rpartition("=") if limits else (subject, "", "0")
    nodes = tuple(names.split(",", node_count - 1)) if names else ()
    if (kind, amount) == ("battery", "new"):
        kind, amount = NEW_BATTERY, "1"
    try:
        fault = Fault(kind, nodes, float(amount), float(when))
    except ValueError:
        raise malformed from None
    if len(set(nodes)) != node_count or "" in nodes or not 0 <= fault.at_s < math.inf:
        raise malformed
    if kind == "jam" and not fault.amount.is_integer():
        raise malformed
    if limits and not limits[0] <= fault.amount <= limits[1]:
        raise InputError(f'--fault "{text}": the amount must be from {limits[0]:g} to {limits[1]:g}.')
    return fault


def require_known_nodes(faults: Iterable[Fault], ids: Collection[str]) -> None:
    for fault in faults:
        for name in fault.nodes:
            if name not in ids:
                raise InputError(f'The {fault.kind} fault names node "{name}", which is not in the plan.')
