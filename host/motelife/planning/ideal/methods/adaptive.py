"""Section III-C: alternate between solving P2 and giving a slot to the link that uses most power."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np

from motelife.errors import InfeasibleError, NotApplicableError
from motelife.model.options import Options
from motelife.planning.ideal.bounds.rounding import Demand, place
from motelife.planning.ideal.model.allocation import Allocation
from motelife.planning.ideal.model.network import Network
from motelife.planning.ideal.model.routes import min_energy_flows, stranded_sources
from motelife.planning.ideal.model.schedule import Schedule, Slots
from motelife.planning.ideal.p2.solve import allocate, try_allocate

_IDLE_RATE = math.log(1.05)  # step 3's "SINR close to 1"
# P2 is solved as the paper solves it, by a barrier method that stops short of the optimum. At the very optimum a new
# slot stays idle whenever its use would cost another limiting node anything, and step 3 would take it away again.
_SOFTNESS = 1e-3
_TIE = 1e-5  # figures this close count as equal, so that rounding errors do not break ties
_NOTABLE_GAIN = 1e-3  # a smaller fall in the load is within `_SOFTNESS`, and does not count as progress
_PATIENCE = 100  # iterations without progress; the paper's own stopping rules can take very long on a large network
_MAX_ITERATIONS = 2000  # ends a run that keeps making small gains
_LINKS_AT_ONCE = (1, 1.5, 2, 3, 5)  # tried in turn for a first schedule: more gives lower rates but more interference
_IDLE_SOURCE_RATES = 5  # in light traffic, a link is idle below this many times the slowest source's rate
_IDLE_RETRY_DIVISOR = 1e3  # lowers the idle rate for a second try, if the first cuts a source off


@dataclass(frozen=True)
class Adapted:
    allocation: Allocation  # the best iterate, since the lifetime does not rise steadily
    loads: list[float]  # of every iterate


def adaptive(network: Network, options: Options) -> Adapted:
    return adapt(network, first_allocation(network) or _first_allocation_by_cvxpy(network), options)


def adapt(
    network: Network, first: Allocation, options: Options, hopeless: Callable[[int, float], bool] | None = None
) -> Adapted:
    """Steps 2 to 5, repeated. `hopeless` gets each iteration's number and the least load, and can end the run."""
    best, loads, last_gain = first, [first.load], 0
    for number, allocation in enumerate(islice(_later_iterates(network, first), _MAX_ITERATIONS), start=2):
        loads.append(allocation.load)
        if allocation.load < best.load * (1 - _NOTABLE_GAIN):
            last_gain = number
        if allocation.load < best.load * (1 - _TIE):
            best = allocation
        options.on_progress(f"iteration {number} of the paper's algorithm")
        if hopeless and hopeless(number, best.load):
            return Adapted(best, loads)
        if options.should_stop() or number - last_gain >= _PATIENCE:
            break
    exact = try_allocate(network, best.schedule, best.slots())
    if exact and exact.load < best.load:
        loads[loads.index(best.load)], best = exact.load, exact
    return Adapted(best, loads)


def first_allocation(network: Network) -> Allocation | None:
    """Step 1, with the first of `_first_schedules` that carries the traffic."""
    return next(filter(None, (try_allocate(network, schedule) for schedule in _first_schedules(network))), None)


def _first_schedules(network: Network) -> Iterator[Schedule]:
    """Uniform TDMA; a colouring of the minimum-energy tree; the same with more slots for the links that carry more."""
    slotframe, links = network.slotframe_slots, len(network.tx)
    if links <= slotframe:
        yield Schedule.of([[link] for link in range(links)] * (slotframe // links) + [[]] * (slotframe % links))
    flows = min_energy_flows(network)
    demands = [Demand(link, 1, flow, needed=True) for link, flow in flows.items()]
    if colours := place(network, demands, min(slotframe, len(flows)), network.weight):
        yield Schedule.of(islice(cycle(colours), slotframe))
    for links_at_once in _LINKS_AT_ONCE:
        scale = links_at_once * slotframe / sum(flow / network.max_rate[link] for link, flow in flows.items())
        demands = [
            Demand(link, max(1, int(scale * flow / network.max_rate[link])), flow, needed=True)
            for link, flow in flows.items()
        ]
        if slots := place(network, demands, slotframe, network.weight):
            yield Schedule.of(slots)


def _first_allocation_by_cvxpy(network: Network) -> Allocation:
    """Step 1 when `newton` solves no first schedule: CVXPY solves the first one, or says why it cannot."""
    no_start = "The adaptive algorithm has no schedule to start from"
    schedule = next(_first_schedules(network), None)
    if schedule is None:
        raise NotApplicableError(
            f"{no_start}: the minimum-energy tree does not fit frame.slots = {network.slotframe_slots}. Raise it."
        )
    try:
        return allocate(network, schedule)
    except InfeasibleError as error:
        raise InfeasibleError(f"{error}\n{no_start}. Try --method best.") from error


def _later_iterates(network: Network, first: Allocation) -> Iterator[Allocation]:
    allocation = try_allocate(network, first.schedule, first.slots(), _SOFTNESS)
    seen = {first.schedule.fingerprint()}
    while allocation:
        powers = allocation.by_slot(allocation.powers.power)
        slots = _without_idle_links(network, allocation.slots())
        _grant_quietest_slot(network, slots, powers, _link_with_most_power(powers))
        schedule = Schedule.of(slots)
        if schedule.fingerprint() in seen:
            return
        seen.add(schedule.fingerprint())
        if allocation := try_allocate(network, schedule, slots, _SOFTNESS):  # steps 5 and 2
            yield allocation


def _without_idle_links(network: Network, slots: Slots) -> list[dict[int, float]]:
    """Step 3. Where traffic is so light that every rate is near 0, idle means small beside a source's own rate."""
    idle_rate = min(_IDLE_RATE, network.source_rate[network.source_rate > 0].min() * _IDLE_SOURCE_RATES)
    for threshold in (idle_rate, idle_rate / _IDLE_RETRY_DIVISOR):
        kept = [{link: rate for link, rate in slot.items() if rate > threshold} for slot in slots]
        if not stranded_sources(network, {link for slot in kept for link in slot}):
            return kept
    return list(slots)


def _link_with_most_power(powers: Slots) -> int:
    totals: dict[int, float] = defaultdict(float)
    for slot in powers:
        for link, power in slot.items():
            totals[link] += power
    most = max(totals.values())
    return min(link for link, total in totals.items() if total >= most * (1 - _TIE))


def _grant_quietest_slot(network: Network, slots: list[dict[int, float]], powers: Slots, link: int) -> None:
    """Step 4, among the slots in which both ends are free."""
    tx, rx = network.tx.tolist(), network.rx.tolist()
    ends, gain = {tx[link], rx[link]}, network.gain[:, rx[link]].tolist()
    interference = np.array(
        [
            sum(
                math.inf if tx[other] in ends or rx[other] in ends else power[other] * gain[tx[other]] for other in slot
            )
            for slot, power in zip(slots, powers, strict=True)
        ]
    )
    if np.isfinite(interference.min()):
        quietest = int(np.argmax(interference <= interference.min() * (1 + _TIE)))
        slots[quietest][link] = min((slot[link] for slot in slots if link in slot), default=_IDLE_RATE) / 2
