"""From a trace and a scenario's keys to each channel's own levels."""

import pytest

from motelife import synthetic
from motelife.errors import InputError
from motelife.files.stored.scenario import with_overrides
from motelife.model.changes import with_only
from motelife.model.gains import channel_gains_db, heard_pairs
from tests.channels.traces import BRIDGED, CHAIN, FOUR, trace_text, traced


def gains_of(scenario, tx, rx):
    return [round(gains_db[tx, rx], 1) if heard[tx, rx] else None for gains_db, heard in channel_gains_db(scenario)]


def with_trace(tmp_path, text, *overrides):
    (tmp_path / "site.k7").write_text(text)
    return with_overrides(synthetic.chain(3), [f"channel.measured={tmp_path / 'site.k7'}", *overrides])


def test_the_traces_channels_stand_for_the_radios_in_order(caplog):
    scenario = traced(BRIDGED, "radio.channels=[9,5,7]", "radio.channel=5", "channel.measured_channels=[26,20,11]")
    assert gains_of(scenario, 0, 1) == [-92, -99, -95]
    assert gains_of(scenario, 3, 2) == [-100, None, -96]
    assert gains_of(traced(CHAIN, "channel.measured_channels=[15]"), 0, 1) == [-104]
    assert not caplog.text


def test_the_first_channel_is_home_unless_another_is_named():
    assert synthetic.chain(1, radio={"channels": [7, 5]}).radio.channel == 7
    assert with_overrides(synthetic.chain(1), ["radio.channels=[7,5]"]).radio.channel == 7
    assert with_overrides(synthetic.chain(1), ["radio.channels=[7,13]"]).radio.channel == 13
    assert synthetic.chain(1, radio={"channels": [7, 5], "channel": 5}).radio.channel == 5


@pytest.mark.parametrize("keys", [(), FOUR[:1]])
def test_planning_from_the_mean_of_many_channels_is_warned_of(keys, caplog):
    assert set(gains_of(traced(CHAIN, *keys), 0, 1)) == {-97.5}
    assert "mean of the trace's 4 channels" in caplog.text and "channel.measured_channels" in caplog.text


def test_a_trace_of_the_radios_own_channels_needs_no_list():
    assert gains_of(traced(CHAIN, "radio.band=915", "radio.channels=[26,20,15,11]"), 0, 1) == [-92, -99, -104, -95]


def test_a_row_with_no_channel_counts_for_those_that_have_none(tmp_path):
    scenario = with_trace(tmp_path, trace_text(BRIDGED, [(0, "2", "3", "", -90)]), *FOUR)
    assert gains_of(scenario, 2, 3) == [-96, -94, -90, -100]


def test_a_pair_is_lossy_by_the_channels_in_use(tmp_path):
    text = trace_text(CHAIN).replace("0,1,15,-104,1,", "0,1,15,-104,0.1,")
    assert heard_pairs(with_trace(tmp_path, text, *FOUR))[0, 1]
    assert not heard_pairs(with_trace(tmp_path, text, "channel.measured_channels=[15]"))[0, 1]


@pytest.mark.parametrize("later", ["2026-05-04 00:01:30", "2026-05-04_00.01.30", "2026-05-04T02:01:30+02:00"])
def test_spellings_of_the_time(later, tmp_path):
    scenario = with_trace(tmp_path, trace_text(CHAIN) + f"{later},0,1,11,-99,1,100\n", *FOUR)
    assert [row.times_s for row in scenario.channel.by_channel if row.times_s] == [(0, 90)]


def test_a_time_that_cannot_be_read_is_warned_of(tmp_path, caplog):
    with_trace(tmp_path, trace_text(CHAIN) + "at noon,0,1,11,-99,1,100\n", *FOUR)
    assert "a replay leaves out" in caplog.text and "line 27" in caplog.text


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (["radio.channels=[5,5]"], "lists 5 twice"),
        (["radio.channels=[5,17]"], "channels 0 to 16"),
        (["radio.channels=[5,2]"], "spur"),
        (["radio.channels=[]"], "at least 1"),
        (["radio.channels=[5,true]"], r"radio.channels\[1\]"),
        (["radio.channels=[5,6]", "radio.channel=7"], "must be one of channels"),
        ([FOUR[0], "channel.measured_channels=[11,15]"], "which has 4, but names 2"),
        (["channel.measured_channels=[12]"], "no level on channel 12. It has 11, 15, 20"),
        (["channel.measured_channels=11"], "measured_channels must be a list"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(InputError, match=words):
        traced(CHAIN, *keys)


def test_channels_that_a_plan_does_not_hold_need_the_trace_again():
    with pytest.raises(InputError, match="name the trace again"):
        with_overrides(traced(CHAIN, "channel.measured_channels=[15]"), ["channel.measured_channels=[11]"])
    with pytest.raises(InputError, match="not to a path-loss law"):
        with_overrides(synthetic.chain(1), ["channel.measured_channels=[11]"])


def test_a_node_that_is_left_out_takes_its_levels_on_every_channel_with_it(tmp_path):
    rest = with_only(with_trace(tmp_path, trace_text(CHAIN), *FOUR), {"0", "1", "2"})
    assert {end for row in rest.channel.by_channel for end in row[:2]} == {"0", "1", "2"}
