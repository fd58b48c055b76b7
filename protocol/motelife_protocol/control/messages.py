"""What host and node say to each other, over serial, or over the air as downlink messages and reports.

A request is a kind, a number and arguments. Its reply is the kind with REPLY_FLAG set, the same number, a result and
data. Events, which a node sends unasked, are replies with the number 0.
"""

import struct

REPLY_FLAG = 0x80

STATUS = 1  # -> status. Over serial, the network's fingerprint comes before it and the node's id after it.
STAGE = 2  # STAGE_BODY and a piece of a schedule -> PARTIAL, or OK and its digest once it is whole and stored
COMMIT = 3  # COMMIT_BODY -> the slotframe in which the staged plan starts. Serial only.
READ_SCHEDULE = 4  # offset -> a piece of the running schedule. Serial only.
READ_NOTE = 5  # NOTE_BODY -> a piece of a file that the host keeps on the sink. Serial only.
WRITE_NOTE = 6  # NOTE_BODY and the next piece; offset 0 starts the file afresh. Serial only.
POST = 7  # a downlink message for the sink to send down. Serial only.
RECORDS = 8  # from the sink: RECORDS_BODY and records
RECORDS_TAKEN = 9  # from the host: TAKEN_BODY, or nothing to have all that is unacknowledged again at once
SURVEY = 10  # see motelife_protocol.control.survey
HEALTH = 11  # event: status
JOIN = 12  # event: a node is looking for the network; the neighbour's address, then its own id
SILENT = 13  # event: the address of a child that has stopped sending
CLOCK = 14  # -> CLOCK_BODY. Serial only.
# These come only over the air. See motelife_protocol.control.user_code.
TICKET = 15  # -> a ticket
COMMAND = 16  # -> what the user's `command` returned
CODE_PIECE = 17  # a piece of an update -> PARTIAL
INSTALL = 18  # the update's tag

STAGE_BODY = "<H8sHH"  # epoch, the schedule's digest, its length, this piece's offset
COMMIT_BODY = "<HI"  # epoch; for the sink the slotframes to wait, for others the one that the sink's reply named
# The sink's boot count, the number since then of the oldest record that it holds, how many this message skips, its ms.
RECORDS_BODY = "<HIBI"
RECORDS_HEADER_BYTES = 14  # of the whole message, before its records
WINDOW_RECORDS = 96  # the most in one message; with this many unconfirmed, the sink waits for the host
TAKEN_BODY = "<HI"  # the sink's boot count, and the number of the first record that the host lacks
NOTE_BODY = "<BI"  # which note, and an offset
CLOCK_BODY = "<HI"  # the node's boot count, and its ms since then, which wrap at 2^30
NOTES = 3
MAX_NOTE_BYTES = 32_000
PIECE_BYTES = 200  # of what is read back; a shorter piece is the last
POLL = b"\0\0"  # an empty request, which lets a joining node send the reply that it holds
MAX_NAME_BYTES = 160  # of an id that goes over the air

OK = 0
PARTIAL = 1
UNKNOWN = 2  # the firmware does not know this request
MALFORMED = 3
STALE = 4  # the epoch is not newer than the node's, which follows; or the ticket is not its present one
REFUSED = 5  # the reason follows, as text
BUSY = 6
EXPIRED = 7

# A node's states.
IDLE = 0  # no schedule
SEARCHING = 1  # a schedule, but no time that a parent has confirmed
RUNNING = 2

# A status is the running plan's id, then these gauges and counters as `pack_numbers` packs them.
GAUGES = (
    "state",
    "boots",
    "epoch",
    "staged_epoch",
    "committed_epoch",
    "depth",
    "frame",
    "frame_ms",
    "parent",
    "level",  # of the last packet at the parent, in dB below 0 dBm
    "faded_db",  # by how much that link has had to be strengthened
    "queued",
    "queue_short_bytes",  # by how much its heap fell short of the queue that the plan assumes
    "uptime_s",
    "charge_mas",
    "predicted_mas",
    "battery_mv",
)
COUNTERS = (
    "sampled",
    "retries",
    "missed_slots",
    "lost_queue_full",
    "lost_sensor_error",
    "oversize_readings",
    "withheld",
    "sync_losses",
    "radio_faults",
    "bad_frames",
    "foreign_frames",
    "forged_frames",
    "replayed_frames",
    "duty_blocked",
    "lost_mail",
)
FIRMWARE_VERSION = 2
# These numbers follow the counters. A status without them is from firmware version 1.
EXTRAS = (
    "firmware",
    "late_slot_start",
    "late_first_packet",
    "late_ack",
    "late_ack_listen",
    "late_beacon",
    "late_reply",
    "node_errors",
    "sensor_set_aside",
    "power_cut",
    "earlier_mas",
    "before_plan_mas",
    "before_cut_mas",
    "code",
    "code_fault",
)
SAMPLED = 0
RETRIES = 1
MISSED_SLOTS = 2
LOST_QUEUE_FULL = 3
LOST_SENSOR_ERROR = 4
OVERSIZE_READINGS = 5
WITHHELD = 6
SYNC_LOSSES = 7
RADIO_FAULTS = 8
BAD_FRAMES = 9
FOREIGN_FRAMES = 10
FORGED_FRAMES = 11
REPLAYED_FRAMES = 12
DUTY_BLOCKED = 13
LOST_MAIL = 14
LATE_SLOT_START = 15
LATE_FIRST_PACKET = 16
LATE_ACK = 17
LATE_ACK_LISTEN = 18
LATE_BEACON = 19
LATE_REPLY = 20
NODE_ERRORS = 21
SENSOR_SET_ASIDE = 22  # 0, READ_RAISES or READ_HANGS
POWER_CUT = 23  # since the running plan started: 0, SAME_VOLTAGE, or the mV at power-on if that was higher
EARLIER_MAS = 24  # the charge used from power-on to this boot
BEFORE_PLAN_MAS = 25  # and from power-on to the running plan's start, if that came later
BEFORE_CUT_MAS = 26  # the charge used under the running plan before power-on
# A health report has these two only if there is a fault, as each byte costs charge.
CODE = 27  # the version of the user's code
CODE_FAULT = 28  # why the node went back from its last update, or 0
COUNTER_COUNT = 29
TYPICAL_HEALTH_BYTES = 69  # for the planner's budget

READ_RAISES = 1
READ_HANGS = 2
SAME_VOLTAGE = 1


def pack_numbers(numbers: list[int]) -> bytes:
    """A count, then seven bits to a byte: most counters stay at zero, and each byte costs charge."""
    packed = bytearray((len(numbers),))
    for number in numbers:
        while number > 127:
            packed.append(number & 127 | 128)
            number >>= 7
        packed.append(number)
    return bytes(packed)


def unpack_numbers(data: bytes) -> tuple[list[int], bytes]:
    """The numbers that are whole, and whatever follows them."""
    numbers: list[int] = []
    number = shift = 0
    at = 1
    while at < len(data) and len(numbers) < data[0] and shift < 63:
        number |= (data[at] & 127) << shift
        shift += 7
        if data[at] < 128:
            numbers.append(number)
            number = shift = 0
        at += 1
    return numbers, data[at:]


def downlink_message(route: list[int], request: bytes) -> bytes:
    """A request for the last node of `route`, which lists the addresses below the sink."""
    return bytes((len(route),)) + b"".join(struct.pack("<I", address) for address in route) + request


def is_downlink_message(data: bytes) -> bool:
    return len(data) > 0 and data[0] > 0 and len(data) >= 3 + 4 * data[0]


def hop(data: bytes, index: int = 0) -> int:
    """An address on a downlink message's route."""
    address: int = struct.unpack_from("<I", data, 1 + 4 * index)[0]
    return address
