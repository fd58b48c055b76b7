"""Plans for several channels."""

import pytest

from motelife import synthetic
from motelife.errors import InfeasibleError
from motelife.files.stored.plan import load_plan, save_plan
from motelife.planning.planner import check_plan
from motelife.planning.real.check import timetable_of
from motelife.planning.real.network.arrays import network_of
from motelife.planning.real.network.failures import Backup
from motelife_protocol.phy.ofdm import MrOfdm
from tests.channels.traces import BRIDGED, CHAIN, FOUR, traced, traced_plan
from tests.planning.real.sites import plan
from tests.planning.real.test_check import problems, with_link

TOGETHER = ((("3", "2"), ("1", "0")), (("2", "1"),))


def by_sender(made):
    return {sent.tx: sent for sent in made.transmissions}


def test_a_hopping_link_keeps_its_margin_on_its_weakest_channel(tmp_path):
    made = traced_plan(CHAIN, *FOUR)
    for _, child, levels in CHAIN:
        sent = by_sender(made)[child]
        assert (sent.channel, sent.hops, sent.channels) == (0, True, None)
        assert sent.power_dbm + min(levels) - MrOfdm().sensitivity_dbm[sent.mcs] >= 6
    save_plan(made, tmp_path / "plan.json")
    assert check_plan(load_plan(tmp_path / "plan.json")) == []


def test_a_plan_for_one_channel_names_none():
    assert {"channel", "hops"}.isdisjoint(plan(synthetic.chain(1), "min-energy").document()["slots"][0][0])


def test_retries_are_the_mean_over_the_channels():
    def drain_ma(*levels):
        made = plan(traced([("0", "1", levels)], *FOUR, "channel.fade_margin_db=0"), "min-energy")
        assert (made.transmissions[0].mcs, made.transmissions[0].power_dbm) == (1, 11.5)
        return made.nodes["1"].drain_ma["sending"]

    none, one, two = (drain_ma(*[-124] * (1 + more), *[-100] * (3 - more)) for more in range(3))
    assert one > 1.05 * none
    assert two - one == pytest.approx(one - none, rel=0.02)


def test_without_hopping_each_link_has_its_best_channel_and_lives_longer():
    made = traced_plan(CHAIN, *FOUR, "radio.hopping=false")
    assert {tx: (sent.channel, sent.hops) for tx, sent in by_sender(made).items()} == {
        "1": (8, False),
        "2": (6, False),
        "3": (6, False),
    }
    assert made.lifetime > traced_plan(CHAIN, *FOUR).lifetime


def test_a_link_hops_among_fewer_channels_only_if_nothing_else_connects_its_nodes():
    made = traced_plan(BRIDGED, *FOUR)
    assert by_sender(made)["3"].channels == (5, 6, 8)
    assert "Link 3 → 2 hops among 5, 6, 8" in made.advice[-1]
    assert network_of(made.scenario).channels.catch_up[1:] == pytest.approx([4 / 3, 4 / 3, 3 / 2])
    assert by_sender(traced_plan((*BRIDGED, ("1", "3", (-110,) * 4)), *FOUR))["3"].rx == "1"
    with pytest.raises(InfeasibleError, match="on channel 7, which carries the beacons"):
        traced_plan(BRIDGED, *FOUR, "radio.channel=7")


def test_links_that_would_drown_each_other_share_a_slot_on_different_channels():
    near = (*CHAIN, ("1", "3", (-80,) * 4), ("0", "3", (-80,) * 4))
    with pytest.raises(InfeasibleError, match="cannot share a slot"):
        plan(traced(near, "channel.measured_channels=[11]"), schedule=TOGETHER)
    made = plan(traced(near, *FOUR), schedule=TOGETHER)
    assert [sent.channel for sent in made.slots[0]] == [0, 1]
    assert "SINR" in problems(made, slots=with_link(made, made.slots[0][1], channel=0))


def test_more_channels_carry_a_load_that_one_cannot():
    tables = {"defaults": {"period_s": 0.65, "payload_bytes": 40}, "board": {"serial_bytes_per_s": 200_000}}
    with pytest.raises(InfeasibleError):
        plan(synthetic.field(49, **tables), "min-energy")
    made = plan(synthetic.field(49, radio={"channels": list(range(5, 13))}, **tables), "min-energy")
    assert max(sent.channel for sent in made.transmissions) >= 2


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"channel": 4}, "must hop among channels 5, 6, 7, 8, with an offset below 4"),
        ({"channel": None}, "must hop"),
        ({"channel": 5, "hops": False}, "must hop"),
        ({"channels": (5, 9)}, "must hop"),
    ],
)
def test_check_holds_each_link_to_its_channels(change, words):
    made = traced_plan(CHAIN, *FOUR)
    assert words in problems(made, slots=with_link(made, made.transmissions[0], **change))


def test_no_backup_link_waits_on_one_channel():
    made = plan(
        synthetic.field(4, spacing_m=130, radio={"channels": [5, 6]}, frame={"backup_parents": 1}), "min-energy"
    )
    backup = next(sent for sent in made.transmissions if sent.standby)
    assert "always listen on the same channel" in problems(made, slots=with_link(made, backup, standby=4))
    assert timetable_of(made).routes.with_backups({3: Backup(1, 4)}).standby[-1] == 3
