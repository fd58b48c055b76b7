"""The nodes take their backup parents with no help from the host."""

from functools import cache

import pytest

from motelife import synthetic
from motelife.planning.real.energy import costs
from motelife.planning.real.network.arrays import network_of
from motelife_protocol.link.packets import SYNCHRONISED
from motelife_protocol.timing import SPARE_SLOTFRAMES
from tests.emulator.trials import assert_all_arrive, assert_orderly, trial_of
from tests.planning.real.kill_drill import MOMENTS, kill
from tests.planning.real.sites import grid, plan, ring


@cache
def ring_plan(backup_parents=1):
    """The sink's two arms are 1, 2, 3 and 6, 5, 4. Every backup but the tips' leads to the node's own child."""
    return plan(ring(7, frame={"backup_parents": backup_parents}), "min-energy")


@pytest.mark.parametrize("moment", MOMENTS)
def test_a_path_reverses_and_only_the_dead_relays_queue_is_lost(moment):
    with trial_of(ring_plan()) as trial:
        outcome = kill(trial, "1", moment)
    assert outcome.taken > 200
    assert (outcome.lost_elsewhere, outcome.stray_packets) == (0, 0)
    assert outcome.caught_up_slotframes <= 12


def test_without_backups_the_same_death_loses_more():
    with trial_of(ring_plan(0)) as trial:
        outcome = kill(trial, "1", MOMENTS[0], patience_slotframes=3)
    assert outcome.lost_elsewhere >= 0.35 * outcome.taken  # two of the five survivors


def test_a_broken_link_loses_nothing_and_is_taken_back_when_it_mends():
    made = ring_plan()
    breaks_s, mends_s = 1.5 * made.frame_s, 12 * made.frame_s
    with trial_of(made, f"fade:0,1=60@{breaks_s}", f"fade:0,1=-60@{mends_s}") as trial:
        trial.site.run_until(trial.start_s + mends_s)
        assert not trial.readings.missing(trial.start_s + mends_s - 3 * made.frame_s)
        trial.site.run_for(10 * made.frame_s)
        links = [link for name in "123" for link in trial.site.runtime.nodes[name].parts.uplinks.links.values()]
        assert [bool(link.role) for link in links] == [not link.slot.standby for link in links]
        assert_all_arrive(trial, trial.finish(24 * made.frame_s))


def test_listening_for_unused_backups_costs_what_was_predicted():
    made = plan(synthetic.field(6, spacing_m=20, frame={"backup_parents": 1}), "min-energy")
    assert max(sent.standby for sent in made.transmissions) > 1
    with trial_of(made) as trial:
        result = trial.finish(24 * made.frame_s)
        assert_orderly(trial, result)
    phases, backups = costs.phases_of(network_of(made.scenario)), [sent for sent in made.transmissions if sent.standby]
    passing_ma = phases.code_us(phases.work.passing_slot) * phases.awake_ma / made.frame_us
    for name in {sent.rx for sent in backups} - {"0"}:
        # The emulator books the code that passes over a slot to the wake that runs it.
        passes = sum((sent.tx == name) + (sent.rx == name) * (1 - 1 / sent.standby) for sent in backups)
        measured, predicted = result.nodes[name], made.nodes[name]
        assert measured.drain["searching"] == pytest.approx(
            predicted.drain_ma["backups"] - passes * passing_ma, rel=0.05
        )
        assert measured.lifetime == pytest.approx(predicted.lifetime, rel=0.02)


def test_after_two_deaths_no_node_takes_a_cut_off_parents_time_for_the_sinks():
    """Such a node would call its other parents in slots that have drifted."""
    made = plan(grid(3, frame={"backup_parents": 1}))

    def reaching_sink(dead):
        reach = {made.scenario.sink}
        for _ in made.nodes:
            reach |= {sent.tx for sent in made.transmissions if sent.rx in reach} - dead
        return reach

    # The grid is symmetric, so the planner may choose either of two mirrored plans.
    dead = min(({"1", "4"}, {"3", "4"}), key=lambda each: len(reaching_sink(each)))
    reach = reaching_sink(dead)
    stranded = made.nodes.keys() - reach - dead
    assert len(stranded) > 1
    with trial_of(made, *(f"kill:{name}@{made.frame_s}" for name in dead)) as trial:
        trial.site.run_for(12 * made.frame_s)
        for _ in range(50):
            trial.site.run_for(made.frame_s)
            times = [trial.site.runtime.nodes[name].parts.time for name in stranded]
            assert not any(time.state == SYNCHRONISED and time.stale <= SPARE_SLOTFRAMES for time in times)
        assert not trial.judge.outside_slots
