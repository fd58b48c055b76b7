"""Packets that are forged, altered or replayed change nothing, and are counted."""

import hashlib
import hmac
import struct
from dataclasses import replace

import pytest

from hil_tests.forgery import alter, meddle, replay, sign_with_another_key
from motelife.emulator.real.readings import Readings
from motelife.emulator.real.site import Site
from motelife.model.scenario import RealScenario
from motelife.planning.planner import make_plan
from motelife_protocol.control.messages import FOREIGN_FRAMES
from motelife_protocol.link import packets
from motelife_protocol.link.auth import Signer
from tests.emulator.trials import assert_all_arrive, chain_plan, field_plan, total, trial_of

STEERED = ("frame.spare_links=1", "frame.length_s=30")


def test_the_tag_is_hmac_sha256():
    key, context = bytes(range(32)), (1, 2, 3, 4, 5)
    signer = Signer(key, 12)
    signer.packet[:8] = b"a packet"
    signer.bind_to_slot(*context)
    signer.sign(8)
    assert signer.packet[8:] == hmac.digest(key, struct.pack("<HIIIH", *context) + b"a packet", "sha256")[:4]


ATTACKS = [(alter, "forged_frames"), (sign_with_another_key, "forged_frames"), (replay, "replayed_frames")]


@pytest.mark.parametrize(("forge", "counter"), ATTACKS)
def test_forged_data_and_acks_change_no_reading(forge, counter, radio):
    with trial_of(chain_plan(3, *radio)) as trial:
        swapped = meddle(trial.site, forge, (packets.DATA, packets.ACK), lambda: 0.15)
        result = trial.finish(3600)
    assert_all_arrive(trial, result)
    heard = sum(bool(packet.receivers) for packet in swapped)
    assert 30 < 0.95 * heard <= total(result, counter) <= heard


@pytest.mark.parametrize("forge", [alter, sign_with_another_key, replay])
def test_forged_acks_change_no_clock_price_or_schedule(forge, radio):
    plan = field_plan(6, *radio, *STEERED, method="best")
    with trial_of(plan) as trial:
        share = [0.0]
        swapped = meddle(trial.site, forge, (packets.ACK,), lambda: share[0])
        trial.site.run_for(4 * plan.frame_s)
        nodes = list(trial.site.runtime.nodes.values())

        def state():
            return [
                (n.parts.time.set_at_ms, n.parts.time.rate, n.parts.plans.epoch, dict(n.jobs.steering._offers))
                for n in nodes
            ]

        before, share[0] = state(), 1.0
        trial.site.run_for(2 * plan.frame_s)
        assert state() == before
        assert len(swapped) >= 2 * len(plan.transmissions)


@pytest.mark.parametrize("rebooted", ["0", "1", "2"])
def test_replays_fail_after_a_reboot_too(rebooted, radio):
    """Everything that was on the air in the first minutes comes again, after the node has forgotten it all."""
    plan = chain_plan(2, *radio)
    with trial_of(plan) as trial:
        site, recorded = trial.site, []
        site.medium.observers.append(recorded.append)
        site.run_for(5 * plan.frame_s)
        site.medium.observers.remove(recorded.append)
        site.run_for(3 * plan.frame_s)
        queued = site.runtime.nodes[rebooted].parts.queue.count
        site.power_off(rebooted)
        site.power_on(rebooted)
        shift_us = 1e6 * site.now_s - 1e6 * trial.start_s + 1e6 * plan.frame_s
        for packet in recorded:
            again = replace(packet, start_us=packet.start_us + shift_us, end_us=packet.end_us + shift_us, receivers=[])
            site.timeline.at(again.start_us, lambda each: send_unobserved(site.medium, each), again)
        result = trial.finish(30 * plan.frame_s)
    assert result.duplicates == trial.readings.altered == trial.judge.readings_outside_slots == 0
    assert result.generated - result.delivered <= queued
    assert total(result, "replayed_frames") > 0 or rebooted == "0"  # a new sink listens at other moments


def send_unobserved(medium, packet):
    observers, medium.observers = medium.observers, []
    medium.send(packet)
    medium.observers = observers


def test_two_networks_in_one_place_never_mix(radio):
    ours = chain_plan(2, *radio)
    contents = ours.scenario.model_dump()
    twins = [node | {"id": "b" + node["id"], "y": 3.0} for node in contents["nodes"]]
    theirs = make_plan(RealScenario.model_validate(contents | {"nodes": twins, "sink": "b0"}))
    world = RealScenario.model_validate(contents | {"nodes": [*contents["nodes"], *twins]})
    with Site(world, keys={twin["id"]: hashlib.sha256(b"another").digest() for twin in twins}) as site:
        site.install(ours)
        site.run_for(7)
        site.install(theirs)
        hosts = {sink: Readings(site, sink) for sink in ("0", "b0")}
        site.run_for(1200)
        periods_s = dict.fromkeys(["1", "2", "b1", "b2"], 10.0)
        for sink, members in (("0", {"1", "2"}), ("b0", {"b1", "b2"})):
            fates = hosts[sink].deliveries(periods_s, 400, 1000)
            assert {name: len(fate.latencies_s) for name, fate in fates.items()} == {
                name: 60 * (name in members) for name in periods_s
            }
            assert hosts[sink].altered == 0
        assert site.runtime.nodes["b1"].parts.counters[FOREIGN_FRAMES] > 0
