"""Hosts that were written for version 0.1.0 must keep working. These values are that release's: never change them."""

import pytest

from motelife.emulator.real.site import Site
from motelife.synthetic import chain
from motelife_protocol.control import messages, records, serial_framing, survey

GAUGES = (
    "state boots epoch staged_epoch committed_epoch depth frame frame_ms parent level faded_db queued "
    "queue_short_bytes uptime_s charge_mas predicted_mas battery_mv"
)
COUNTERS = (
    "sampled retries missed_slots lost_queue_full lost_sensor_error oversize_readings withheld sync_losses "
    "radio_faults bad_frames foreign_frames forged_frames replayed_frames duty_blocked lost_mail"
)
RELEASED = {
    messages: {
        "REPLY_FLAG": 0x80, "STATUS": 1, "STAGE": 2, "COMMIT": 3, "READ_SCHEDULE": 4, "READ_NOTE": 5, "WRITE_NOTE": 6,
        "POST": 7, "RECORDS": 8, "RECORDS_TAKEN": 9, "SURVEY": 10, "HEALTH": 11, "JOIN": 12, "SILENT": 13, "CLOCK": 14,
        "STAGE_BODY": "<H8sHH", "COMMIT_BODY": "<HI", "RECORDS_BODY": "<HIBI", "RECORDS_HEADER_BYTES": 14,
        "TAKEN_BODY": "<HI", "NOTE_BODY": "<BI", "CLOCK_BODY": "<HI",
        "NOTES": 3, "MAX_NOTE_BYTES": 32_000, "PIECE_BYTES": 200, "POLL": b"\0\0", "MAX_NAME_BYTES": 160,
        "OK": 0, "PARTIAL": 1, "UNKNOWN": 2, "MALFORMED": 3, "STALE": 4, "REFUSED": 5, "BUSY": 6,
        "IDLE": 0, "SEARCHING": 1, "RUNNING": 2, "GAUGES": tuple(GAUGES.split()), "COUNTERS": tuple(COUNTERS.split()),
        **{name.upper(): index for index, name in enumerate(COUNTERS.split())},
    },
    records: {"LONG": "<BIHII", "SHORT": "<BH", "FOLLOWS": 255, "MAX_PAYLOAD_BYTES": 240, "REPORT": 1 << 29},
    serial_framing: {"VERSION": 1, "MAX_MESSAGE_BYTES": 600, "MAX_REQUEST_BYTES": 180, "WAKE_BYTE": b" "},
    survey: {
        "REQUEST": "<BIH", "GREET": 1, "SOUND": 2, "LISTEN": 3, "READ": 4,
        "TABLE": "<bBH", "ROW": "<IBh", "ROWS_PER_REPLY": 20,
    },
}  # fmt: skip

# Requests to a node without a plan, and the released firmware's replies.
CONVERSATION = [
    ("05 01 00 00000000", "85 01 00"),  # READ_NOTE
    ("06 02 01 00000000 616263", "86 02 00"),  # WRITE_NOTE
    ("06 03 01 03000000 6465", "86 03 00"),
    ("05 04 01 01000000", "85 04 00 62636465"),
    ("04 05 0000", "84 05 00"),  # READ_SCHEDULE
    ("02 06 0100 0102030405060708 6400 0a00 ffff", "82 06 01"),  # STAGE
    ("02 07 0000 0102030405060708 6400 0a00 ffff", "82 07 04 0000"),
    ("03 08 0100 00000000", "83 08 05" + b"it has not staged that plan".hex()),  # COMMIT
    ("07 09 01 78563412 0101", "87 09 00"),  # POST
    ("07 0a 00", "87 0a 03"),
    ("0a 0b 01 07000000 0000", "8a 0b 00 31"),  # SURVEY
    ("0f 0c", "8f 0c 02"),
]


@pytest.mark.parametrize("module", RELEASED, ids=lambda module: module.__name__.rpartition(".")[2])
def test_numbers_and_layouts_are_the_released_ones(module):
    assert {name: getattr(module, name) for name in RELEASED[module]} == RELEASED[module]


def test_encoders_give_the_released_bytes():
    assert serial_framing.encode(b"\x01\x07") == b"#AQEHxxf8eQ==\n"
    assert messages.downlink_message([1, 0x12345678], b"\x01\x07").hex() == "0201000000785634120107"
    assert messages.pack_numbers([0, 127, 128, 1 << 21]).hex() == "04007f800180808001"
    assert records.address_of("1") == 0x03DCEFB7


@pytest.fixture
def ask():
    with Site(chain(1), on_bench=True) as site:
        site.power_off("0")
        site.run_for(10)

        def reply_to(request):
            site.boards["1"].host_write(serial_framing.encode(bytes.fromhex(request)))
            site.run_for(1)
            (reply,) = serial_framing.Decoder().feed(site.boards["1"].host_read())
            return reply

        yield reply_to


def test_a_node_replies_as_the_released_one_did(ask):
    assert [ask(request) for request, _ in CONVERSATION] == [bytes.fromhex(reply) for _, reply in CONVERSATION]
    clock = ask("0e 0d")
    assert clock[:5].hex() == "8e0d000100" and len(clock) == 9
    assert 12_000 < int.from_bytes(clock[5:], "little") < 23_000


def test_a_status_has_the_released_numbers_first(ask):
    reply = ask("01 01")
    numbers, name = messages.unpack_numbers(reply[19:])

    assert reply[:19].hex() == "810100" + "aacdd55ce4ba4389" + "00" * 8 and name == b"1"
    assert numbers[:13] == [0, 1] + [0] * 11 and numbers[16] > 2000
    assert numbers[17:] == [0] * 15 + [2] + [0] * (len(messages.EXTRAS) - 1)
