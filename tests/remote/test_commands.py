"""A command runs at most once, and never late. A valve on each node's I2C bus shows what has really run."""

import struct

import pytest

from hil_tests.forgery import alter, meddle, replay, sign_with_another_key
from motelife.errors import InputError
from motelife.fleet.remote.commands import Command, UnsureError, run_commands
from motelife.fleet.remote.tickets import ask_ticket
from motelife.fleet.serial.conversation import Request
from motelife.fleet.serial.wiring import NodeError
from motelife_protocol.control import messages, user_code
from motelife_protocol.link import packets
from tests.emulator.trials import chain_plan
from tests.remote.bench import QUICK, bench_of, returning


@pytest.fixture
def bench(tmp_path):
    with bench_of(chain_plan(2, *QUICK), tmp_path) as bench:
        yield bench


def requesting(*requests):
    """A procedure that returns each one's reply."""
    replies = []
    for request in requests:
        replies.append((yield [request]))
    return replies


def command_for(ticket, data, expires_in_ms=600_000):
    header = struct.pack(user_code.COMMAND_BODY, ticket.boots, ticket.turn, ticket.node_ms + expires_in_ms)
    return Request(messages.COMMAND, header + data)


def test_commands_are_answered_from_five_hops_away_when_a_tenth_of_all_packets_are_lost(tmp_path):
    with bench_of(chain_plan(5), tmp_path) as bench:
        assert bench.plan.nodes["5"].depth == 5
        bench.site.medium.loss = 0.1
        sent = [b"%d" % number for number in range(10)]

        assert [bench.send("5", data) for data in sent] == [b"did " + data for data in sent]
        assert {name: valve.commands for name, valve in bench.valves.items() if valve.commands} == {"5": sent}
        assert bench.status("5").counters["retries"] > 10


def test_the_reply_tells_none_from_empty_and_names_a_failure(bench):
    assert (bench.send("2", b"none"), bench.send("2", b"empty"), bench.send("2", b"")) == (None, b"", b"did ")
    assert str(bench.send("2", b"raise")) == "its command() ran, and failed: ValueError('stuck')"
    for data in (b"text", b"long"):
        assert "must return None or up to 128 bytes" in str(bench.send("2", data))
    bench.assert_runs("2", None, b"old")


def test_what_cannot_be_sent_is_refused_before_anything_is(bench):
    assert bench.send("2", bytes(124)) == b"did " + bytes(124)
    for node, data, words in (("2", bytes(138), "up to 137 bytes"), ("0", b"", "the sink"), ("9", b"", 'no node "9"')):
        with pytest.raises(InputError, match=words):
            bench.send(node, data)
    bench.update(bench.compiled(returning(b"new")), "2")
    assert "has no command(data)" in str(bench.send("2", b"open"))


def test_a_command_whose_reply_is_lost_is_not_run_again(bench):
    def lose_the_reply():
        bench.site.timeline.at(bench.site.timeline.now_us + 1e6, lambda _: queue.drop(queue.count), None)

    queue, bench.valves["2"].on_write = bench.site.runtime.nodes["2"].parts.queue, lose_the_reply
    started_s = bench.site.now_s

    assert bench.send("2", b"open") == b"did open"
    assert bench.valves["2"].commands == [b"open"]
    assert bench.site.now_s - started_s > 9 * bench.plan.frame_s, "the first reply must have been lost"


@pytest.mark.parametrize("data", [b"open", b"hang"], ids=["a power cut", "the watchdog"])
def test_nor_is_one_whose_node_restarts_before_it_can_reply(bench, data):
    if data == b"open":
        later = bench.site.timeline
        bench.valves["2"].on_write = lambda: later.at(later.now_us + 1e6, bench.cut_power, "2")

    outcome = bench.send("2", data)

    assert isinstance(outcome, UnsureError) and "has restarted, and may have run" in str(outcome)
    assert bench.valves["2"].commands == [data]
    bench.assert_runs("2", None, b"old")  # its read() is not to blame


def test_a_replayed_command_changes_nothing_however_late_it_comes(bench):
    first = command_for(bench.converse("2", ask_ticket()), b"open")
    assert [reply.data for reply in bench.converse("2", requesting(first, first))] == [b"\x01did open"] * 2
    assert bench.send("2", b"shut") == b"did shut"
    assert bench.converse("2", requesting(first))[0].result == messages.STALE

    bench.cut_power("2")  # its turn is that of the first command again

    assert bench.converse("2", requesting(first))[0].result == messages.STALE
    assert bench.valves["2"].commands == [b"open", b"shut"]


@pytest.mark.parametrize("forge", [alter, sign_with_another_key, replay])
def test_forged_and_replayed_packets_run_no_command(bench, forge):
    swapped = meddle(bench.site, forge, (packets.ACK, packets.BEACON), lambda: 0.3)
    sent = [b"%d" % number for number in range(8)]

    assert [bench.send("2", data) for data in sent] == [b"did " + data for data in sent]
    bench.log.watch(30 * bench.plan.frame_s)

    assert bench.valves["2"].commands == sent
    assert any(data in packet.data[-6:-4] and len(packet.data) > 44 for packet in swapped for data in sent)


def test_a_command_that_is_held_up_on_its_way_expires_at_the_node(bench):
    ticket = bench.converse("2", ask_ticket())
    bench.log.watch(60)

    assert bench.converse("2", requesting(command_for(ticket, b"late", 60_000)))[0].result == messages.EXPIRED
    assert bench.valves["2"].commands == []


@pytest.mark.parametrize("expiry_s", range(20, 80, 10))
def test_no_command_runs_after_its_time_and_the_host_says_which_did(bench, expiry_s):
    ran_s, started_s = [], bench.site.now_s
    bench.valves["2"].on_write = lambda: ran_s.append(bench.site.now_s)

    outcome = bench.send("2", b"open", expiry_s=expiry_s)
    bench.log.watch(20 * bench.plan.frame_s)

    if outcome == b"did open":
        assert expiry_s > 30 and ran_s[0] - started_s <= expiry_s + 1
    else:
        assert expiry_s < 70 and "not run" in str(outcome) and not ran_s


def test_a_dead_node_holds_up_no_other_nodes_command(bench):
    bench.site.power_off("2")
    waiting = [Command("2", b"a", expiry_s=200), Command("9", b"b"), Command("1", b"c"), Command("1", b"d")]
    waiting.append(Command("1", b"stale", waited_s=3600))
    outcomes = []

    def next_commands(busy):
        ready = list({each.node: each for each in reversed(waiting) if each.node not in busy}.values())
        waiting[:] = [each for each in waiting if each not in ready]
        return ready

    with bench.gateway() as gateway:
        run_commands(gateway, next_commands, lambda command, outcome: outcomes.append((command.data, outcome)))

    assert [data for data, _ in outcomes] == [b"b", b"c", b"d", b"stale", b"a"]
    assert [outcome for _, outcome in outcomes if not isinstance(outcome, NodeError)] == [b"did c", b"did d"]
    assert "has not run" in str(outcomes[-1][1]) and bench.valves["1"].commands == [b"c", b"d"]
