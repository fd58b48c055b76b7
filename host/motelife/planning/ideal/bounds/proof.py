"""Lower bounds on the load, for `best`. docs/ideal-planner.md says why each bound holds."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property

from motelife.errors import InfeasibleError, SolverError
from motelife.planning.ideal.bounds.pricing import mode_pool
from motelife.planning.ideal.bounds.rounding import Demand
from motelife.planning.ideal.bounds.slot_program import SlotProgram
from motelife.planning.ideal.bounds.timesharing import Sharing, share_time
from motelife.planning.ideal.model.allocation import Allocation
from motelife.planning.ideal.model.network import Network
from motelife.planning.ideal.model.routes import min_energy_flows

_WHOLE_SLOT_GAP = 0.002  # the MILP's tolerance, and the least rise in its bound that earns another round
_WHOLE_SLOT_EFFORT = 30_000  # `SlotProgram`'s effort; more tightens the bound, and improves no plan
_WHOLE_SLOT_ROUNDS = 5  # each adds cuts, which tighten the bound and slow the MILP
_WORTH_PROVING = 0.01  # the MILP is skipped if it could not raise the bound by this share
_INTERFERENCE_TOLERANCE = 5e-4  # `share_time`'s; tighter needs more branching for a gain too small to show
_HIGHS_MARGIN = 1e-5  # taken off the MILP's bound, to cover the solver's tolerances


class Bounds:
    """Starts with the bound that ignores interference. The methods raise it, or prove that no plan exists."""

    def __init__(self, network: Network, should_stop: Callable[[], bool]) -> None:
        self._network, self._should_stop = network, should_stop
        self.relaxed = share_time(network, should_stop)
        self.any_slots = self.relaxed.load_bound  # no plan has a smaller load, however it shares time
        self.equal_slots = self.any_slots  # the same for plans with at most frame.slots equal slots
        self._pool = mode_pool(network, int((self.relaxed.drain_price[:-1] / network.weight[:-1]).argmax()))
        self.knows_every_mode = len(self._pool.links) == len(network.tx)

    def of_every_plan(self) -> float:
        """The bound for all plans: each has either equal slots or, from variable-tdma, one link in each slot."""
        if self.equal_slots == self.any_slots:
            return self.any_slots
        try:
            tdma = share_time(self._network, self._should_stop, links_at_once=1, high_enough=self.equal_slots)
        except InfeasibleError:
            return self.equal_slots
        except SolverError:
            return self.any_slots
        return max(self.any_slots, min(self.equal_slots, tdma.load_bound))

    @cached_property
    def with_interference(self) -> Sharing | None:
        """Time-sharing among the modes of the links nearest to the bottleneck: in a small network, of all."""
        with suppress(SolverError):  # the first bound still stands
            sharing = share_time(
                self._network, self._should_stop, pool=self._pool, start=self.relaxed, tolerance=_INTERFERENCE_TOLERANCE
            )
            self.any_slots = max(self.any_slots, sharing.load_bound)
            self.equal_slots = max(self.equal_slots, self.any_slots)
            return sharing
        return None

    def count_whole_slots(self, best: Allocation | None) -> Iterator[list[Demand]]:
        """Raises `equal_slots`, as a link in use pays for at least one slot. Yields each MILP's slots by link."""
        network = self._network
        if best and min(share for share, _ in self.relaxed.link_usage().values()) * network.slotframe_slots >= 1:
            return
        program = SlotProgram(network, self.relaxed, tdma=False, gap=_WHOLE_SLOT_GAP, effort=_WHOLE_SLOT_EFFORT)
        if program.candidates(best)[1] < self.equal_slots * (1 + _WORTH_PROVING):
            return  # too many links might be in a better plan
        last = 0.0
        for _ in range(_WHOLE_SLOT_ROUNDS):
            if self._should_stop():
                return
            counts = program.solve(best, self._should_stop)
            if counts.load_bound == math.inf:
                raise _too_few_slots(network)
            self.equal_slots = max(self.equal_slots, counts.load_bound * (1 - _HIGHS_MARGIN))
            yield [
                Demand(link, round(slots), slots * rate / network.slotframe_slots, needed=True)
                for link, (slots, rate) in counts.usage.items()
            ]
            if counts.settled or not counts.finished or counts.load_bound < last * (1 + _WHOLE_SLOT_GAP):
                return
            last = counts.load_bound


def _too_few_slots(network: Network) -> InfeasibleError:
    needs = [0.0] * len(network.ids)
    for link, flow in min_energy_flows(network).items():
        for node in (network.tx[link], network.rx[link]):
            needs[node] += max(1.0, flow * network.slotframe_slots / network.max_rate[link])
    busiest = max(range(len(needs)), key=needs.__getitem__)
    return InfeasibleError(
        f"No plan: a node has one job in each slot, and no routes fit frame.slots = {network.slotframe_slots}. "
        f"On the minimum-energy routes, node {network.ids[busiest]} needs {math.ceil(needs[busiest])} slots. "
        "Raise frame.slots."
    )
