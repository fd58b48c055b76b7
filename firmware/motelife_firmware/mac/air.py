"""Packets in and out: signing, verifying, the duty cycle, and the moment at which each is sent.

Times here are microseconds of ticks after `origin_ticks`, so that slots can add and compare them plainly.
"""

from motelife_firmware.radios.interface import ENDED, ON_AIR
from motelife_firmware.ticks import after, since
from motelife_protocol.control import messages
from motelife_protocol.control.serial_framing import ENVELOPE_BYTES, MAX_MESSAGE_BYTES
from motelife_protocol.link import packets
from motelife_protocol.link.auth import Signer
from motelife_protocol.link.packets import TAG_BYTES
from motelife_protocol.timing import MAX_FAILURES, PACKET_END_US, PACKET_GARBAGE_BYTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board
    from motelife_firmware.config import Config
    from motelife_firmware.garbage import Garbage
    from motelife_firmware.radios.interface import Radio
    from motelife_protocol.phy.interface import Phy
    from motelife_protocol.timing import Timing

# What `send` returns.
SENT = 0
LATE = 1
BLOCKED = 2  # by the duty cycle
# What `receive` returns instead of a length.
DAMAGED = 0
SILENCE = -1

FULL_TX_MA = 70  # for the meter, outside the schedule

_LONGEST_WAIT_US = 4_000_000  # well within any watchdog


def buffer_bytes(packet_bytes: int) -> int:
    """Between slots, the sink lays out its messages to the host in the packets' buffer."""
    return max(packet_bytes, MAX_MESSAGE_BYTES + ENVELOPE_BYTES)


class Air:
    def __init__(
        self,
        board: "Board",
        radio: "Radio",
        phy: "Phy",
        timing: "Timing",
        garbage: "Garbage",
        config: "Config",
        boots: int,
        counters: list[int],
        buffer: "bytearray | None",
    ) -> None:
        self._board, self._garbage, self._counters = board, garbage, counters
        self.radio, self.phy, self.timing = radio, phy, timing
        self.signer = Signer(config.key, buffer_bytes(phy.max_packet_bytes + phy.checksum_bytes), buffer)
        retries_us = MAX_FAILURES * phy.airtime_us(phy.sturdiest_mcs, phy.max_packet_bytes)
        self._patience_us = max(_LONGEST_WAIT_US, retries_us)  # longer than all of a child's retries
        self.packet = self.signer.packet  # one buffer for both directions
        self.network, self.address, self.boots = self.signer.network, config.address, boots
        self.limit_quarter_dbm, self.home_channel = config.limit_quarter_dbm, config.channel
        self.header = packets.Header()
        self.count = 0  # of the packets sent since boot, ACKs aside
        self.origin_ticks = 0
        self.ended_us = 0  # when the last packet, sent or received, ended
        self.late_us = 0  # by how much the last packet or the last listening missed its moment, or less than zero
        self.airtime_left_us = 0  # under the duty cycle
        self.rx_ma = self.charge_nc = 0  # for the meter

    def now_us(self) -> int:
        return since(self._board.ticks_us(), self.origin_ticks)

    def write_header(self, kind: int, epoch: int) -> None:
        """For any packet but data and ACKs."""
        header = self.header
        self.count += 1
        header.kind, header.network, header.boots = kind, self.network, self.boots
        header.count, header.sender, header.epoch = self.count, self.address, epoch
        header.write(self.packet)

    def put(self, at: int, data: "bytes | memoryview") -> int:
        end = at + len(data)
        self.packet[at:end][:] = data
        return end

    def send(self, end: int, mcs: int, tx_ma: int, at_us: int, latest_us: int, over_us: int) -> int:
        """Sign the buffer's first `end` bytes, and send them at `at_us`.

        A late packet goes only if it can start by `latest_us`, and end by `over_us`.
        """
        radio, key_us = self.radio, self.timing.key_us
        airtime_us = self.phy.airtime_us(mcs, end + TAG_BYTES)
        if airtime_us > self.airtime_left_us:
            self._counters[messages.DUTY_BLOCKED] += 1
            return BLOCKED
        self.signer.sign(end)
        radio.load(self.packet[: end + TAG_BYTES + self.phy.checksum_bytes])
        self._garbage.made_bytes += PACKET_GARBAGE_BYTES
        self.airtime_left_us -= airtime_us
        self.charge_nc += airtime_us * tx_ma
        ticks, spare_us = after(self.origin_ticks, at_us), min(latest_us, over_us - airtime_us - key_us) - at_us
        self.late_us = late_us = radio.key_at(after(ticks, -key_us))
        if late_us > spare_us or spare_us < 0:
            radio.stop()
            self.airtime_left_us += airtime_us
            return LATE
        radio.transmit_at(ticks, airtime_us)
        self.ended_us = since(self._board.edge_ticks, self.origin_ticks)
        return SENT

    def receive(self, from_us: int, start_by_us: int, over_us: int) -> int:
        """Listen from `from_us` for a packet whose TX command comes by `start_by_us`. Returns its length."""
        radio, origin = self.radio, self.origin_ticks
        from_us -= self.timing.listen_us
        self.late_us = late_us = radio.listen_at(after(origin, from_us))
        if late_us > 0:
            from_us += late_us
        # A wait that opens before the planned moment does so by a guard, which may be longer than the patience.
        start_by_us = min(start_by_us, abs(from_us) + self._patience_us) + self.phy.header_us[radio.peer_mcs]
        if not self._await_radio(from_us, start_by_us):
            arriving = radio.arriving()
            if arriving == ON_AIR:
                end_us = min(over_us + PACKET_END_US, start_by_us + self._patience_us)
                arriving = ENDED * self._await_radio(start_by_us, end_us)
            if arriving != ENDED:
                radio.stop()
                self.ended_us = self.now_us()
                self.charge_nc += (self.ended_us - from_us) * self.rx_ma
                return SILENCE
        return self.unload(from_us)

    def _await_radio(self, from_us: int, until_us: int) -> int:
        """One packet can outlast the watchdog, and one slot the minute within which the crystal must be read."""
        board = self._board
        while True:
            board.feed_watchdog()
            if from_us > _LONGEST_WAIT_US:
                board.crystal_us()
            from_us += _LONGEST_WAIT_US
            if from_us >= until_us:
                return board.await_radio(after(self.origin_ticks, until_us))
            if board.await_radio(after(self.origin_ticks, from_us)):
                return 1

    def unload(self, opened_us: int) -> int:
        """After a packet's end, for a receiver that has listened since `opened_us`."""
        length = self.radio.unload(self.packet)
        self.ended_us = since(self._board.edge_ticks, self.origin_ticks) - (PACKET_END_US >> 1)
        self.charge_nc += max(0, self.ended_us - opened_us) * self.rx_ma
        self._garbage.made_bytes += PACKET_GARBAGE_BYTES
        if not length:
            self._counters[messages.BAD_FRAMES] += 1
        return length

    def is_foreign(self, kind: int, network: int) -> bool:
        foreign = network != self.network or kind >> 4 != packets.VERSION
        self._counters[messages.FOREIGN_FRAMES] += foreign
        return foreign

    def verifies(self, length: int, least_length: int, seen_before: bool) -> bool:
        """`seen_before` tells from the packet's counter whether a wrong tag means a replay or a forgery."""
        if length >= least_length and self.signer.verifies(length - TAG_BYTES):
            return True
        self._counters[messages.REPLAYED_FRAMES if seen_before else messages.FORGED_FRAMES] += 1
        return False
