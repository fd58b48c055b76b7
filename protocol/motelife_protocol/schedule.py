"""One node's part of a plan, as the bytes that it receives, stores and runs from."""

import struct
from hashlib import sha256

from motelife_protocol import ofdm
from motelife_protocol.frames import read_fields
from motelife_protocol.timing import MAX_FRAME_S, Timing

VERSION = 1
MAX_SLOTS = 400
SLOT_RAM_BYTES = 48  # what a node needs for each slot: its entry and the link's state
DIGEST_BYTES = 8
WHOLE_SHARE = 4096

SEND = 1
RECEIVE = 2
ANNOUNCE = 3  # the join slot

# Options are fields, as in radio frames.
STEERING = 1  # the battery's usable mAs, the plan's lifetime in s, and the battery's mV when full and when empty
STEERING_BODY = "<ffHH"

# The header's fields in order, each with its struct code. The board's Timing and the options' length follow.
_FIELDS = (
    ("plan_id", "8s"),
    ("address", "I"),
    ("depth", "B"),  # hops to the sink; 0 makes this node the sink
    ("frame_us", "I"),
    ("beacon_every", "B"),  # frames
    ("parent_beacon_us", "I"),  # when the first beacon of the nearest parent starts
    ("period_ms", "I"),  # between readings; 0 for none
    ("sample_ms", "H"),
    ("payload_bytes", "B"),
    ("queue_bytes", "I"),
    ("band", "H"),
    ("channel", "B"),
    ("margin_db", "B"),  # what every link was planned to have above its sensitivity
    ("airtime_us", "I"),  # the most that the duty cycle allows in a frame
    ("awake_ua", "I"),  # the currents from which the node estimates the charge that it has used
    ("sleep_ua", "I"),
    ("rx_ua", "H"),
    ("sample_ua", "I"),
    ("predicted_ua", "I"),
)
_HEADER = "<B" + "".join(code for _, code in _FIELDS) + "6HH"
_HEADER_BYTES = struct.calcsize(_HEADER)
_SLOT = "<BIIIHBBbBBHHB"
_SLOT_BYTES = struct.calcsize(_SLOT)
MAX_BYTES = _HEADER_BYTES + 512 + MAX_SLOTS * _SLOT_BYTES


class Slot:
    """A window of the frame. `mcs` and `step` are what this node sends with, be it data, answers or beacons."""

    def __init__(
        self,
        kind: int,
        peer: int,
        start_us: int,
        length_us: int,
        guard_us: int,
        mcs: int,
        step: int,
        limit_quarter_dbm: int,
        slowest_mcs: int,
        peer_mcs: int,
        share: int,
        room: int,
        tx_ma: int,
    ) -> None:
        self.kind = kind
        self.peer = peer
        self.start_us = start_us
        self.length_us = length_us
        self.guard_us = guard_us
        self.mcs = mcs
        self.step = step
        self.limit_quarter_dbm = limit_quarter_dbm  # louder would harm the slot's other links or break the law
        self.slowest_mcs = slowest_mcs  # slower would not carry the traffic in this window
        self.peer_mcs = peer_mcs
        self.share = share  # of the node's traffic, out of WHOLE_SHARE
        self.room = room  # the readings per frame that the window is sized for
        self.tx_ma = tx_ma


class Schedule:
    """Raises ValueError for bytes that are not a schedule that this firmware can run safely."""

    plan_id: bytes
    address: int
    depth: int
    frame_us: int
    beacon_every: int
    parent_beacon_us: int
    period_ms: int
    sample_ms: int
    payload_bytes: int
    queue_bytes: int
    band: int
    channel: int
    margin_db: int
    airtime_us: int
    awake_ua: int
    sleep_ua: int
    rx_ua: int
    sample_ua: int
    predicted_ua: int

    def __init__(self, data: bytes) -> None:
        if data and data[0] > VERSION:
            raise ValueError("the schedule's format is newer than this firmware")
        if not _HEADER_BYTES <= len(data) <= MAX_BYTES or data[0] != VERSION:
            raise ValueError("not a schedule")
        values = struct.unpack_from(_HEADER, data)
        for i, (name, _) in enumerate(_FIELDS):
            setattr(self, name, values[i + 1])
        self.data = data
        self.timing = Timing(*values[-7:-1])
        self._slots_at: int = _HEADER_BYTES + values[-1]
        self.options = read_fields(data[_HEADER_BYTES : self._slots_at])
        self.slot_count, extra = divmod(len(data) - self._slots_at, _SLOT_BYTES)
        sound = self.slot_count > 0 and not extra and self.beacon_every and self.frame_us <= MAX_FRAME_S * 1_000_000
        if STEERING in self.options:
            sound = sound and _is_sound_steering(self.options[STEERING])
        if not sound or ofdm.channel_problem(self.band, self.channel):
            raise ValueError("the schedule's header is unsound")
        free_us = 0
        for i in range(self.slot_count):
            slot = self.slot(i)
            if not (
                SEND <= slot.kind <= ANNOUNCE
                and 1 <= slot.slowest_mcs <= slot.mcs <= 6
                and 1 <= slot.peer_mcs <= 6
                and slot.step <= ofdm.top_step(slot.mcs)
                and ofdm.quarter_dbm(slot.mcs, slot.step) <= slot.limit_quarter_dbm
                and 2 * slot.guard_us < slot.length_us
                and free_us <= slot.start_us <= self.frame_us - slot.length_us
            ):
                raise ValueError("slot %d is unsound" % i)
            free_us = slot.start_us + slot.length_us

    def slot(self, index: int) -> Slot:
        """Slots stay packed until they are needed: a sink may have hundreds."""
        return Slot(*struct.unpack_from(_SLOT, self.data, self._slots_at + index * _SLOT_BYTES))


def _is_sound_steering(option: bytes) -> bool:
    if len(option) != struct.calcsize(STEERING_BODY):
        return False
    usable_mas, lifetime_s, full_mv, empty_mv = struct.unpack(STEERING_BODY, option)
    return bool(1e-3 < usable_mas < 1e15 and 0 < lifetime_s < 1e15 and full_mv > empty_mv)


def encode(header: "dict[str, int | bytes]", timing: Timing, slots: list[Slot], options: bytes = b"") -> bytes:
    """`header` has a value for each of Schedule's fields, and `slots` are in the order of time."""
    values = [header[name] for name, _ in _FIELDS] + list(timing.figures()) + [len(options)]
    data = struct.pack(_HEADER, VERSION, *values) + options
    for s in slots:
        setting = (s.mcs, s.step, s.limit_quarter_dbm, s.slowest_mcs, s.peer_mcs, s.share, s.room, s.tx_ma)
        data += struct.pack(_SLOT, s.kind, s.peer, s.start_us, s.length_us, s.guard_us, *setting)
    return data


def digest(data: "bytes | bytearray") -> bytes:
    return sha256(data).digest()[:DIGEST_BYTES]
