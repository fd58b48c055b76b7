"""Random changes to a schedule that no sequence of single gainful moves would make."""

import numpy as np

from motelife.planning.ideal.model.allocation import Allocation
from motelife.planning.ideal.model.network import Network
from motelife.planning.ideal.model.routes import cheapest_next_links, energy_per_nat

Slot = dict[int, float]

SHORT_SLOTFRAME = 100  # slots; in a longer slotframe, one more or less hardly changes how shares round

# A uniform draw from 0 to 1 picks the kind of shake. The mix trades changes of timing against changes of routes.
_RESIZE_BELOW = 0.4  # add or remove a slot, in a short slotframe
_SPLICE_BELOW = 0.8  # else swap parts of two slots; above this, `_stir`
# A second draw picks the kind of stir.
_COPY_BELOW = 0.2  # overwrite one slot with another
_MOVE_BELOW = 0.5  # else move one link to another slot; above this, open a route

_GROW_CHANCE = 0.5  # that a resize adds a slot, so that neither direction is favoured
_MOST_SPLICES = 2  # in one shake; more leave a local optimum more surely, but lose more of a good schedule
_MOST_STIRS = 3  # likewise
_LINK_CHOICE_SPREAD = 2  # a new route's link is drawn in proportion to gain^(1 / this); larger tries weaker links
_CROWD_OUT_CHANCE = 0.7  # that a forced link evicts its worst interferer, without which the slot may be infeasible


class Shaker:
    """Makes the shakes. The results need not be feasible: the search drops those that are not."""

    def __init__(self, network: Network, random: np.random.Generator) -> None:
        self._network, self._random = network, random
        self._next_link = cheapest_next_links(network, energy_per_nat(network))

    def shaken(self, allocation: Allocation) -> list[Slot]:
        slots, kind = allocation.slots(), self._random.random()
        if kind < _RESIZE_BELOW and len(slots) <= SHORT_SLOTFRAME:
            self._resize(slots)
        elif kind < _SPLICE_BELOW:
            for _ in range(self._random.integers(1, _MOST_SPLICES + 1)):
                self._splice(self._any(slots), self._any(slots))
        else:
            for _ in range(self._random.integers(1, _MOST_STIRS + 1)):
                self._stir(slots, float(allocation.rates[allocation.table.on].mean()))
        return slots

    def _any(self, slots: list[Slot]) -> Slot:
        return slots[self._random.integers(len(slots))]

    def _resize(self, slots: list[Slot]) -> None:
        """Adds or removes one slot, since another length rounds the links' shares of time differently."""
        if len(slots) < self._network.slotframe_slots and self._random.random() < _GROW_CHANCE:
            slots.append(dict(self._any(slots)))
        else:
            slots.remove(self._any(slots))

    def _splice(self, first: Slot, second: Slot) -> None:
        """Swaps two slots' links in one part of the site. Links that are near each other stay together."""
        network, links = self._network, sorted({*first, *second})
        if first is second or len(links) < 2:
            return
        centre = network.tx[links[self._random.integers(len(links))]]
        links.sort(key=lambda link: -np.inf if network.tx[link] == centre else -network.gain[centre, network.tx[link]])
        part = links[: self._random.integers(1, len(links))]
        leaving = [{link: slot.pop(link) for link in part if link in slot} for slot in (first, second)]
        for slot, arriving in zip((second, first), leaving, strict=True):
            for link, rate in arriving.items():
                self._force(slot, link, rate)

    def _stir(self, slots: list[Slot], usual_rate: float) -> None:
        first, second, kind = self._any(slots), self._any(slots), self._random.random()
        if kind < _COPY_BELOW:
            copy = dict(second)
            first.clear()
            first.update(copy)
        elif kind < _MOVE_BELOW and first and first is not second:
            link = list(first)[self._random.integers(len(first))]
            for evicted, rate in self._force(second, link, first.pop(link), crowd_out=True).items():
                self._force(first, evicted, rate)
        else:
            self._open_route(slots, first, usual_rate)

    def _open_route(self, slots: list[Slot], slot: Slot, rate: float) -> None:
        """Puts a node's random link, more likely a strong one, in `slot`, and routes its receiver to the sink."""
        network = self._network
        senders = sorted({int(network.tx[link]) for each in slots for link in each})
        if not senders:
            return
        own = np.flatnonzero(network.tx == self._random.choice(senders))
        link = int(
            own[np.argmin(np.log(network.unit_power[own]) - _LINK_CHOICE_SPREAD * self._random.gumbel(size=len(own)))]
        )
        while link >= 0:
            for evicted, its_rate in self._force(slot, link, rate, crowd_out=True).items():
                if not any(evicted in each for each in slots):
                    self._force(self._any(slots), evicted, its_rate)
            link = -1 if network.rx[link] in senders else int(self._next_link[network.rx[link]])
            slot = min(slots, key=lambda each: len(each) + self._random.random())

    def _force(self, slot: Slot, link: int, rate: float, *, crowd_out: bool = False) -> Slot:
        """Puts a link in a slot. Returns those evicted: any that share a node, else perhaps the worst interferer."""
        network = self._network
        tx, rx = network.tx[link], network.rx[link]
        evicted = [other for other in slot if {network.tx[other], network.rx[other]} & {tx, rx}]
        if crowd_out and slot and not evicted and self._random.random() < _CROWD_OUT_CHANCE:
            others = list(slot)
            both_ways = network.gain[network.tx[others], rx] * network.gain[tx, network.rx[others]]
            evicted = [others[both_ways.argmax()]]
        removed = {other: slot.pop(other) for other in evicted}
        slot[link] = rate
        return removed
