"""The part of `motelife selftest` that needs a heap like a relay's: its free bytes, its collections and its slots.

Every job whose code it runs is imported at the top. Otherwise the linker would keep that code on all nodes for good.
"""

import gc

from motelife_firmware.boards.start import open_board
from motelife_firmware.config import Config
from motelife_firmware.control.adoption import adopt
from motelife_firmware.control.plan_store import plan_store_of
from motelife_firmware.mac.rx_slot import rx_slot_of
from motelife_firmware.mac.tx_slot import tx_slot_of
from motelife_firmware.parts import Parts
from motelife_firmware.radios.fitted import fetch_anyway, open_radio
from motelife_firmware.ticks import since
from motelife_protocol.link.auth import KEY_BYTES
from motelife_protocol.link.packets import SYNCHRONISED
from motelife_protocol.schedule import RECEIVE, SEND
from motelife_protocol.timing import IDLE_US, Timing

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board
    from motelife_firmware.radios.interface import Radio

_READING_BYTES = 64
_COLLECTIONS = 16
_BLOCK_COUNTS = (1, 24, 1, 24)  # the shortest packet of readings, and nearly the longest or more than it holds
_NO_LIMIT = 1_000_000


def measure_heap(nursery: list[bytearray], buffers: tuple[bytearray, bytearray, bytearray]) -> "dict[str, object]":
    """Under "rehearse" is a function for the host to call next. It never transmits, and leaves the watchdog running.

    `buffers` are for a queue, a node's packets and a withheld one. They come first, as importing leaves no such holes.
    """
    board = open_board()
    board.reset_radio()
    nursery.clear()
    gc.collect()
    free_bytes, began_us = gc.mem_free() + sum(map(len, buffers)), board.ticks_us()
    for _ in range(_COLLECTIONS):
        board.collect_garbage()
    return {
        "free_bytes": free_bytes,
        "collect_us": since(board.ticks_us(), began_us) / _COLLECTIONS,
        "rehearse": lambda *order: _rehearse(board, buffers, *order),
    }


class _MuteRadio:
    """The real driver and chip, less the TX command. A packet ends at once, and the node can be made to hear it."""

    def __init__(self, board: "Board", radio: "Radio", kept: memoryview, incoming_bytes: int) -> None:
        """The packet that it withholds goes into `kept`, and the one that it hears comes from there."""
        self._board, self._radio, self._pin = board, radio, board.radio_irq
        self._kept, self._incoming_bytes = kept, incoming_bytes
        self.wake, self.tune, self.sleep, self.stop = radio.wake, radio.tune, radio.sleep, radio.stop
        self.arriving, self.level_dbm, self.mcs_heard = radio.arriving, radio.level_dbm, radio.mcs_heard
        self.listening = self.rested = False
        self.lateness_us: list[int] = []  # of each moment at which it was to send or to listen
        self.withheld_bytes = self.peer_mcs = 0

    def load(self, packet: memoryview) -> None:
        self._loaded = packet
        self._radio.load(packet)

    def key_at(self, ticks: int) -> int:
        """It reports no lateness, so that even a slow board goes through the whole slot."""
        now_ticks = self._board.ticks_us()
        self._note(ticks, now_ticks, self._radio.key_at(ticks))
        return 0

    def transmit_at(self, ticks: int, airtime_us: int) -> None:
        self.withheld_bytes = len(self._loaded)
        self._kept[: len(self._loaded)] = self._loaded
        self._board.edge_ticks = self._board.ticks_us()
        self._radio.stop()

    def listen_at(self, ticks: int) -> int:
        now_ticks = self._board.ticks_us()
        self._note(ticks, now_ticks, self._radio.listen_at(ticks))
        if self._incoming_bytes:
            self._board.radio_irq = lambda: 1
            self._board.edge_ticks = self._board.ticks_us()
        return 0

    def _note(self, ticks: int, called_ticks: int, late_us: int) -> None:
        """The driver tells exactly how late it is, but not how early. A long wait may overshoot on a slow board."""
        called_us = since(called_ticks, ticks)
        self.lateness_us.append(late_us if late_us > 0 and called_us > -IDLE_US else called_us)

    def require_listening(self) -> None:
        pass

    def unload(self, into: memoryview) -> int:
        """The chip's buffer is read for the time that takes, and then overwritten."""
        packet, self._incoming_bytes, self._board.radio_irq = self._kept[: self._incoming_bytes], 0, self._pin
        self._radio.unload(into)
        into = into[: len(packet)]
        fetch_anyway(self._board, self._radio, into)
        into[:] = packet
        return len(packet)


def _rehearse(
    board: "Board",
    buffers: tuple[bytearray, bytearray, bytearray],
    name: str,
    channel: int,
    mode: int,
    schedules: "tuple[bytes, bytes, bytes]",
) -> "list[list[list[int]]]":
    """Each schedule has one slot: to send to the node itself, to receive from it, and to announce the time.

    Returns for each round, and each of these, how late the radio was told to send or to listen.
    """
    (radio, phy), (queue, air_buffer, kept) = open_radio(board, 863, mode), buffers
    config = Config(name, bytes(KEY_BYTES), lambda: None, 863, channel, _NO_LIMIT, _NO_LIMIT)
    rounds = []
    for blocks in _BLOCK_COUNTS:
        length = 0
        lateness_us: list[list[int]] = []
        for schedule in schedules:
            radio.sleep()
            gc.collect()
            mute = _MuteRadio(board, radio, memoryview(kept), length)
            _run_slot(Parts(board, mute, phy, Timing(), config, 1, queue, air_buffer), schedule, blocks)
            length = (
                0 if lateness_us else max(0, mute.withheld_bytes - phy.checksum_bytes)
            )  # the second slot hears the first
            lateness_us.append(mute.lateness_us)
        rounds.append(lateness_us)
    return rounds


def _run_slot(parts: Parts, schedule: bytes, blocks: int) -> None:
    """As a node does, from the sleep before it."""
    time, clock, runner = parts.time, parts.clock, parts.runner
    parts.plans.schedule, time.state = plan_store_of(parts)._checked(schedule), SYNCHRONISED
    adopt(parts, False)
    runner.attach(SEND, tx_slot_of(parts, None))
    runner.attach(RECEIVE, rx_slot_of(parts, None))
    for link in parts.uplinks.links.values():  # as if the parent had acknowledged before
        link.calls_first, link.parent_boots = False, parts.boots
    for origin in range(blocks if parts.uplinks.links else 0):
        parts.queue.add(origin, 1, 0, 0, bytes(_READING_BYTES), 0)
    parts.garbage.collect()
    clock.read()
    time.set(0, clock.us, clock.ms)
    runner.look_ahead()
    clock.read()
    parts.sleeper.sleep_until(runner.wake_at_us)
    runner.run()
