"""Each slot, stated once: its phases, with how long the processor works and waits in each, and the radio's state.

The planner's charges and window lengths are all sums over these tables. The moments that the firmware waits for come
from `Timing`, which it uses too. Work is in opcodes, as `benchmarks/slot_work.py` prints them. The emulator never reads
any of this, and tests hold the two to within 2%.

An interrupt's lag of up to a symbol is left out, as it adds under 0.5% to an exchange's charge.

Every figure may be an array, with an entry for each link or setting.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from motelife.model.figures import Board
from motelife.model.radios.radio import RealRadio
from motelife.planning.real.network.arrays import Floats
from motelife_protocol.link.auth import CONTEXT_BYTES
from motelife_protocol.link.packets import BEACON_BYTES, DATA_BYTES, PAUSE_UNIT_US, TAG_BYTES
from motelife_protocol.timing import (
    IDLE_US,
    PACKET_END_US,
    REPLY_EARLY_US,
    REPLY_SLACK_US,
    Timing,
    early_us,
)

Figure = Floats | float

_WHOLE_MS_US = 500  # sleeps are whole milliseconds, so on average they end this much early
_FLAG_US = PACKET_END_US / 2  # from the last symbol to the receiver's interrupt, on average
_IDLE_ROUND_WORK = 19  # a wait looks at the time and the pin every millisecond
_SETUP_TRANSACTIONS, _SETUP_SPI_BYTES = 8, 39
_COMMAND_BYTES = 5
_RTC_WORK = 69  # reading the real-time clock, where the ticks stop in sleep
_ALIGNING_WORK = 58  # aligning the ticks with that clock, with the wait for a step of 122 µs
_USUAL_STEP_US = 122


class Work(NamedTuple):
    """The opcodes of each stretch of the firmware, on a board whose ticks run through sleep. A radio may add some."""

    # Between slots
    reading: int = 287  # a whole wake that takes a reading, in a series of them
    lone_reading: int = 656  # the same, for the first reading after a slot or a long sleep
    watchdog: int = 209  # a wake that only feeds the watchdog
    stride: int = 520  # a wake in the rest of a long slotframe. It may also stand in for the watchdog's.
    before_sleep: int = 35  # from working out a sleep's length until it starts
    to_next_sleep: int = 671  # from the radio's sleep to the processor's
    # Any packet
    on_air: int = 55  # from a TX or RX command to the wait for the packet's end
    stopping: int = 47  # from a sent packet's end to the command that idles the radio
    stopping_receiver: int = 59
    # The sender
    to_sending: int = 606  # from a sleep's end to the command that wakes the radio
    first_packet: int = 1114  # from there to the command that keys it
    before_ack: int = 282
    next_packet: int = 2001  # taking an ACK, and loading the next packet
    retry: int = 999  # from giving up on an ACK to the command that keys the same packet again
    after_sending: int = 1322  # taking the last ACK, and the time
    splitting: int = 400  # more, on each link but a node's last: working out its share, and cutting a block there
    # The receiver
    to_receiving: int = 420
    before_data: int = 497
    acknowledging: int = 1254
    before_next_data: int = 224
    after_receiving: int = 265  # with one block
    block: int = 66  # admitting a block to the queue
    passing_block: int = 37  # passing over a block, to find where a packet ends
    # A backup link that is unused
    passing_slot: int = 150  # finding that its slot is not due
    after_standby: int = 420  # from the end of listening to the radio's sleep
    # The join slot
    to_beacon: int = 329
    beacon: int = 1040
    before_reply: int = 203
    finding_none: int = 111
    after_silence: int = 147
    # Once in a while
    slotframe: int = 580
    around_collection: int = 790
    health: int = 2300
    outage: int = 420  # the job that a link in trouble loads, in each slotframe
    outage_code: int = 799  # all of that job's code, which takes time to load
    steering: int = 700
    steering_link: int = 250
    price: int = 130  # at each end, for the price field of each ACK

    @classmethod
    def of(cls, board: Board, radio: RealRadio) -> "Work":
        work = cls().plus(radio.SLOT.work)
        if not board.ticks_stop_in_sleep:
            return work
        reading = ("reading", "lone_reading", "watchdog", "stride", "to_next_sleep", "slotframe", "around_collection")
        aligning = ("to_sending", "to_receiving", "to_beacon")
        extra = dict.fromkeys(reading, _RTC_WORK) | dict.fromkeys(aligning, _RTC_WORK + _ALIGNING_WORK)
        return work.plus(extra)

    def plus(self, extra: Mapping[str, int]) -> "Work":
        return self._replace(**{name: getattr(self, name) + opcodes for name, opcodes in extra.items()})


class Phase(NamedTuple):
    name: str
    radio_ma: Figure
    busy_us: Figure  # at the full current
    idle_us: Figure = 0.0  # in `machine.idle`, with a look at the pin every millisecond
    resting_us: Figure = 0.0  # in `time.sleep_ms`

    @property
    def duration_us(self) -> Figure:
        return self.busy_us + self.idle_us + self.resting_us


def duration_us(phases: Iterable[Phase]) -> Floats:
    return np.asarray(sum(phase.duration_us for phase in phases))


class Packet(NamedTuple):
    length: Figure
    airtime_us: Figure
    tx_ma: Figure = 0.0


class Phases:
    """The tables for one board and radio."""

    def __init__(self, board: Board, radio: RealRadio, timing: Timing, steered: bool) -> None:
        self._board, self._timing, self.work = board, timing, Work.of(board, radio)
        self._opcode_us, self._spi_extra_us, self._spi_byte_us = board.opcode_us, board.spi_extra_us, board.spi_byte_us
        self._idle_ma, self._rx_ma, self._slot = radio.idle_ma, radio.rx_ma, radio.SLOT
        self._keyed_ma = radio.rx_ma if radio.SLOT.keys_ahead else radio.idle_ma
        self._price_work = self.work.price * steered
        self.awake_ma = board.awake_ma - board.sleep_ma
        round_share = min(1.0, self.code_us(_IDLE_ROUND_WORK) / 1000)
        resting_ma = max(0.0, board.idle_share * board.awake_ma - board.sleep_ma)
        self.idling_ma = round_share * self.awake_ma + (1 - round_share) * resting_ma
        self._board_ma = self.awake_ma, self.idling_ma, resting_ma
        self.step_us = board.clock_step_us if board.ticks_stop_in_sleep else 0.0
        self.waking_us = board.wake_us + board.wake_jitter_us / 2

    def charge_nc(self, phases: Iterable[Phase]) -> Floats:
        """The charge of these phases, above the sleep current."""
        plain_nc, arrays_nc = 0.0, []  # apart, since adding a number to an array takes a hundred times as long
        for _, radio_ma, *times_us in phases:
            for time_us, board_ma in zip(times_us, self._board_ma, strict=True):
                charge_nc = time_us * (board_ma + radio_ma)
                if isinstance(charge_nc, float):
                    plain_nc += charge_nc
                else:
                    arrays_nc.append(charge_nc)
        return np.asarray(sum(arrays_nc, plain_nc))

    def airtime_nc(self, sent: Packet, heard: Packet) -> Floats:
        """What an exchange costs one end beyond the same with no airtime and no transmit current."""
        sending_nc = (self._slot.ramp_us + sent.airtime_us) * sent.tx_ma + sent.airtime_us * self.idling_ma
        return np.asarray(sending_nc + heard.airtime_us * (self.idling_ma + self._rx_ma))

    def code_us(self, work: Figure, transactions: float = 0, spi_bytes: Figure = 0) -> Figure:
        return work * self._opcode_us + transactions * self._spi_extra_us + spi_bytes * self._spi_byte_us

    def sender_start(self, first: Packet, lead_bytes: Figure) -> list[Phase]:
        """From sleep until the radio is keyed for the first data packet."""
        lead_us = self._timing.tx_lead_us + lead_bytes * self._timing.load_byte / 16 - self._timing.key_us
        busy_us = self.code_us(self.work.first_packet) + self._loading_us(first)
        return self._start(self.work.to_sending, lead_us, busy_us)

    def sender_exchange(self, data: Packet, ack: Packet) -> list[Phase]:
        return [*self._until_the_ack(data, self._slot.ramp_us + ack.airtime_us + _FLAG_US), *self._ack_unloading(ack)]

    def sender_silence(self, data: Packet) -> list[Phase]:
        """A try to which no ACK comes, without the wait for its header."""
        return [
            *self._until_the_ack(data, self._timing.ack_slack_us),
            Phase("finding none", self._rx_ma, self.code_us(self.work.finding_none, 2, 9)),
        ]

    def sender_retry(self, data: Packet) -> Phase:
        """Before a slot's last packet goes again. Any other waits for the pause that it has announced."""
        return Phase("loading it again", self._idle_ma, self.code_us(self.work.retry) + self._loading_us(data))

    def sender_pause(self, data: Packet, ack: Packet, blocks: Figure) -> list[Phase]:
        """Between two exchanges. `data` is the next packet."""
        done_us = duration_us(self._ack_unloading(ack))
        busy_us = self.code_us(self.work.next_packet + blocks * self.work.passing_block) + self._loading_us(data)
        left_us = self.pause_us(data) - self._timing.key_us - done_us
        return [self._until("loading the next packet", self._idle_ma, busy_us, left_us)]

    def sender_end(self) -> list[Phase]:
        return self._end(self.code_us(self.work.after_sending, 1, 3))

    def receiver_start(self, guard_us: Figure) -> list[Phase]:
        """From sleep until the child's first TX command."""
        timing, work = self._timing, self.work
        listening_us = timing.listen_us + early_us(0) + guard_us / 8
        return [
            *self._start(work.to_receiving, timing.rx_lead_us - timing.listen_us, self.code_us(work.before_data)),
            Phase("listening early", self._rx_ma, 0.0, listening_us),
        ]

    def receiver_exchange(self, data: Packet, ack: Packet) -> list[Phase]:
        stopping = self._stopping(self.work.stopping_receiver)
        busy_us = self.code_us(self.work.acknowledging + self._price_work)
        return [
            self._air("receiving data", self._rx_ma, self._slot.ramp_us + data.airtime_us + _FLAG_US),
            stopping,
            self._until(
                "gap before the ACK",
                self._idle_ma,
                busy_us + self._unloading_us(data) + self._loading_us(ack),
                self.ack_gap_us(data) - self._timing.key_us - _FLAG_US - stopping.busy_us,
            ),
            *self._transmission("the ACK", ack),
            self._stopping(self.work.stopping),
        ]

    def receiver_pause(self, data: Packet, ack: Packet, blocks: Figure) -> list[Phase]:
        """Between two exchanges. `data` is the next packet, which a busy child may send after the pause has ended."""
        timing, stopping_us = self._timing, self._stopping(self.work.stopping).busy_us
        sender_us = duration_us([*self._ack_unloading(ack), *self.sender_pause(data, ack, blocks)])
        quiet_us = self.pause_us(data) - 100 - timing.listen_us + timing.command_us
        listening_us = sender_us + timing.key_us + timing.command_us - quiet_us
        return [
            self._until("pause", self._idle_ma, self.code_us(self.work.before_next_data, 1, 6), quiet_us - stopping_us),
            Phase("listening early", self._rx_ma, 0.0, listening_us),
        ]

    def receiver_end(self, blocks: Figure) -> list[Phase]:
        return self._end(self.code_us(self.work.after_receiving + (blocks - 1) * self.work.block, 2, 9))

    def standby(self, guard_us: Figure, window_us: Figure, header_us: Figure) -> list[Phase]:
        """A backup parent's slot in which the child does not call."""
        timing, work = self._timing, self.work
        last_start_us = window_us - 1.5 * guard_us - timing.ack_gap_us
        listening_us = timing.listen_us + guard_us + np.minimum(2 * guard_us, last_start_us) + header_us
        return [
            *self._start(work.to_receiving, timing.rx_lead_us - timing.listen_us, self.code_us(work.before_data)),
            self._until("listening for the child", self._rx_ma, self.code_us(work.on_air), listening_us),
            Phase("finding none", self._rx_ma, self.code_us(work.finding_none, 2, 9)),
            *self._end(self.code_us(work.after_standby, 2, 9)),
        ]

    def join_slot(self, beacon: Packet, header_us: float) -> list[Phase]:
        """A join slot in which no one replies."""
        timing, work, stopping = self._timing, self.work, self._stopping(self.work.stopping)
        pause_us = timing.reply_gap_us // PAUSE_UNIT_US * PAUSE_UNIT_US
        early_us = timing.listen_us + REPLY_EARLY_US
        listening_us = early_us - timing.command_us + REPLY_SLACK_US + header_us
        busy_us = self.code_us(work.beacon) + self._loading_us(beacon)
        return [
            *self._start(work.to_beacon, timing.beacon_lead_us - timing.key_us, busy_us),
            *self._transmission("the beacon", beacon),
            stopping,
            self._until(
                "gap before a reply",
                self._idle_ma,
                self.code_us(work.before_reply, 1, 6),
                pause_us - early_us + timing.command_us - stopping.busy_us,
            ),
            self._until("listening for a reply", self._rx_ma, self.code_us(work.on_air), listening_us),
            Phase("finding none", self._rx_ma, self.code_us(work.finding_none, 2, 9)),
            *self._end(self.code_us(work.after_silence, 2, 9)),
        ]

    def ack_gap_us(self, data: Packet) -> Figure:
        return self._timing.ack_gap_us + (data.length - DATA_BYTES) * self._timing.unload_byte / 16

    def pause_us(self, data: Packet) -> Figure:
        """The pause before this data packet. Packets state it in whole units of PAUSE_UNIT_US, rounded down."""
        exact_us = self._timing.pause_us + (data.length - DATA_BYTES) * self._timing.pause_byte / 16
        return np.minimum(exact_us - PAUSE_UNIT_US / 2, 255 * PAUSE_UNIT_US)

    def _start(self, waking_work: int, lead_us: Figure, preparing_us: Figure) -> list[Phase]:
        """`lead_us` is the margin before the first command, and `preparing_us` what the slot does in it."""
        # The clock reads half a step behind on average, so the sleep ends that much later.
        awake_us = self._timing.wake_us + 1.5 * self.step_us + _WHOLE_MS_US - self.code_us(self.work.before_sleep)
        aligning_us = max(0.0, self.step_us - _USUAL_STEP_US) / 2
        waking = Phase("waking", 0.0, self.waking_us + self.code_us(waking_work, 1, 3) + aligning_us)
        crystal_us = max(0.0, self._timing.radio_wake_us - float(self.code_us(self._slot.waking_work)))
        crystal = Phase("the radio's crystal starting", self._idle_ma, 0.0, crystal_us)
        busy_us = self.code_us(0, _SETUP_TRANSACTIONS - 1, _SETUP_SPI_BYTES) + preparing_us
        left_us = awake_us + lead_us + self._timing.command_us - waking.busy_us - crystal_us
        return [waking, crystal, self._until("getting ready", self._idle_ma, busy_us, left_us)]

    def _until_the_ack(self, data: Packet, listening_us: Figure) -> list[Phase]:
        """A data packet, the gap, and listening for so long past the ACK's planned moment."""
        timing, work, gap_us = self._timing, self.work, self.ack_gap_us(data)
        early_us = timing.listen_us + gap_us / 128 + _FLAG_US
        stopping = self._stopping(work.stopping)
        return [
            *self._transmission("data", data),
            stopping,
            self._until(
                "gap before the ACK",
                self._idle_ma,
                self.code_us(work.before_ack, 1, 6),
                gap_us - early_us + timing.command_us - stopping.busy_us,
            ),
            self._air("listening for the ACK", self._rx_ma, early_us + listening_us),
        ]

    def _ack_unloading(self, ack: Packet) -> list[Phase]:
        return [
            self._stopping(self.work.stopping_receiver),
            Phase("unloading the ACK", self._idle_ma, self.code_us(self._price_work) + self._unloading_us(ack)),
        ]

    def _end(self, busy_us: Figure) -> list[Phase]:
        return [
            Phase("finishing", self._idle_ma, busy_us),
            Phase("going to sleep", 0.0, self.code_us(self.work.to_next_sleep)),
        ]

    def _transmission(self, what: str, packet: Packet) -> list[Phase]:
        return [
            self._keying(),
            self._air(f"sending {what}", packet.tx_ma, self._slot.ramp_us + packet.airtime_us),
        ]

    def _keying(self) -> Phase:
        """A radio that needs no keying only makes the wait before it longer, which already ends in a spin."""
        key_us, is_busy = self._timing.key_us, self._slot.keys_ahead
        return Phase("keying", self._keyed_ma, key_us * is_busy, 0.0, key_us * (not is_busy))

    def _stopping(self, work: int) -> Phase:
        return Phase("stopping", self._keyed_ma, self.code_us(work, 1, 3))

    def _air(self, name: str, radio_ma: Figure, length_us: Figure) -> Phase:
        """A wait for a packet's end, which the radio's interrupt signals."""
        busy_us = self.code_us(self.work.on_air)
        return Phase(name, radio_ma, busy_us, length_us - busy_us)

    def _until(self, name: str, radio_ma: Figure, busy_us: Figure, length_us: Figure) -> Phase:
        """Work, and then a wait for a planned moment. It idles in whole milliseconds, and spins for the rest."""
        wait_us = np.maximum(0.0, length_us - busy_us)
        spinning_us = np.minimum(wait_us, IDLE_US - 500)
        return Phase(name, radio_ma, busy_us + spinning_us, 0.0, wait_us - spinning_us)

    def _loading_us(self, packet: Packet) -> Figure:
        return self._spi_us(2, packet.length + 8) + self._tag_us(packet.length)

    def _unloading_us(self, packet: Packet) -> Figure:
        return self._spi_us(4, packet.length + 18) + self._tag_us(packet.length)

    def _spi_us(self, transactions: int, spi_bytes: Figure) -> Figure:
        more = self._slot.transactions
        return self.code_us(0, transactions + more, spi_bytes + more * _COMMAND_BYTES)

    def _tag_us(self, length: Figure) -> Figure:
        """HMAC hashes three blocks of 64 bytes, and then the context and the packet, padded to whole ones."""
        padded = np.maximum(64, CONTEXT_BYTES + length - TAG_BYTES + 9 + 32 * (np.asarray(length) > BEACON_BYTES))
        return np.asarray((192 + padded) * self._board.hash_byte_us / self._board.cpu_speed)
