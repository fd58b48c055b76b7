"""Feeds seeded bytes to every decoder, under either interpreter. Prints how many each accepted, and a digest of it all.

Inputs are noise, sound messages, and sound messages with a few bytes changed, cut or repeated.
"""

import gc
import json
import struct
import sys
from binascii import hexlify
from hashlib import sha256

from motelife_firmware.data.queue import Claim, Queue
from motelife_protocol import dual_updates, schedule
from motelife_protocol.control import messages, records, serial_framing
from motelife_protocol.link import auth, blocks, packets
from motelife_protocol.phy import ofdm
from motelife_protocol.timing import Timing

SIGNER = auth.Signer(bytes(range(auth.KEY_BYTES)), 400)
PHY = ofdm.MrOfdm()
CODECS = (
    (packets.Header, packets.HEADER_BYTES),
    (packets.Data, packets.DATA_END),
    (packets.Ack, packets.ACK_END),
    (packets.Beacon, packets.BEACON_END),
)
SCHEDULE_NUMBERS = (
    "address depth beacon_every parent_beacon_us round_end_us period_ms sample_ms payload_bytes queue_bytes "
    "margin_db airtime_us "
    "awake_ua sleep_ua rx_ma sample_ua predicted_ua"
)


class Chance:
    """The same numbers everywhere, which the interpreters' own `random` modules would not give."""

    def __init__(self, seed):
        self._state = seed

    def below(self, bound):
        self._state = (self._state * 1103515245 + 12345) & 0x7FFFFFFF
        return (self._state >> 8) % bound

    def noise(self, most_bytes):
        length, data = self.below(most_bytes + 1), b""
        while len(data) < length:
            data += sha256(struct.pack("<I", self.below(1 << 23))).digest()
        return data[:length]

    def spoilt(self, data):
        for _ in range(self.below(4)):
            at, other = self.below(len(data) + 1), self.below(len(data) + 1)
            edge = (b"\x00", b"\xff", b"\x80", b"\x7f", b"=", b"#", b"\r", b"\n")[self.below(8)]
            replaced = data[:at] + (edge if self.below(2) else bytes((self.below(256),))) + data[at + 1 :]
            data = (replaced, replaced, data[:at], data[:at] + data[other:])[self.below(4)]
        return data


def sound_line(chance):
    return b"".join(chance.noise(9) + serial_framing.encode(b"m" + chance.noise(90)) for _ in range(3))


def decode_line(data):
    whole, in_pieces = serial_framing.Decoder(64), serial_framing.Decoder(64)
    found = whole.feed(data)
    assert found == [message for at in range(0, len(data), 7) for message in in_pieces.feed(data[at : at + 7])]
    return found and (found, whole.damaged, whole.newer_version)


def filled(thing, **values):
    for name, value in values.items():
        setattr(thing, name, value)
    return thing


def sound_packet(chance):
    kind, body = packets.DATA + chance.below(6), chance.noise(60)
    filled(packets.Header(), kind=kind, network=1, boots=2, count=3, sender=4, epoch=5).write(SIGNER.packet)
    end = packets.HEADER_BYTES + len(body)
    SIGNER.packet[packets.HEADER_BYTES : end] = body
    SIGNER.bind_to_slot(1, 2, 3, 4, 5)
    SIGNER.sign(end)
    return bytes(SIGNER.packet[: end + packets.TAG_BYTES])


def decode_packet(data):
    """As a node does: every codec reads the buffer, whatever the packet's length, and then the tag decides."""
    SIGNER.packet[:] = (data + bytes(400))[:400]
    found = []
    for codec, end in CODECS:
        fields, again = codec(), bytearray(end)
        fields.read(SIGNER.packet)
        fields.write(again)
        found.append((sorted(fields.__dict__.items()), again))
    SIGNER.bind_to_slot(1, 2, 3, 4, 5)
    return len(data) >= packets.HEADER_BYTES + packets.TAG_BYTES and (
        found,
        SIGNER.verifies(len(data) - packets.TAG_BYTES),
    )


def sound_blocks(chance):
    data = b""
    for _ in range(4):
        payload, count = chance.noise(20), 1 + chance.below(5)
        seq = chance.below(1 << 20) + (0 if chance.below(4) else blocks.URGENT)
        data += struct.pack(blocks.HEADER, len(payload), count, 0, seq, 7, 1) + (b"ab" + payload) * count
    return data


def decode_blocks(data):
    """A relay's part: admit them, then cut and move them within one buffer, by copies that overlap."""
    queue, first, second, sent = Queue(bytearray(2000)), Claim(), Claim(), []
    queue.begin_receiving()
    queue.receive(memoryview(data))
    count = queue.admit(0)
    for _ in range(3):
        queue.fill_claim(first, 60)
        queue.fill_claim(second, 90)
        queue.release(first)
        if second.size:
            sent.append(without_stamps(queue.claimed(second)))
            queue.remove_claim(second)
        queue.tidy()
    return count and (sent, without_stamps(queue.blocks()))


def without_stamps(data):
    """The Unix port's ticks do not wrap at 2^30, as a board's do."""
    data, at = bytearray(data), 0
    while at < len(data):
        struct.pack_into("<I", data, at + blocks.STAMP_AT, 0)
        at += blocks.HEADER_BYTES + data[at + blocks.COUNT_AT] * (data[at] + blocks.OFFSET_BYTES)
    return data


def sound_fields(chance):
    return b"".join(packets.field(chance.below(8), chance.noise(20)) for _ in range(4))


def sound_records(chance):
    payload = chance.noise(30)
    first = struct.pack(records.LONG, len(payload), 7, 1, chance.below(1 << 20), 90_000) + payload
    return first + (struct.pack(records.SHORT, records.FOLLOWS, 40_000) + payload) * chance.below(4)


def decode_records(data):
    found = list(records.unpack(data))
    assert all(start + size <= len(data) for _, _, _, _, start, size in found)
    return found


def sound_numbers(chance):
    return messages.pack_numbers([chance.below(1 << 23) << chance.below(40) for _ in range(5)]) + chance.noise(5)


def decode_numbers(data):
    numbers, rest = messages.unpack_numbers(data)
    return numbers and (numbers, rest)


def sound_downlink_message(chance):
    return messages.downlink_message(
        [chance.below(1 << 23) for _ in range(1 + chance.below(5))], b"ab" + chance.noise(20)
    )


def decode_downlink_message(data):
    return messages.is_downlink_message(data) and [messages.hop(data, index) for index in range(data[0])]


def sound_schedule(chance, **changes):
    header = filled(schedule.Schedule(), plan_id=b"12345678", slotframe_ms=1000, timing=Timing())
    header.beacon_gap_s, header.guard_shift = 60, 0
    filled(header, band=863, mode=3, channel=ofdm.DEFAULT_CHANNEL)
    for name in SCHEDULE_NUMBERS.split():
        setattr(header, name, 1 + chance.below(127))
    slots = [filled(schedule.Slot(), kind=1 + i, peer=i, link=0, start_us=i * 9000) for i in range(3)]
    for slot in slots:
        filled(slot, length_us=9000, guard_us=500, channel=changes.get("channel", header.channel), mcs=3, step=9)
        filled(slot, limit_quarter_dbm=46, slowest_mcs=3, peer_mcs=3, share=1, room=1, packets=1, tx_ma=40)
        slot.standby = 0
    steering = packets.field(schedule.STEERING, struct.pack(schedule.STEERING_BODY, 9e6, 5e7, 0.5, 3560, 3960))
    return filled(header, **changes).packed_with(slots, steering * chance.below(2))


def decode_schedule(data):
    found = schedule.Schedule()
    try:
        found.parse(data, PHY)
    except ValueError:  # its one way to refuse
        return None
    slots = [sorted(found.read_slot(index, schedule.Slot()).__dict__.items()) for index in range(found.slot_count)]
    header = [getattr(found, name) for name in (SCHEDULE_NUMBERS + " plan_id slotframe_ms band channel").split()]
    return header, sorted(found.timing.__dict__.items()), sorted(found.options.items()), slots


def sound_prices(chance):
    return dual_updates.encode_packet(1, 2, 3, chance.below(999), [chance.below(999) / 8 for _ in range(4)])


def decode_prices(data):
    header, values = dual_updates.decode_header(data), dual_updates.decode_values(data)
    dual_updates.decode_schedule(data)
    return header and (header, values and [struct.pack("<f", value) for value in values])


DECODERS = {
    "serial": (sound_line, decode_line),
    "packet": (sound_packet, decode_packet),
    "blocks": (sound_blocks, decode_blocks),
    "fields": (sound_fields, lambda data: sorted(packets.read_fields(data).items())),
    "records": (sound_records, decode_records),
    "numbers": (sound_numbers, decode_numbers),
    "downlink message": (sound_downlink_message, decode_downlink_message),
    "schedule": (sound_schedule, decode_schedule),
    "prices": (sound_prices, decode_prices),
}


def spelt(value):
    if isinstance(value, (list, tuple)):
        return "(" + ",".join(spelt(each) for each in value) + ")"
    return hexlify(value).decode() if isinstance(value, (bytes, bytearray, memoryview)) else str(value)


def exercise(seed, rounds):
    results = {}
    for name, (make, decode) in DECODERS.items():
        chance, digest, accepted = Chance(seed), sha256(), 0
        for _ in range(rounds):
            data = chance.spoilt(make(chance)) if chance.below(4) else chance.noise(chance.below(300))
            result = decode(data)
            digest.update(data + spelt(result).encode())
            accepted += bool(result)
        results[name] = [accepted, spelt(digest.digest())]
    return results


def growth_bytes(seed, rounds):
    """Of the one decoder that keeps anything between calls. MicroPython only."""
    chance, decoder, used = Chance(seed), serial_framing.Decoder(), []
    for _ in range(2):
        for _ in range(rounds):
            decoder.feed(chance.spoilt(sound_line(chance)) + b"#" + b"A" * chance.below(2000))
        gc.collect()
        used.append(gc.mem_alloc())
    return used[1] - used[0]


if __name__ == "__main__":
    arguments = [int(each) for each in sys.argv[1:]]
    print(json.dumps({"results": exercise(*arguments), "growth_bytes": growth_bytes(*arguments)}))
