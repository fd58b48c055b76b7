"""The keys that may turn a refusal into a plan, each with the values that are worth trying."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from motelife.errors import Remedy
from motelife.model.node_figures import most_payload_bytes
from motelife.model.radios.radio import RealRadio
from motelife.model.reach.connection import Connection
from motelife.model.scenario import RealScenario
from motelife.planning.real.network.rates import rates_of
from motelife.planning.real.timetable.constraints import Constraint
from motelife_protocol.schedule import MAX_SLOTS

# These are choices. Finer steps give a value nearer the least that works, but take more plans to search.
_FIRST_MARGIN = 1.05  # on the violation's excess, for the first value
_FACTORS = (1, 1.25, 1.5, 2, 3, 5, 10, 30, 100, 300)  # on that first value
_ROUND_NUMBERS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
_LOOSEST_LATENCY_S = 3600  # or two of the radio's longest slotframes
_MOST_NAMED = 4  # nodes in one remedy

_IF_THE_BOARD_CAN = ", if the board can do that"


@dataclass(frozen=True)
class Lever:
    """One key, with changes from the smallest to the largest."""

    name: str
    steps: tuple[Remedy, ...]


# By constraint: the levers that may help, with those that cost the user least first.
_ORDER = {
    Constraint.PACKET: ("packet",),
    Constraint.LATENCY: ("shorter", "latency", "mode", "period", "payload"),
    Constraint.CAPACITY: ("longer", "mode", "latency", "period", "payload"),
    Constraint.SERIAL_LINE: ("longer", "latency", "period", "payload", "serial"),
    Constraint.MEMORY: ("shorter", "period", "payload", "queue"),
    Constraint.FAILOVER: ("shorter", "period", "payload", "queue"),
    Constraint.DUTY_CYCLE: ("channel", "longer", "mode", "period", "payload", "latency", "duty"),
    Constraint.SLOT_COUNT: ("links",),
    Constraint.SAMPLING: ("period", "sampling", "longer", "latency"),
    Constraint.GUARD: ("shorter",),
    Constraint.INTERFERENCE: (),
}


def levers_for(scenario: RealScenario, constraint: Constraint, excess: float) -> list[Lever]:
    """Those that bear on the constraint and can still move. `excess` is what was needed, over what was allowed."""
    factor = _FIRST_MARGIN * max(1.0, excess)
    levers = [Lever(name, tuple(_STEPS[name](scenario, factor))) for name in _ORDER.get(constraint, ("period",))]
    return [lever for lever in levers if lever.steps]


def _values(now: float, factor: float, end: float, whole: bool = False) -> Iterator[float]:
    """Round numbers from `now`, moved by the factor, to `end`. Whole ones are ints, so that they print as such."""
    way, seen = (1 if end > now else -1), {now}
    for more in (*_FACTORS, None):
        value = end if more is None else _rounded(now * (factor * more) ** way, way)
        value = min(value, end) if way > 0 else max(value, end)
        if whole or value == int(value):
            value = math.ceil(value) if way > 0 else math.floor(value)
        if value not in seen:
            seen.add(value)
            yield value


def _rounded(value: float, way: int) -> float:
    numbers = [float(f"{each}e{math.floor(math.log10(value))}") for each in _ROUND_NUMBERS]
    return min(numbers, key=lambda each: (way * (each - value) < -1e-9 * value, abs(each - value)))


def _key(key: str, end: float, proviso: str = "", whole: bool = False) -> Callable[..., Iterator[Remedy]]:
    """The steps of a key that all nodes share."""

    def steps(scenario: RealScenario, factor: float) -> Iterator[Remedy]:
        table, name = key.split(".")
        now = getattr(getattr(scenario, table), name)
        for value in _values(now, factor, end, whole) if now else ():
            verb = "raise" if value > now else "lower"
            yield Remedy(f"{verb} {key} from {now:g} to {value:g}{proviso}", ((key, value),))

    return steps


def _node_key(name: str, end: float, rises: bool, table: str = "defaults") -> Callable[..., Iterator[Remedy]]:
    """The steps of a key that nodes may have for themselves. Only values beyond the new one change."""

    def steps(scenario: RealScenario, factor: float) -> Iterator[Remedy]:
        is_latency, sensing = name == "max_latency_s", scenario.sensing()
        values = scenario.latency_limits_s() if is_latency else scenario.column(name)
        now = float(values[sensing].min() if rises else values[sensing].max())
        if now >= end if rises else now <= end:
            return
        key = f"{'defaults' if getattr(scenario.defaults, name) is not None else table}.{name}"
        is_own = np.array([getattr(node, name) is not None for node in scenario.nodes])
        for value in _values(now, factor, end, whole=name == "payload_bytes"):
            changes = sensing & (values < value if rises else values > value)
            shared, own = values[changes & ~is_own], [scenario.nodes[i].id for i in np.flatnonzero(changes & is_own)]
            parts = [f"{key} from {shared[0]:g} to {value:g}"] if len(shared) else []
            if len(own) > _MOST_NAMED:
                parts.append(f"{name} to {value:g} at the {len(own)} nodes that have {'less' if rises else 'more'}")
            elif own:
                parts.append(f"{name} to {value:g} at node{'s' * (len(own) > 1)} {', '.join(own)}")
            text = f"{'raise' if rises else 'lower'} {' and '.join(parts)}"
            yield Remedy(text, ((key, value),) if len(shared) else (), tuple((each, name, value) for each in own))

    return steps


def _longer_slotframes(scenario: RealScenario, factor: float) -> Iterator[Remedy]:
    """A slotframe near the latency limit leaves the readings no time to travel."""
    end = min(scenario.radio.LONGEST_SLOTFRAME_S, _rounded(0.7 * scenario.max_latency_s, -1))
    if (scenario.frame.length_s or math.inf) < end:
        yield from _key("frame.length_s", end)(scenario, factor)


def _shorter_slotframes(scenario: RealScenario, factor: float) -> Iterator[Remedy]:
    """The shortest holds few slots, so these end well above it."""
    if now := scenario.frame.length_s:
        yield from _key("frame.length_s", max(0.5, _rounded(now / factor / 4, -1)))(scenario, factor)


def _readings_that_fit(scenario: RealScenario, factor: float) -> Iterator[Remedy]:
    return _node_key("payload_bytes", most_payload_bytes(scenario.radio.phy), rises=False)(scenario, factor)


def _quicker_modes(scenario: RealScenario, factor: float) -> Iterator[Remedy]:
    """Those that still connect the site. Their beacons and join slots are shorter."""
    radio, key, connection = scenario.radio, scenario.radio.REACH_KEY, Connection(scenario)
    if not key or radio.leaves_choice:
        return
    for other in sorted(radio.model_copy(update={key: "best"}).candidates(), key=_least_dbm):
        if _least_dbm(other) > _least_dbm(radio) and connection.holds_with(other):
            value = other.mode_keys[key]
            yield Remedy(f"lower radio.{key} from {radio.mode_keys[key]} to {value}", ((f"radio.{key}", value),))


def _freer_channel(scenario: RealScenario, factor: float) -> Iterator[Remedy]:
    """A trace's levels hold only for its own channels."""
    radio = scenario.radio
    if radio.channels or scenario.channel.measured_channels:
        return
    usual = radio.model_validate(radio.model_dump(exclude={"channel"}, exclude_none=True))
    if usual.duty_limit > radio.duty_limit:
        text = f"set radio.channel to {usual.channel}, which allows a duty cycle of {100 * usual.duty_limit:g}%"
        yield Remedy(text, (("radio.channel", usual.channel),))


def _least_dbm(radio: RealRadio) -> float:
    return rates_of(radio.mode).least_dbm


def _looser_latency(scenario: RealScenario, factor: float) -> Iterator[Remedy]:
    most_s = max(_LOOSEST_LATENCY_S, 2 * scenario.radio.LONGEST_SLOTFRAME_S)
    return _node_key("max_latency_s", most_s, rises=True, table="frame")(scenario, factor)


_STEPS: dict[str, Callable[[RealScenario, float], Iterator[Remedy]]] = {
    "latency": _looser_latency,
    "channel": _freer_channel,
    "mode": _quicker_modes,
    "period": _node_key("period_s", 86_400, rises=True),
    "payload": _node_key("payload_bytes", 1, rises=False),
    "packet": _readings_that_fit,
    "sampling": _node_key("sample_ms", 1, rises=False),
    "longer": _longer_slotframes,
    "shorter": _shorter_slotframes,
    "duty": _key("radio.duty_cycle", 1, ", if your band allows that"),
    "serial": _key("board.serial_bytes_per_s", 1_000_000, _IF_THE_BOARD_CAN),
    "queue": _key("board.queue_bytes", 150_000, _IF_THE_BOARD_CAN, whole=True),
    "links": _key("board.max_links", MAX_SLOTS, _IF_THE_BOARD_CAN, whole=True),
}
