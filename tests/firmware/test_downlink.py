"""The host's messages on their way down, and word of the next plan."""

import struct
from types import SimpleNamespace

import pytest

from motelife_firmware.control.downlink import Downlink
from motelife_firmware.control.inbox import BY_DOWNLINK, Inbox
from motelife_firmware.control.plans import Plans
from motelife_protocol.control.messages import POLL, downlink_message
from motelife_protocol.link.packets import DOWNLINK, RECEIPT, SWITCH, SYNCHRONISED, TRACKING, read_fields

HERE, CHILD, STRANGER = 10, 20, 30
REQUEST = b"\x01\x07"
REPORTS = SimpleNamespace(send=object())


def downlink_at(address=HERE, inbox=None, state=SYNCHRONISED):
    children = SimpleNamespace(is_heard=lambda address: address == CHILD)
    time, garbage = SimpleNamespace(state=state, slotframe_ms=60_000, beacon_gap_s=60), SimpleNamespace(made_bytes=0)
    return Downlink(time, Plans(), children, inbox or Inbox(), REPORTS, garbage, address)


def hand_down(parent, child, address):
    receipt = child.take(read_fields(parent.first_for(address).field()))
    parent.confirm(address, read_fields(receipt)[RECEIPT][0])


def test_a_message_goes_hop_by_hop_to_its_receivers_inbox():
    inbox = Inbox()
    sink, relay, leaf = downlink_at(1), downlink_at(HERE), downlink_at(CHILD, inbox)
    sink.put(downlink_message([HERE, CHILD], REQUEST))
    assert sink.first_for(CHILD) is None

    hand_down(sink, relay, HERE)
    hand_down(relay, leaf, CHILD)

    assert inbox.waiting == [(REQUEST, REPORTS.send, BY_DOWNLINK)]
    assert sink.messages == relay.messages == leaf.messages == []


@pytest.mark.parametrize("route", [[HERE], [HERE, CHILD]])
def test_a_repeat_is_held_once_and_a_full_node_gives_no_receipt(route):
    inbox = Inbox()
    downlink = downlink_at(inbox=inbox)

    def take(number):
        return downlink.take({DOWNLINK: b"\x09" + downlink_message(route, bytes((1, number)) + bytes(100))})

    receipts = [take(number // 2) for number in range(100)]

    held = len(inbox.waiting + downlink.messages)
    assert 0 < held < 24 and receipts == [bytes((RECEIPT, 1, 9))] * 2 * held + [b""] * (100 - 2 * held)


@pytest.mark.parametrize(
    "value",
    [
        b"",
        b"\x01",
        b"\x01\x00ab",
        b"\x01" + downlink_message([HERE], b"a"),
        b"\x01" + downlink_message([CHILD], REQUEST),
    ],
)
def test_a_message_that_is_cut_or_for_another_node_is_passed_over(value):
    inbox = Inbox()
    downlink = downlink_at(inbox=inbox)

    assert (downlink.take({DOWNLINK: value}), downlink.messages, inbox.waiting) == (b"", [], [])


def test_a_repeated_receipt_does_not_remove_the_next_message():
    downlink = downlink_at()
    for number in range(300):  # the numbers wrap
        downlink.put(downlink_message([CHILD], REQUEST + b"%d" % number))
        if number:
            first = downlink.first_for(CHILD).field()[2]
            for address in (STRANGER, CHILD, CHILD):
                downlink.confirm(address, first)

        assert [message.routed[7:] for message in downlink.messages] == [b"%d" % number]


@pytest.mark.parametrize(("state", "epoch", "expected"), [(SYNCHRONISED, 5, 5), (SYNCHRONISED, 4, 0), (TRACKING, 5, 0)])
def test_only_a_synchronised_node_passes_on_a_switch_and_only_to_a_newer_epoch(state, epoch, expected):
    downlink, fields = downlink_at(state=state), {SWITCH: struct.pack("<HI", epoch, 900)}
    downlink.plans.epoch = 4

    downlink.take(fields)

    assert downlink.plans.next_epoch == expected
    assert read_fields(downlink.plans.switch_field) == (fields if expected else {})


def test_beacons_carry_only_a_last_hop_that_no_ack_reaches_and_give_up_after_two_regular_ones():
    downlink = downlink_at()
    for route in ([CHILD], [STRANGER, CHILD], [STRANGER]):
        downlink.put(downlink_message(route, REQUEST))

    for is_regular in (False, True, False, False, True):
        assert downlink.for_beacon().routed == downlink_message([STRANGER], REQUEST)
        downlink.sent_in_beacon(downlink.for_beacon(), False, is_regular)

    assert downlink.for_beacon() is None and len(downlink.messages) == 2


def test_a_joining_node_that_took_a_request_is_polled_once_for_its_reply():
    downlink = downlink_at()
    downlink.put(downlink_message([STRANGER], REQUEST))

    downlink.sent_in_beacon(downlink.for_beacon(), True, True)
    assert downlink.for_beacon().routed == downlink_message([STRANGER], POLL)
    downlink.sent_in_beacon(downlink.for_beacon(), True, True)
    assert downlink.messages == []


def test_messages_expire_sooner_behind_a_silent_child():
    downlink = downlink_at()
    for route in ([CHILD], [STRANGER, CHILD], [STRANGER]):
        downlink.put(downlink_message(route, REQUEST))

    lost = {slotframe: count for slotframe in range(1, 40) if (count := downlink.expire())}

    assert lost == {4: 1, 16: 1} and [message.routed for message in downlink.messages] == [
        downlink_message([STRANGER], REQUEST)
    ]
