"""Packets on the air: a header, a body by kind, optional fields, and an authentication tag (see auth.py).

Each kind has one codec. A codec is filled in place, since a slot should allocate next to nothing.
"""

from struct import pack_into, unpack_from

TYPE_CHECKING = False
if TYPE_CHECKING:
    Buffer = bytes | bytearray | memoryview

VERSION = 2

# A packet's first byte: the version, then the kind.
DATA = VERSION << 4 | 1  # blocks of readings, from child to parent
ACK = VERSION << 4 | 2  # the parent's acknowledgement, with the time
BEACON = VERSION << 4 | 3  # the time, for nodes that are joining
REPLY = VERSION << 4 | 4  # a joining node's reply to a beacon
DIRECT = VERSION << 4 | 5  # a message that is passed on at once, while no plan is running
PROBE = VERSION << 4 | 6  # a survey's sounding

TAG_BYTES = 4
PAUSE_UNIT_US = 256
SHORT_ADDRESS = 0xFFFF  # in a data slot both ends know each other, so the low half of an address is enough

_HEADER = "<BHHIIH"
HEADER_BYTES = 15
SHORT_HEADER_BYTES = 11  # of data and ACKs: the same, as far as the low half of the sender's address


class Header:
    """The start of every packet but data and ACKs."""

    kind: int
    network: int
    boots: int  # with `count`, the sender's counter, which never repeats
    count: int
    sender: int
    epoch: int  # of the sender's plan

    def read(self, packet: "Buffer") -> None:
        self.kind, self.network, self.boots, self.count, self.sender, self.epoch = unpack_from(_HEADER, packet)

    def write(self, packet: "bytearray | memoryview") -> None:
        pack_into(_HEADER, packet, 0, self.kind, self.network, self.boots, self.count, self.sender, self.epoch)


_DATA = "<BHHIHHIBBBB"
DATA_END = 21  # fields follow, then blocks
DATA_BYTES = DATA_END + TAG_BYTES


class Data:
    kind: int
    network: int
    boots: int
    count: int
    sender: int
    claim: int  # names these blocks, so that the parent knows a repeat. An empty packet asks if they have arrived.
    stamp: int  # the sender's clock at the slot's start, in the units of the blocks' stamps
    records: int  # in the blocks, or 255 for more
    pause: int  # from the ACK's end to the next packet, in PAUSE_UNIT_US; 0 if none follows
    fields_bytes: int
    fill: int  # of the sender's queue, out of 255

    def read(self, packet: "Buffer") -> None:
        (
            self.kind, self.network, self.boots, self.count, self.sender,
            self.claim, self.stamp, self.records, self.pause, self.fields_bytes, self.fill,
        ) = unpack_from(_DATA, packet)  # fmt: skip

    def write(self, packet: "bytearray | memoryview") -> None:
        pack_into(
            _DATA, packet, 0, DATA, self.network, self.boots, self.count, self.sender,
            self.claim, self.stamp, self.records, self.pause, self.fields_bytes, self.fill,
        )  # fmt: skip


_ACK = "<BHHIHBBBIIhB"
ACK_END = 25
ACK_BYTES = ACK_END + TAG_BYTES
TAKEN = 1  # the parent has the blocks of that claim
MESSAGE_WAITS = 2  # a downlink message did not fit, so the child should open its next slot with an empty packet
COLLECTING = 4  # the parent's heap is nearly full, so the child should add a collection's time to its pause
ROOM_UNIT_BYTES = 16


class Ack:
    kind: int
    network: int
    boots: int  # the parent's
    count: int  # of the data packet that this acknowledges
    sender: int
    flags: int
    below_dbm: int  # by how much the data packet's level was below 0 dBm. A signed byte would end at -128.
    room: int  # what the parent's queue can still take, in ROOM_UNIT_BYTES
    offset_us: int  # when the data packet ended: into the slotframe,
    own_us: int  # and on the parent's own crystal
    rate: int  # how much faster the sink's crystal runs than the parent's
    age: int  # slotframes since this time left the sink

    def read(self, packet: "Buffer") -> None:
        (
            self.kind, self.network, self.boots, self.count, self.sender,
            self.flags, self.below_dbm, self.room, self.offset_us, self.own_us, self.rate, self.age,
        ) = unpack_from(_ACK, packet)  # fmt: skip

    def write(self, packet: "bytearray | memoryview") -> None:
        pack_into(
            _ACK, packet, 0, ACK, self.network, self.boots, self.count, self.sender,
            self.flags, self.below_dbm, self.room, self.offset_us, self.own_us, self.rate, self.age,
        )  # fmt: skip


_BEACON = "<HIIIhBBIBB"
BEACON_END = HEADER_BYTES + 24
BEACON_BYTES = BEACON_END + TAG_BYTES


class Beacon:
    """The body, which follows a Header."""

    era: int  # the sink's boot count when it began to count these slotframes
    slotframe: int
    offset_us: int  # when the beacon ends: into the slotframe,
    own_us: int  # and on the sender's own crystal
    rate: int
    age: int
    state: int  # how well the sender knows the time: one of the states below
    next_ms: int  # until its next regular beacon
    pause: int  # from the beacon's end to a reply, in PAUSE_UNIT_US
    receipt: int  # for the last unasked reply: its sender's address XOR its beacon's count, in one byte

    def read(self, packet: "Buffer") -> None:
        (
            self.era, self.slotframe, self.offset_us, self.own_us,
            self.rate, self.age, self.state, self.next_ms, self.pause, self.receipt,
        ) = unpack_from(_BEACON, packet, HEADER_BYTES)  # fmt: skip

    def write(self, packet: "bytearray | memoryview") -> None:
        pack_into(
            _BEACON, packet, HEADER_BYTES, self.era, self.slotframe, self.offset_us, self.own_us,
            self.rate, self.age, self.state, self.next_ms, self.pause, self.receipt,
        )  # fmt: skip


# How well a node knows the time. Each state knows more than the one before.
SEARCHING = 0  # not at all
PHASED = 1  # from a beacon, which could be a replay
TRACKING = 2  # from two, so it also knows how fast the sink's crystal runs
SYNCHRONISED = 3  # from a parent's ACK to a fresh packet
CUT_OFF = 4  # only in a beacon, in place of the state: the sender has had no newer time from the sink lately

# Optional fields are a type, a length and that many bytes. Unknown types are passed over.
DOWNLINK = 1  # a number, then a message on its way down
RECEIPT = 2  # the number of the downlink message that arrived
SWITCH = 3  # the epoch of the next plan and the slotframe in which it starts
SWITCH_BODY = "<HI"
BOOST = 4  # in data, the dB by which the ACK should be sturdier than planned; in the ACK, the dB that it is
PRICE = 5  # in every ACK of a plan with spare links: what one more reading would cost, as a 32-bit float
PRICE_BYTES = 6
MAX_DOWNLINK_BYTES = 160
MAX_FIELDS_BYTES = 200  # in one packet, a downlink message included
MAX_REPLY_BYTES = 200


def field(kind: int, value: bytes) -> bytes:
    return bytes((kind, len(value))) + value


def read_fields(data: "Buffer") -> dict[int, bytes]:
    """The whole fields in `data`; a cut one is dropped."""
    fields = {}
    at = 0
    while at + 2 <= len(data) and at + 2 + data[at + 1] <= len(data):
        end = at + 2 + data[at + 1]
        fields[data[at]] = bytes(data[at + 2 : end])
        at = end
    return fields
