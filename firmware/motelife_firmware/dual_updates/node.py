"""The node's main loop. Each round is one slotframe of data slots, then one exchange of prices."""

from motelife_firmware.dual_updates.backlog import Backlog
from motelife_firmware.dual_updates.exchange import Exchange
from motelife_firmware.dual_updates.fast import FastUpdate
from motelife_firmware.dual_updates.links import Link
from motelife_firmware.dual_updates.subgradient import SubgradientUpdate
from motelife_protocol import dual_updates as wire

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from motelife_firmware.dual_updates.board import Board


def run(board: "Board") -> "Iterator[int]":
    """Yields the tick at which it wants to go on. Without a valid schedule it ends, having sent nothing."""
    schedule = wire.decode_schedule(board.stored_schedule())
    if schedule is None or not (schedule.sends or schedule.listens):
        return
    node = _Node(board, schedule)
    ticks = wire.round_ticks(schedule.slotframe_slots, schedule.height)
    round_number = (board.now() + ticks - 1) // ticks
    yield round_number * ticks
    while True:
        yield from node.data_slots(round_number, round_number * ticks)
        if schedule.update != wire.PLANNED:
            yield from node.exchange_prices(round_number, round_number * ticks + schedule.slotframe_slots)
        round_number += 1
        yield round_number * ticks


class _Node:
    def __init__(self, board: "Board", schedule: wire.DualSchedule) -> None:
        self._board, self._radio, self._schedule = board, board.radio, schedule
        self._links = [Link(schedule, index) for index in range(len(schedule.sends))]
        # Slot, whether the node sends in it, and the index of that send or listen.
        self._jobs = sorted(
            [(link.slot, True, link.index) for link in self._links]
            + [(listen[0], False, index) for index, listen in enumerate(schedule.listens)]
        )
        self._backlog = Backlog(schedule.queue_nats)
        self._exchange = Exchange(schedule, self._links, self._radio)
        update = SubgradientUpdate if schedule.update == wire.SUBGRADIENT else FastUpdate
        self._update = update(schedule, self._links, self._exchange)
        if schedule.update == wire.PLANNED:
            self._follow_plan()

    def data_slots(self, round_number: int, start: int) -> "Iterator[int]":
        """Send and receive in the node's slots. The schedule alone decides when the radio is on."""
        radio, address = self._radio, self._schedule.address
        if nats := self._board.sense():
            self._backlog.add((address, round_number, nats))
        for slot, sends, index in self._jobs:
            yield start + slot
            radio.wake()
            if sends:
                link = self._links[index]
                radio.tune(link.rate, link.power)
                values = self._backlog.take(link.rate * link.room)
                radio.transmit(wire.encode_packet(wire.DATA, link.peer, address, round_number, values))
            yield start + slot + 1
            if not sends:
                self._exchange.levels[index] = radio.level()
                self._receive_data()
            radio.sleep()

    def exchange_prices(self, round_number: int, start: int) -> "Iterator[int]":
        """Pass sums up the tree and totals down, one level in each tick, and then update the prices and rates."""
        schedule, exchange = self._schedule, self._exchange
        yield start
        self._radio.wake()
        exchange.open(round_number)
        yield start + 1 + schedule.height - schedule.depth
        exchange.collect()
        drain = schedule.drain_per_power * sum(link.power for link in self._links) + schedule.circuit_drain
        surplus = schedule.source_nats + sum(exchange.rates_in) - sum(link.rate for link in self._links)
        self._update.report(drain, surplus)
        yield start + 1 + schedule.height + schedule.depth
        exchange.collect()
        self._update.step_prices(round_number)
        self._board.show_prices(self._update.energy_price, self._update.flow_price)
        yield start + 2 + 2 * schedule.height
        exchange.collect()
        self._radio.sleep()
        fresh = exchange.is_fresh()
        self._board.show_fallback(not fresh)
        if fresh:
            self._update.step_rates()
        else:
            self._follow_plan()

    def _receive_data(self) -> None:
        while (packet := self._radio.receive()) is not None:
            header, values = wire.decode_header(packet), wire.decode_values(packet)
            if not header or not values or header[0] != wire.DATA:
                continue
            if self._schedule.depth:
                self._backlog.add(values)
                continue
            for index in range(0, len(values) - 2, 3):
                self._board.deliver(int(values[index]), int(values[index + 1]), values[index + 2])

    def _follow_plan(self) -> None:
        for link in self._links:
            link.follow_plan()
