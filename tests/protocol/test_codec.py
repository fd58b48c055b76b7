"""What is encoded is what is decoded, on the console that a board really has."""

import hmac
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from motelife_protocol import schedule
from motelife_protocol.control import messages, serial_framing
from motelife_protocol.link import frames
from motelife_protocol.phy import ofdm
from tests.protocol.exercise import Chance, sound_schedule

seeded = settings(derandomize=True, deadline=None, max_examples=60)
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
    with pytest.raises(ValueError, match="newer"):
        schedule.Schedule(b"\x02" + sound_schedule(Chance(1))[1:])
    assert frames.read_header(struct.pack(frames.HEADER, 2 << 4 | frames.DATA, 0, 0, 0, 0, 0) + bytes(9)) is None


@seeded
@given(st.lists(st.integers(0, 2**62), max_size=40), st.binary(max_size=20))
def test_numbers_come_back_with_what_follows_them(numbers, rest):
    assert messages.unpack_numbers(messages.pack_numbers(numbers) + rest) == (numbers, rest)


@seeded
@given(st.dictionaries(st.integers(0, 255), st.binary(max_size=255), max_size=5))
def test_fields_come_back(fields):
    assert frames.read_fields(b"".join(frames.field(*each) for each in fields.items())) == fields


@seeded
@given(st.binary(min_size=32, max_size=32), st.binary(min_size=10, max_size=10), st.binary(max_size=200))
def test_a_frames_tag_is_standard_hmac_over_its_context_and_itself(key, context, body):
    signer, frame = frames.Signer(key), memoryview(bytearray(body + bytes(frames.TAG_BYTES)))

    signer.sign(frame, context)

    assert frame[len(body) :] == hmac.digest(key, context + body, "sha256")[: frames.TAG_BYTES]
    assert signer.verifies(frame, context) and not signer.verifies(frame, bytes((context[0] ^ 1,)) + context[1:])


def test_airtime_follows_the_chip_makers_formula():
    expected_us = {127: [21960, 11760, 6600, 4920, 4080, 3240], 32: [6720, 4080, 2760, 2400, 2160, 1920]}
    for length, times_us in expected_us.items():
        assert [ofdm.airtime_us(mcs, length - ofdm.FCS_BYTES) for mcs in range(1, 7)] == times_us
