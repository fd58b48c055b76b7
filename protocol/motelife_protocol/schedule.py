"""One node's part of a plan, as the bytes that it receives, stores and runs from."""

import struct
from hashlib import sha256

from motelife_protocol.link.packets import read_fields
from motelife_protocol.timing import ACTIVE_S, Timing

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_protocol.phy.interface import Phy

VERSION = 2
MAX_SLOTS = 400
MAX_CHANNELS = 16
MAX_SEQUENCES = 16  # of channels, in one schedule
SLOT_RAM_BYTES = 48  # what a node needs for each slot: its entry and the link's state
DIGEST_BYTES = 8
WHOLE_SHARE = 4096

SEND = 1
RECEIVE = 2
ANNOUNCE = 3  # the join slot

# Options are fields, as in packets.
STEERING = 1  # a body, then points
STEERING_BODY = "<fffHH"  # usable mAs, the plan's lifetime in s, the share that is left, a new battery's range of mV
STEERING_BYTES = 16
VOLTAGE_POINT = "<HBB"  # a voltage in mV, and the least and the most charge that may be left at it, in percent
POINT_BYTES = 4
CHANNELS = 2  # the sequences of channels that the links go through. Without it, the only one is the home channel.
SEQUENCE_END = b"\xff"  # between two

# The version and the header's fields, then the figures of the board's Timing, then the length of the options.
_HEADER = "<B8sIBIBIIIHBIHBBBIIIbIIHB12HH"
_HEADER_BYTES = 93
_TIMING_AT = 24
_SLOT = "<BIHIIHBBBbBBHHBBB"
_SLOT_BYTES = 30
_MOST_GUARD_SHIFT = 8
_MAX_OPTIONS_BYTES = 160  # the longest schedule must fit a region of the Nucleo's store
MAX_BYTES = _HEADER_BYTES + _MAX_OPTIONS_BYTES + MAX_SLOTS * _SLOT_BYTES


class Slot:
    """A window of the slotframe. `mcs` and `step` are what this node sends with, be it data, ACKs or beacons."""

    kind: int
    peer: int
    link: int  # the index of this child, parent or join slot. All slots of one link have the same.
    start_us: int
    length_us: int
    guard_us: int
    channel: int  # of a data slot: its sequence's index times 16, plus its offset in that sequence
    mcs: int
    step: int
    limit_quarter_dbm: int  # louder would harm the slot's other links or break the law
    slowest_mcs: int  # slower would not carry the traffic in this window
    peer_mcs: int
    share: int  # of the node's traffic, out of WHOLE_SHARE
    room: int  # the readings per slotframe that the window is sized for
    packets: int  # the data packets that they fill
    tx_ma: int  # for the meter: what sending adds to the awake current
    standby: int  # on a backup link: while it is unused, the parent listens in one slotframe of this many. Else 0.

    def read(self, data: "bytes | memoryview", at: int) -> None:
        (
            self.kind, self.peer, self.link, self.start_us, self.length_us, self.guard_us, self.channel,
            self.mcs, self.step, self.limit_quarter_dbm, self.slowest_mcs, self.peer_mcs,
            self.share, self.room, self.packets, self.tx_ma, self.standby,
        ) = struct.unpack_from(_SLOT, data, at)  # fmt: skip

    def as_bytes(self, guard_shift: int) -> bytes:
        return struct.pack(
            _SLOT, self.kind, self.peer, self.link, self.start_us, self.length_us, self.guard_us >> guard_shift,
            self.channel, self.mcs, self.step, self.limit_quarter_dbm, self.slowest_mcs, self.peer_mcs,
            self.share, self.room, self.packets, self.tx_ma, self.standby,
        )  # fmt: skip


class Schedule:
    plan_id: bytes
    address: int
    depth: int  # hops to the sink; 0 makes this node the sink
    slotframe_ms: int
    beacon_every: int  # slotframes
    parent_beacon_us: int  # when the first beacon of the nearest parent starts
    round_end_us: int  # when the slotframe's first round of beacons ends
    period_ms: int  # between readings; 0 for none
    sample_ms: int
    payload_bytes: int
    queue_bytes: int
    band: int
    mode: int  # the radio's, as in its Phy
    channel: int  # the home channel, of beacons
    margin_db: int  # what every link was planned to have above its sensitivity
    airtime_us: int  # the most that the duty cycle allows in a slotframe
    awake_ua: int  # the currents from which the node estimates the charge that it has used
    sleep_ua: int
    rx_ma: int  # what listening adds to the awake current, or less than zero if the idling processor saves more
    sample_ua: int
    predicted_ua: int
    beacon_gap_s: int  # the longest time between a relay's regular beacons
    guard_shift: int  # guards are stored in units of 2 to this power, in µs
    timing: Timing

    def parse(self, data: "bytes | memoryview", phy: "Phy") -> None:
        """Raises ValueError for bytes that are not a schedule that this firmware can run safely."""
        if data and data[0] != VERSION:
            raise ValueError("the schedule's format is %s than this firmware" % ("older", "newer")[data[0] > VERSION])
        if not _HEADER_BYTES <= len(data) <= MAX_BYTES:
            raise ValueError("not a schedule")
        values = struct.unpack_from(_HEADER, data)
        (
            self.plan_id, self.address, self.depth, self.slotframe_ms, self.beacon_every, self.parent_beacon_us,
            self.round_end_us, self.period_ms, self.sample_ms, self.payload_bytes, self.queue_bytes, self.band,
            self.mode, self.channel, self.margin_db, self.airtime_us, self.awake_ua, self.sleep_ua, self.rx_ma,
            self.sample_ua, self.predicted_ua, self.beacon_gap_s, self.guard_shift,
        ) = values[1:_TIMING_AT]  # fmt: skip
        if self.mode != phy.mode:
            raise ValueError("it was flashed for radio mode %d, and the plan has %d" % (phy.mode, self.mode))
        self.data = data
        self._slots_at: int = _HEADER_BYTES + values[-1]
        self.options = read_fields(data[_HEADER_BYTES : self._slots_at])
        self.sequences = self.options.get(CHANNELS, bytes((self.channel,))).split(SEQUENCE_END)
        self.slot_count, extra = divmod(len(data) - self._slots_at, _SLOT_BYTES)
        if not (
            self.slot_count > 0
            and not extra
            and self.beacon_every
            and all(0 < len(sequence) <= MAX_CHANNELS for sequence in self.sequences)
            and 0 < self.beacon_gap_s <= phy.longest_beacon_gap_s
            and self.slotframe_ms <= 1000 * max(ACTIVE_S, self.beacon_gap_s)
            and self.guard_shift <= _MOST_GUARD_SHIFT
            and values[_TIMING_AT + 1]  # the longest sleep
            and values[-4]  # the size of a block
            and (STEERING not in self.options or _is_sound_steering(self.options[STEERING]))
        ):
            raise ValueError("the schedule's header is unsound")
        self.timing = Timing(*values[_TIMING_AT:-1])
        self.loudest_quarter_dbm = -128
        slot, free_us, active_us = Slot(), 0, 1000 * min(self.slotframe_ms, 1000 * ACTIVE_S)
        for index in range(self.slot_count):
            self.read_slot(index, slot)
            if not (
                SEND <= slot.kind <= ANNOUNCE
                and slot.link < self.slot_count
                and slot.channel >> 4 < len(self.sequences)
                and phy.sturdiest_mcs <= slot.slowest_mcs <= slot.mcs <= phy.fastest_mcs
                and (phy.mcs_in_header or slot.slowest_mcs == slot.mcs)
                and phy.sturdiest_mcs <= slot.peer_mcs <= phy.fastest_mcs
                and slot.step <= phy.top_step(slot.mcs)
                and (quarter_dbm := phy.quarter_dbm(slot.mcs, slot.step)) <= slot.limit_quarter_dbm
                and 2 * slot.guard_us < slot.length_us
                and free_us <= slot.start_us <= active_us - slot.length_us
            ):
                raise ValueError("slot %d is unsound" % index)
            free_us = slot.start_us + slot.length_us
            self.loudest_quarter_dbm = max(self.loudest_quarter_dbm, quarter_dbm)

    def read_slot(self, index: int, into: Slot) -> Slot:
        """Slots stay packed until they are needed: a sink may have hundreds."""
        into.read(self.data, self._slots_at + index * _SLOT_BYTES)
        into.guard_us <<= self.guard_shift
        return into

    def packed_with(self, slots: list[Slot], options: bytes = b"") -> bytes:
        """`slots` are in the order of time."""
        values = (
            VERSION, self.plan_id, self.address, self.depth, self.slotframe_ms, self.beacon_every,
            self.parent_beacon_us, self.round_end_us, self.period_ms, self.sample_ms, self.payload_bytes,
            self.queue_bytes, self.band, self.mode, self.channel, self.margin_db, self.airtime_us, self.awake_ua,
            self.sleep_ua, self.rx_ma, self.sample_ua, self.predicted_ua, self.beacon_gap_s, self.guard_shift,
        )  # fmt: skip
        header = struct.pack(_HEADER, *(values + self.timing.figures + (len(options),)))
        return header + options + b"".join(slot.as_bytes(self.guard_shift) for slot in slots)


def _is_sound_steering(option: bytes) -> bool:
    if len(option) < STEERING_BYTES or len(option) % POINT_BYTES:
        return False
    usable_mas, lifetime_s, left, _, _ = struct.unpack_from(STEERING_BODY, option)
    return bool(1e-3 < usable_mas < 1e15 and 0 < lifetime_s < 1e15 and 0 <= left <= 1)


def slots_within(size_bytes: int) -> int:
    """The most that a schedule of this size is sure to hold."""
    return (size_bytes - _HEADER_BYTES - _MAX_OPTIONS_BYTES) // _SLOT_BYTES


def digest(data: "bytes | bytearray | memoryview") -> bytes:
    return sha256(data).digest()[:DIGEST_BYTES]
