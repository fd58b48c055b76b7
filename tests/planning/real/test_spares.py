"""Spare links let load leave a weak relay."""

from collections import Counter

import pytest

from motelife import synthetic
from motelife.files.stored.scenario import with_overrides
from tests.planning.real.sites import plan, schedule_of, with_battery


@pytest.fixture(scope="module")
def spared(relayed):
    return plan(with_overrides(relayed.scenario, ["frame.spare_links=1"]))


def test_spares_carry_nothing_but_are_paid_for(relayed, spared):
    spares = [sent for sent in spared.transmissions if sent.packets == 0]
    assert spares
    assert 0.8 * relayed.lifetime < spared.lifetime < relayed.lifetime
    assert spared.advice[-1].startswith("Spare links:")


def test_every_window_has_room_for_all_that_its_sender_has(spared):
    load = Counter()
    for sent in spared.transmissions:
        load[sent.tx] += sent.packets
    for sent in spared.transmissions:
        assert sent.max_packets >= load[sent.tx] - 1e-6
        onward = [each for each in spared.transmissions if each.tx == sent.rx]
        assert all(each.start_us > sent.start_us for each in onward)
        assert all(each.max_packets >= each.packets + load[sent.tx] - sent.packets - 1e-6 for each in onward)


def test_solving_again_with_a_weak_relay_wins_much_of_its_life_back(spared):
    received = Counter()
    for sent in spared.transmissions:
        received[sent.rx] += sent.packets * (sent.rx != "0")
    relay = max(received, key=received.get)
    again = plan(with_battery(spared.scenario, relay, 1250), schedule=schedule_of(spared))
    assert again.lifetime > 1.3 * spared.nodes[relay].lifetime / 2


def test_no_spare_is_added_where_there_is_no_other_way():
    made = plan(synthetic.chain(3, frame={"spare_links": 2}))
    assert len(made.transmissions) == 3
    assert made.advice[-1].startswith("No spare link")
