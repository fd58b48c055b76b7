"""Feeds seeded bytes to every decoder, under either interpreter. Prints how many each accepted, and a digest of it all.

Inputs are noise, sound messages, and sound messages with a few bytes changed, cut or repeated.
"""

import gc
import json
import struct
import sys
from binascii import hexlify
from hashlib import sha256

from motelife_protocol import dual_messages, schedule
from motelife_protocol.control import messages, records, serial_framing
from motelife_protocol.link import frames
from motelife_protocol.phy import ofdm
from motelife_protocol.timing import Timing

SIGNER = frames.Signer(bytes(range(frames.KEY_BYTES)))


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


def sound_frame(chance):
    header = struct.pack(frames.HEADER, frames.VERSION << 4 | 1 + chance.below(6), 1, 2, 3, 4, 5)
    frame = bytearray(header + chance.noise(60) + bytes(frames.TAG_BYTES))
    SIGNER.sign(memoryview(frame), frames.NO_CONTEXT)
    return bytes(frame)


def decode_frame(data):
    frame = memoryview(data)
    bodies = [frames.read_body(layout, frame) for layout in (frames.DATA_BODY, frames.ACK_BODY, frames.BEACON_BODY)]
    header, count = frames.read_header(frame), frames.records_in(frame)
    return header and (header, bodies, count, SIGNER.verifies(frame, frames.NO_CONTEXT))


def sound_fields(chance):
    return b"".join(frames.field(chance.below(8), chance.noise(20)) for _ in range(4))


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


def sound_mail(chance):
    return messages.mail([chance.below(1 << 23) for _ in range(1 + chance.below(5))], b"ab" + chance.noise(20))


def decode_mail(data):
    return messages.is_mail(data) and [messages.hop(data, index) for index in range(data[0])]


def sound_schedule(chance):
    header = {name: 1 + chance.below(200) for name, _ in schedule._FIELDS}
    header.update({"plan_id": b"12345678", "frame_us": 1_000_000, "band": 863, "channel": ofdm.DEFAULT_CHANNEL})
    slots = [schedule.Slot(1 + i, i, i * 9000, 9000, 500, 3, 9, 46, 3, 3, 1, 1, 40) for i in range(3)]
    steering = frames.field(schedule.STEERING, struct.pack(schedule.STEERING_BODY, 9e6, 5e7, 3300, 2400))
    return schedule.encode(header, Timing(), slots, steering * chance.below(2))


def decode_schedule(data):
    try:
        found = schedule.Schedule(data)
    except ValueError:  # its one way to refuse
        return None
    slots = [sorted(found.slot(index).__dict__.items()) for index in range(found.slot_count)]
    return [getattr(found, name) for name, _ in schedule._FIELDS], found.timing.figures(), slots


def sound_prices(chance):
    return dual_messages.encode_frame(1, 2, 3, chance.below(999), [chance.below(999) / 8 for _ in range(4)])


def decode_prices(data):
    header, values = dual_messages.decode_header(data), dual_messages.decode_values(data)
    dual_messages.decode_schedule(data)
    return header and (header, values and [struct.pack("<f", value) for value in values])


DECODERS = {
    "serial": (sound_line, decode_line),
    "frame": (sound_frame, decode_frame),
    "fields": (sound_fields, lambda data: sorted(frames.read_fields(data).items())),
    "records": (sound_records, decode_records),
    "numbers": (sound_numbers, decode_numbers),
    "mail": (sound_mail, decode_mail),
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
