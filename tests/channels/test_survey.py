"""A survey of several channels, and the plan that follows from it."""

import numpy as np
import pytest

from motelife.emulator.faults import parse_fault
from motelife.emulator.real.site import Site
from motelife.files.sites.k7 import write_k7
from motelife.files.stored.scenario import load_scenario
from motelife.files.stored.starter import starter_scenario
from motelife.fleet.flashing.region import Region, changed, radio_from, region_changes
from motelife.fleet.survey.levels import trace_of
from motelife.model.gains import channel_gains_db
from tests.channels.traces import BRIDGED, CHAIN, FOUR, traced
from tests.emulator.trials import crash_on_errors
from tests.fleet.test_survey import surveyed
from tests.fleet.virtual import host_of
from tests.planning.real.sites import plan


def survey_of(scenario, folder, *faults):
    with Site(scenario) as site:
        crash_on_errors(site)
        for fault in faults:
            site.inject(parse_fault(fault))
        found = surveyed(host_of(site, folder))
        assert not any(board.chip.rejected for board in site.boards.values())
    return found


def test_each_channel_is_measured_and_planned_for(tmp_path):
    # Little fading, as the errors of a chain's chips add up, and would hide a channel that was taken for another.
    real = traced(BRIDGED, *FOUR, "radio.channel=6", "channel.fading_db=0.5")
    found = survey_of(real, tmp_path)
    assert found.channels == (6, 5, 7, 8) and not found.problems
    away = {channel: trace_of(found, channel)[0] for channel in found.away}
    write_k7(tmp_path / "survey.k7.gz", *trace_of(found), 6, away, found.band)
    starter = starter_scenario(tmp_path / "survey.k7.gz", tmp_path / "site.toml", ["sink=0"])
    (tmp_path / "site.toml").write_text(starter.text)
    scenario = load_scenario(tmp_path / "site.toml")
    assert (scenario.radio.channel, scenario.radio.channels) == (6, found.channels)
    errors_db = []
    for channel, (gains_db, heard) in zip(found.channels, channel_gains_db(scenario), strict=True):
        real_db, really_heard = channel_gains_db(real)[channel - 5]
        assert (heard == really_heard).all()
        errors_db += (gains_db[heard] - real_db[heard]).tolist()
    assert np.abs(errors_db - np.median(errors_db)).max() < 1  # all chips may share an offset
    assert {sent.tx: sent.channels for sent in plan(scenario, "min-energy").transmissions}["3"] == (6, 5, 8)


def test_nothing_is_heard_on_a_jammed_channel(tmp_path):
    found = survey_of(traced(CHAIN[:1], *FOUR), tmp_path, "jam:7@0")
    assert {channel: len(trace_of(found, channel)[0]) for channel in found.away} == {6: 2, 7: 0, 8: 2}


@pytest.mark.parametrize(("channels", "home"), [("[5,6]", 5), ("[5,13]", 13)])
def test_flash_takes_a_list_of_channels(channels, home):
    radio = changed(radio_from({}, "new"), region_changes([f"radio.channels={channels}"]))
    assert (radio.channel, str(Region.of(radio).as_keys()["channels"]).replace(" ", "")) == (home, channels)
    assert Region.of(changed(radio, region_changes(["radio.channels=[7]"]))) == Region(863, 7, 46, 1_000_000)
