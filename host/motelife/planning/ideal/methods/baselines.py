"""Section IV's baselines. Each uses the shortest slotframe that holds its pattern."""

from motelife.errors import NotApplicableError
from motelife.model.options import Options
from motelife.planning.ideal.model.allocation import Allocation
from motelife.planning.ideal.model.network import Network
from motelife.planning.ideal.model.routes import hops_to_sink, min_energy_flows
from motelife.planning.ideal.model.schedule import Schedule
from motelife.planning.ideal.p2.solve import allocate, try_allocate

_WORSE_PERIODS_TO_STOP = 8  # the lifetime rises with the period and then falls (Fig. 5)


def uniform_tdma(network: Network, options: Options) -> Allocation:
    """Every link has a slot to itself, whether or not it carries data."""
    return allocate(network, uniform_schedule(network))


def min_energy(network: Network, options: Options) -> Allocation:
    """Uniform TDMA over the links of the minimum-energy routes."""
    return allocate(network, min_energy_schedule(network))


def periodic(network: Network, options: Options) -> Allocation:
    """Every T-th link of a chain is on at once."""
    chain = _chain(network)
    longest = min(len(chain), network.slotframe_slots)
    period = options.period or longest
    if period == 1 < len(chain):
        raise NotApplicableError(
            f"With a period of 1, node {network.ids[network.rx[chain[0]]]} would send and receive at once. "
            "--period and frame.slots must be at least 2."
        )
    if period > network.slotframe_slots:
        raise NotApplicableError(f"A period of {period} does not fit frame.slots = {network.slotframe_slots}.")
    best = None if options.period else best_periodic(network, options)
    return best or allocate(network, _every(period, chain))


def best_periodic(network: Network, options: Options) -> Allocation | None:
    chain, best = _chain(network), None
    for period in range(min(2, len(chain)), min(len(chain), network.slotframe_slots) + 1):
        if best and (options.should_stop() or period > len(best.schedule.slots) + _WORSE_PERIODS_TO_STOP):
            break
        allocation = try_allocate(network, _every(period, chain))
        if allocation and (best is None or allocation.load < best.load):
            best = allocation
    return best


def uniform_schedule(network: Network) -> Schedule:
    return _one_slot_each(network, list(range(len(network.tx))), "Uniform TDMA")


def min_energy_schedule(network: Network) -> Schedule:
    return _one_slot_each(network, sorted(min_energy_flows(network)), "Minimum-energy routing")


def _one_slot_each(network: Network, links: list[int], method: str) -> Schedule:
    if len(links) > network.slotframe_slots:
        raise NotApplicableError(
            f"{method} needs a slot for each of its {len(links)} links, but frame.slots is {network.slotframe_slots}."
        )
    return Schedule.of([link] for link in links)


def _every(period: int, chain: list[int]) -> Schedule:
    return Schedule.of(chain[phase::period] for phase in range(period))


def _chain(network: Network) -> list[int]:
    """The minimum-energy routes' links, from the far end to the sink."""
    links = list(min_energy_flows(network))
    receivers = network.rx[links].tolist()
    if len(set(receivers)) < len(receivers):
        fork = max(receivers, key=receivers.count)
        raise NotApplicableError(
            f"Periodic schedules are for networks that form one chain, but routes meet at node {network.ids[fork]}."
        )
    hops = hops_to_sink(network, links)
    return sorted(links, key=lambda link: -hops[int(network.tx[link])])
