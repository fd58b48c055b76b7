"""The messages of the dual updates: the schedule that a node stores, and the packets that it exchanges.

Numbers are little-endian and floats have 32 bits. Powers are in the radio's own unit, levels in multiples of its
noise, and amounts of data in nats per mean slot. The decoders return None for bytes that they cannot accept.
"""

import struct
from array import array
from binascii import crc32
from math import isfinite

VERSION = 1

# How a node chooses its rates and powers.
PLANNED = 0
FAST = 1
SUBGRADIENT = 2

# Kinds of packet, and the floats that each carries.
DATA = 0  # origin, the slotframe in which it was sensed, and nats, for each piece of data
RATES = 1  # to a receiver: the rate of each slot that the sender has towards it
UP = 2  # to the parent: the subtree's sums, then relayed interference prices
DOWN = 3  # to a child: the network's totals, then relayed interference prices
FEEDBACK = 4  # to a transmitter: the receiver's flow price, then the level that it measured in each of their slots

ROUND_MASK = 0xFFFF
_PACKET_HEADER = "<BHHH"  # version and kind, receiver, sender, round
PACKET_HEADER_BYTES = struct.calcsize(_PACKET_HEADER)

_FIELDS = (
    ("update", "B"),
    ("shannon", "B"),  # 1 for r = log(1 + SINR), 0 for r = log(SINR)
    ("inner_rounds", "B"),  # the subgradient method's rounds for each step of the prices
    ("address", "H"),
    ("parent", "H"),  # in the tree that carries the sums
    ("depth", "H"),  # in that tree; 0 makes this node the sink
    ("height", "H"),  # the greatest depth of any node
    ("node_count", "H"),
    ("send_count", "I"),  # all nodes' transmissions in one slotframe
    ("slotframe_slots", "I"),
    ("interference_price_count", "I"),  # that the node holds; those of its own sends come first
    ("source_nats", "f"),  # per slotframe
    ("queue_nats", "f"),
    ("max_power", "f"),
    ("drain_per_power", "f"),  # (1 + α) over the battery's size; 0 at the sink
    ("circuit_drain", "f"),  # per slotframe, over the battery's size
    ("rate_unit", "f"),  # the change in a rate that changes its power by about its own size
    ("cut_weight", "f"),  # divides the flow price's step on the edge to the parent: the weight of the links across it
)
_TABLES = (
    ("sends", "<IHffff"),  # slot, receiver, nats per unit of rate, gain, planned rate, planned power
    ("listens", "<IH"),  # slot, transmitter
    # The links that a send interferes with: its index, that link's interference price's index, the gain to its receiver
    ("victims", "<IIf"),
    ("children", "<H"),
    ("relays", "<HBI"),  # parent or child, 1 to send it an interference price or 0 to receive one, the price's index
)
_HEADER = "<B" + "".join(code for _, code in _FIELDS) + "I" * len(_TABLES)
_CHECK_BYTES = 4


class DualSchedule:
    """One node's slots, neighbours and cross-gains. `_FIELDS` and `_TABLES` explain the attributes."""

    update: int
    shannon: int
    inner_rounds: int
    address: int
    parent: int
    depth: int
    height: int
    node_count: int
    send_count: int
    slotframe_slots: int
    interference_price_count: int
    source_nats: float
    queue_nats: float
    max_power: float
    drain_per_power: float
    circuit_drain: float
    rate_unit: float
    cut_weight: float
    sends: list[tuple[int, int, float, float, float, float]]
    listens: list[tuple[int, int]]
    victims: list[tuple[int, int, float]]
    children: list[tuple[int]]
    relays: list[tuple[int, int, int]]


def round_ticks(slotframe_slots: int, height: int) -> int:
    """A round's ticks: the data slots, one for rates, one for each level of the tree up and down, and one to finish."""
    return slotframe_slots + 2 * height + 2


def encode_schedule(schedule: DualSchedule) -> bytes:
    fields = [getattr(schedule, name) for name, _ in _FIELDS] + [len(getattr(schedule, name)) for name, _ in _TABLES]
    rows = [struct.pack(layout, *row) for name, layout in _TABLES for row in getattr(schedule, name)]
    body = struct.pack(_HEADER, VERSION, *fields) + b"".join(rows)
    return body + struct.pack("<I", crc32(body))


def decode_schedule(data: bytes) -> "DualSchedule | None":
    offset, end = struct.calcsize(_HEADER), len(data) - _CHECK_BYTES
    if end < offset or data[0] != VERSION or struct.unpack_from("<I", data, end)[0] != crc32(data[:end]):
        return None
    header = struct.unpack_from(_HEADER, data)[1:]
    counts = header[len(_FIELDS) :]
    if offset + sum(count * struct.calcsize(table[1]) for table, count in zip(_TABLES, counts)) != end:
        return None
    schedule = DualSchedule()
    for field, value in zip(_FIELDS, header):
        setattr(schedule, field[0], value)
    sound = _are_magnitudes(header)
    for (name, layout), count in zip(_TABLES, counts):
        size = struct.calcsize(layout)
        rows = [struct.unpack_from(layout, data, offset + i * size) for i in range(count)]
        sound = sound and all(_are_magnitudes(row) for row in rows)
        setattr(schedule, name, rows)
        offset += count * size
    return schedule if sound and _is_consistent(schedule) else None


def _are_magnitudes(values: tuple[float, ...]) -> bool:
    return all(isfinite(value) and value >= 0 for value in values)


def _is_consistent(schedule: DualSchedule) -> bool:
    sends, prices = len(schedule.sends), schedule.interference_price_count
    slots = [send[0] for send in schedule.sends] + [listen[0] for listen in schedule.listens]
    return (
        schedule.update <= SUBGRADIENT
        and schedule.shannon <= 1
        and schedule.depth <= schedule.height
        and min(schedule.inner_rounds, schedule.node_count, schedule.send_count, schedule.cut_weight) >= 1
        and min(schedule.max_power, schedule.rate_unit) > 0
        and len(set(slots)) == len(slots)
        and all(slot < schedule.slotframe_slots for slot in slots)
        and all(send[3] > 0 and send[5] <= schedule.max_power for send in schedule.sends)
        and sends <= prices <= sends + len(schedule.relays)
        and all(send < sends and price < prices for send, price, _ in schedule.victims)
        and all(price < prices and (outward or price >= sends) for _, outward, price in schedule.relays)
    )


def encode_packet(kind: int, receiver: int, sender: int, round_number: int, values: list[float]) -> bytes:
    header = struct.pack(_PACKET_HEADER, VERSION << 4 | kind, receiver, sender, round_number & ROUND_MASK)
    return header + bytes(array("f", values))


def decode_header(packet: bytes) -> "tuple[int, int, int, int] | None":
    """The kind, receiver, sender and round."""
    if len(packet) < PACKET_HEADER_BYTES or packet[0] >> 4 != VERSION or packet[0] & 15 > FEEDBACK:
        return None
    first, receiver, sender, round_number = struct.unpack_from(_PACKET_HEADER, packet)
    return first & 15, receiver, sender, round_number


def decode_values(packet: bytes) -> "tuple[float, ...] | None":
    """A packet's floats, unless any is infinite or not a number."""
    size = len(packet) - PACKET_HEADER_BYTES
    if size < 0 or size % 4:
        return None
    values = struct.unpack_from("<%df" % (size // 4), packet, PACKET_HEADER_BYTES)
    return values if all(map(isfinite, values)) else None
