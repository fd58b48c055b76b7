"""A round's control packets: rates to receivers, sums up the tree, totals back down, and feedback to transmitters."""

from array import array

from motelife_firmware.dual_updates.links import HUGE, MAX_RATE
from motelife_firmware.prices import clamp
from motelife_protocol import dual_updates as wire

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from motelife_firmware.dual_updates.board import Radio
    from motelife_firmware.dual_updates.links import Link

SUMS = 4  # Σ λ, Σ λ·drain, Σ cost of power, and the subtree's surplus of data
TOTALS = 5  # Σ λ, Σ λ·drain, Σ cost of power, the parent's share of the flow price, and the totals' age in rounds
STALE_ROUNDS = 24  # at a loss of 50%, one wait in 17 million is this long
_HEARD_SMOOTHING = 0.05  # one round's weight in `heard_share`


class Exchange:
    """Sends and receives control packets. It keeps each neighbour's last values, which stand in for a lost packet."""

    def __init__(self, schedule: wire.DualSchedule, links: "list[Link]", radio: "Radio") -> None:
        self._schedule, self._radio = schedule, radio
        self._round = 0
        self._links_to: dict[int, list[Link]] = {}
        for link in links:
            self._links_to.setdefault(link.peer, []).append(link)
        self._listens_from: dict[int, list[int]] = {}
        for index, listen in enumerate(schedule.listens):
            self._listens_from.setdefault(listen[1], []).append(index)
        self._relays: dict[tuple[int, int], list[int]] = {}
        for peer, outward, index in schedule.relays:
            self._relays.setdefault((peer, outward), []).append(index)
        self._child_sums = {child[0]: [0.0] * SUMS for child in schedule.children}
        self.levels = array("f", [1.0] * len(schedule.listens))
        self.rates_in = array("f", [0.0] * len(schedule.listens))
        self.interference_prices = array("f", [0.0] * schedule.interference_price_count)
        self.totals = array("f", [0.0] * (TOTALS - 1))
        self.totals_age = 0
        self.heard_parent = False
        self.heard_share = 1.0  # of the packets that were due, as a moving average
        self._packets_due = (
            len(self._links_to) + len(self._listens_from) + len(schedule.children) + (schedule.depth > 0)
        )
        self._packets_heard = self._packets_due
        self.peer_prices = dict.fromkeys(self._links_to, 0.0)
        self.peer_ages = dict.fromkeys(self._links_to, 0)

    def open(self, round_number: int) -> None:
        """Begin the round's exchange by telling each receiver the rates that were just used."""
        self._round = round_number
        self.heard_share += _HEARD_SMOOTHING * (min(self._packets_heard / self._packets_due, 1.0) - self.heard_share)
        self._packets_heard = 0
        self.totals_age += 1
        self.heard_parent = False
        for sums in self._child_sums.values():
            sums[-1] = 0.0  # a surplus holds for one round only, so it is never reused
        for peer in sorted(self._links_to):
            self.peer_ages[peer] += 1
            self._send(wire.RATES, peer, [link.rate for link in self._links_to[peer]])

    def send_up(self, sums: list[float]) -> list[float]:
        """Add the children's sums to the node's own, and pass them on. At the sink they are the totals."""
        for child in self._schedule.children:
            sums = [own + theirs for own, theirs in zip(sums, self._child_sums[child[0]])]
        if self._schedule.depth:
            self._send_with_relayed(wire.UP, self._schedule.parent, sums)
        else:
            self._take_totals(sums[:-1] + [0.0, 0.0])
        return sums

    def send_down(self, tree_price: float, flow_price: float) -> None:
        totals = list(self.totals)[:-1] + [tree_price, self.totals_age]
        for child in self._schedule.children:
            self._send_with_relayed(wire.DOWN, child[0], totals)
        for peer in sorted(self._listens_from):
            self._send(wire.FEEDBACK, peer, [flow_price] + [self.levels[i] for i in self._listens_from[peer]])

    def is_fresh(self) -> bool:
        """Whether the prices are recent enough to use. Losses delay the totals at each hop, so depth adds time."""
        recent = all(age <= STALE_ROUNDS for age in self.peer_ages.values())
        return recent and self.totals_age <= STALE_ROUNDS + self._schedule.depth

    def collect(self) -> None:
        """Read what has arrived. Packets of another round, from an unknown node or of the wrong size are dropped."""
        while (packet := self._radio.receive()) is not None:
            header, values = wire.decode_header(packet), wire.decode_values(packet)
            if header and values and header[1] == self._schedule.address and header[3] == self._round & wire.ROUND_MASK:
                self._packets_heard += 1
                self._take(header[0], header[2], values)

    def _take(self, kind: int, sender: int, values: tuple[float, ...]) -> None:
        if kind == wire.RATES and len(values) == len(self._listens_from.get(sender, ())):
            for index, rate in zip(self._listens_from[sender], values):
                self.rates_in[index] = clamp(rate, 0.0, MAX_RATE)
        elif kind == wire.FEEDBACK and sender in self._links_to and len(values) == 1 + len(self._links_to[sender]):
            self.peer_prices[sender], self.peer_ages[sender] = clamp(values[0], -HUGE, HUGE), 0
            for link, level in zip(self._links_to[sender], values[1:]):
                link.hear(level)
        elif kind == wire.UP and sender in self._child_sums and self._take_relayed(sender, values, SUMS):
            self._child_sums[sender] = [clamp(value, -HUGE, HUGE) for value in values[:SUMS]]
        elif kind == wire.DOWN and self._is_parent(sender) and self._take_relayed(sender, values, TOTALS):
            self._take_totals(values)

    def _is_parent(self, sender: int) -> bool:
        return self._schedule.depth > 0 and sender == self._schedule.parent

    def _take_totals(self, values: "Sequence[float]") -> None:
        for index in range(TOTALS - 1):
            self.totals[index] = clamp(values[index], -HUGE, HUGE)
        self.totals_age = int(clamp(values[TOTALS - 1], 0.0, 1e6))
        self.heard_parent = True

    def _take_relayed(self, sender: int, values: tuple[float, ...], start: int) -> bool:
        indices = self._relays.get((sender, 0), ())
        if len(values) != start + len(indices):
            return False
        for index, price in zip(indices, values[start:]):
            self.interference_prices[index] = price if price > 0 else 0.0
        return True

    def _send_with_relayed(self, kind: int, peer: int, values: list[float]) -> None:
        self._send(kind, peer, values + [self.interference_prices[index] for index in self._relays.get((peer, 1), ())])

    def _send(self, kind: int, peer: int, values: list[float]) -> None:
        self._radio.transmit(wire.encode_packet(kind, peer, self._schedule.address, self._round, values))
