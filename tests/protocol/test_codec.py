"""What is encoded is what is decoded, on the console that a board really has."""

import hmac
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from motelife_protocol import schedule
from motelife_protocol.control import messages, serial_framing
from motelife_protocol.link import auth, packets
from motelife_protocol.phy import ofdm
from tests.protocol.exercise import PHY, Chance, filled, sound_schedule

seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)
any_message = st.binary(min_size=1, max_size=serial_framing.MAX_MESSAGE_BYTES)


@seeded
@given(any_message, st.binary(max_size=50))
def test_a_message_survives_a_console_that_prints_and_translates_line_ends(message, stray):
    line = serial_framing.encode(message)

    assert len(line) == serial_framing.framed_bytes(len(message)) and line[:-1].decode().isprintable()
    for ending in (b"\n", b"\r\n", b"\r"):
        assert serial_framing.Decoder().feed(stray + line[:-1] + ending + b"MPY: soft reboot\r\n") == [message]


def test_no_flipped_bit_gets_past_the_checksum():
    line = serial_framing.encode(bytes(range(40)))
    for bit in range(8 * (len(line) - 1)):
        damaged = bytearray(line)
        damaged[bit // 8] ^= 1 << bit % 8

        assert serial_framing.Decoder().feed(bytes(damaged)) == []


def test_the_longest_request_fits_the_nucleos_input_buffer():
    assert serial_framing.framed_bytes(serial_framing.MAX_REQUEST_BYTES) < 260


def test_newer_formats_are_named_and_not_read(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(serial_framing, "VERSION", 2)
        line = serial_framing.encode(b"new")
    decoder = serial_framing.Decoder()

    assert (decoder.feed(line), decoder.newer_version) == ([], 2)
    for version, word in ((1, "older"), (3, "newer")):
        with pytest.raises(ValueError, match=word):
            schedule.Schedule().parse(bytes((version,)) + sound_schedule(Chance(1))[1:], PHY)


SENDER = {"network": 0x0201, "boots": 0x0403, "count": 0x08070605}
LAYOUTS = [
    (
        packets.Header,
        {"kind": 0x24, **SENDER, "sender": 0x0C0B0A09, "epoch": 0x0E0D},
        "24 0102 0304 05060708 090a0b0c 0d0e",
    ),
    (
        packets.Data,
        {"kind": 0x21, **SENDER, "sender": 9, "claim": 10, "stamp": 11, "records": 12, "pause": 13}
        | {"fields_bytes": 14, "fill": 15},
        "21 0102 0304 05060708 0900 0a00 0b000000 0c 0d 0e 0f",
    ),
    (
        packets.Ack,
        {"kind": 0x22, **SENDER, "sender": 9, "flags": 5, "below_dbm": 156, "room": 10}
        | {"offset_us": 11, "own_us": 12, "rate": -2, "age": 13},
        "22 0102 0304 05060708 0900 05 9c 0a 0b000000 0c000000 feff 0d",
    ),
    (
        packets.Beacon,
        {
            "era": 1,
            "slotframe": 2,
            "offset_us": 3,
            "own_us": 4,
            "rate": -5,
            "age": 6,
            "state": 3,
            "next_ms": 8,
            "pause": 9,
            "receipt": 10,
        },
        "00" * 15 + "0100 02000000 03000000 04000000 fbff 06 03 08000000 09 0a",
    ),
]


@pytest.mark.parametrize(("codec", "values", "text"), LAYOUTS, ids=["header", "data", "ack", "beacon"])
def test_packets_have_the_layouts_of_the_protocol_page(codec, values, text):
    expected, found = bytes.fromhex(text), codec()
    written = bytearray(len(expected))

    filled(codec(), **values).write(written)
    found.read(expected)

    assert written == expected and vars(found) == values


@seeded
@given(st.lists(st.integers(0, 2**62), max_size=40), st.binary(max_size=20))
def test_numbers_come_back_with_what_follows_them(numbers, rest):
    assert messages.unpack_numbers(messages.pack_numbers(numbers) + rest) == (numbers, rest)


@seeded
@given(st.dictionaries(st.integers(0, 255), st.binary(max_size=255), max_size=5))
def test_fields_come_back(fields):
    assert packets.read_fields(b"".join(packets.field(*each) for each in fields.items())) == fields


keys, shorts, longs = st.binary(min_size=32, max_size=32), st.integers(0, 2**16 - 1), st.integers(0, 2**32 - 1)


def tag_of(signer, body):
    signer.packet[: len(body)] = body
    signer.sign(len(body))
    return bytes(signer.packet[len(body) : len(body) + 4])


@seeded
@given(keys, st.tuples(shorts, longs, longs, longs, shorts), st.binary(max_size=200))
def test_a_tag_is_standard_hmac_sha256_over_the_context_and_the_packet(key, slot, body):
    signer, (boots, count, _, sender, _) = auth.Signer(key, 204), slot

    signer.bind_to_packet(boots, count, sender)
    context = struct.pack("<HI4xI2x", boots, count, sender)
    assert tag_of(signer, body) == hmac.digest(key, context + body, "sha256")[:4]

    signer.bind_to_slot(*slot)
    assert tag_of(signer, body) == hmac.digest(key, struct.pack("<HIIIH", *slot) + body, "sha256")[:4]
    assert signer.verifies(len(body))
    for index in range(len(slot)):
        signer.bind_to_slot(*(value ^ (at == index) for at, value in enumerate(slot)))
        assert not signer.verifies(len(body))


def test_no_flipped_bit_of_a_packet_or_its_tag_verifies():
    signer = auth.Signer(bytes(range(32)), 24)
    tag_of(signer, bytes(20))
    for bit in range(8 * 24):
        signer.packet[bit // 8] ^= 1 << bit % 8
        assert not signer.verifies(20)
        signer.packet[bit // 8] ^= 1 << bit % 8
    assert signer.verifies(20)


@pytest.mark.parametrize("mcs", range(PHY.sturdiest_mcs, 7))
def test_the_step_within_a_limit_is_the_highest_that_keeps_to_it(mcs):
    for limit in range(-128, 128):
        within = [step for step in range(ofdm.top_step(mcs) + 1) if ofdm.quarter_dbm(mcs, step) <= limit]
        assert ofdm.step_within(mcs, limit) == max(within, default=0)


def test_a_buffer_that_was_used_before_gives_the_same_network():
    buffer = auth.buffer_for_packets(20)
    buffer[:] = b"\xff" * len(buffer)

    assert auth.Signer(bytes(32), 20, buffer).fingerprint == auth.Signer(bytes(32)).fingerprint
