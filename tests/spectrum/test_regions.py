"""What the host makes of a region: in scenarios, plans, `check`, `init` and the report."""

import json
import re
import tomllib
from pathlib import Path

import pytest

from motelife import synthetic
from motelife.errors import InfeasibleError, InputError
from motelife.files.stored.plan import load_plan, save_plan
from motelife.files.stored.scenario import with_overrides
from motelife.files.stored.starter import starter_scenario
from motelife.fleet.flashing.region import changed, radio_from
from motelife.model.spectrum.territories import territory_at
from motelife.planning.planner import check_plan
from tests.command import assert_refused, motelife
from tests.planning.real.sites import plan


def radio(**keys):
    return radio_from(keys, "test")


def allowed(count, **keys):
    """Each channel's duty cycle, for those that may be used."""
    found = {}
    for channel in range(count):
        try:
            found[channel] = radio(channel=channel, **keys).duty_limit
        except InputError:
            continue
    return found


def test_europes_channels():
    assert allowed(17, region="eu868") == dict.fromkeys((0, 1, 3, 4), 0.001) | dict.fromkeys((*range(5, 12), 13), 0.01)
    assert allowed(5, region="eu868", option=1) == {2: 0.01, 3: 0.01}
    assert allowed(8, region="eu868", option=2) == {0: 0.001, 3: 0.01, 4: 0.01, 5: 0.01}
    assert allowed(34, region="eu869") == {32: 0.1}
    assert allowed(17) == dict.fromkeys(set(range(17)) - {2}, 1)


def test_the_strictest_channel_and_the_users_own_limits_hold():
    assert radio(region="eu868", channels=[5, 4, 6]).duty_limit == 0.001
    assert radio(region="eu868", duty_cycle=0.002).duty_limit == 0.002
    assert radio(region="eu868", duty_cycle=0.5).duty_limit == 0.01
    assert radio(region="eu868", max_power_dbm=3).limit_dbm == 3


@pytest.mark.parametrize(
    ("region", "option", "khz", "gain_dbi", "limit_dbm"),
    [
        ("none", 3, 868_425, 20, 11.5),
        ("eu868", 3, 868_425, 8, 16.15 - 8 - 1.5),
        ("eu869", 4, 869_525, 8, 11.5),
        ("us915", 2, 907_600, 24, 36 - 24 - 1.5),
        ("us915-low", 3, 907_600, 2, -1.25 - 2 - 1.5),
    ],
)
def test_what_a_region_gives_where_nothing_else_is_said(region, option, khz, gain_dbi, limit_dbm):
    found = radio(region=region, antenna_gain_dbi=gain_dbi)
    assert (found.option, found.frequency_khz(found.channel)) == (option, khz)
    assert found.limit_dbm == pytest.approx(limit_dbm)
    changes = [f"radio.region={region}", f"radio.antenna_gain_dbi={gain_dbi}"]
    assert with_overrides(synthetic.chain(1), changes).radio == found


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"region": "eu868", "channel": 12}, "867.86 to 868.19 MHz.*channels 0, 1, 3 to 11, 13"),
        ({"region": "eu868", "channels": [13, 15]}, "channel 15 takes"),
        ({"region": "eu868", "band": 915}, "lies in band 863"),
        ({"region": "eu869", "option": 3}, "281 kHz wide.*no room"),
        ({"region": "us915", "option": 3}, "281 kHz wide.*at least 500 kHz"),
        ({"region": "us915", "option": 4}, "at least 500 kHz"),
        ({"region": "us915-low", "antenna_gain_dbi": 20}, "cannot go below -21"),
        ({"region": "EU"}, 'region must be "eu868"'),
        ({"region": ["eu868"]}, "region must be"),
        ({"region": "eu868", "band": [863]}, "band must be"),
    ],
)
def test_what_a_region_forbids_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        radio(**keys)


def test_best_chooses_among_the_options_that_the_region_allows():
    options = {
        region: [each.option for each in radio(region=region, option="best").candidates()]
        for region in ("us915", "eu869", "eu868")
    }
    assert options == {"us915": [2, 1], "eu869": [4], "eu868": [3, 1, 2, 4]}
    with pytest.raises(InfeasibleError, match="cut off"):  # option 3 would reach
        plan(synthetic.chain(1, 170.0, radio={"region": "us915", "option": "best"}))


def test_a_board_moves_to_a_new_region_but_stays_put_when_it_leaves_one():
    american = changed(radio(region="eu868"), {"region": "us915"})
    assert american == radio(region="us915")
    free = changed(american, {"region": "none"})
    assert (free.option, free.band, free.channel) == (2, 915, 6)


def test_the_planner_keeps_to_the_power_and_names_the_region_where_it_cannot():
    keys = {"region": "eu868", "antenna_gain_dbi": 10}
    made = plan(synthetic.chain(2, 100.0, radio=keys), "min-energy")
    assert max(max(sent.max_power_dbm, sent.max_ack_power_dbm) for sent in made.links) == 4
    with pytest.raises(InfeasibleError, match=r"the limit of region eu868 \(4 dBm\)"):
        plan(synthetic.chain(1, 150.0, radio=keys))
    with pytest.raises(InfeasibleError, match=r"region eu868 on channel 0 allows 0\.100%"):
        plan(synthetic.chain(2, radio={"region": "eu868", "channel": 0}, defaults={"period_s": 1}), "min-energy")


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["radio.region=eu868", "radio.antenna_gain_dbi=10"], "above the limit of region eu868"),
        (["radio.region=eu868", "radio.channel=0"], "region eu868 on channel 0 allows"),
    ],
)
def test_check_holds_a_plan_to_its_region(overrides, words):
    made = plan(synthetic.chain(2, defaults={"period_s": 1}), "min-energy")
    moved = made.model_copy(update={"scenario": with_overrides(made.scenario, overrides)}).sealed()
    assert any(words in problem for problem in check_plan(moved))


def test_check_finds_a_misstated_duty_cycle():
    made = plan(synthetic.chain(1), "min-energy")
    nodes = made.nodes | {"0": made.nodes["0"].model_copy(update={"duty_cycle": 0.0})}
    assert "stated for node 0" in check_plan(made.model_copy(update={"nodes": nodes}).sealed())[0]


def test_from_a_site_to_its_report(tmp_path):
    (tmp_path / "site.csv").write_text("id,lat,lon\nbarn,41.5,-93.6\nwell,41.5005,-93.6\n")
    assert 'in the United States, and radio.region is "us915"' in motelife("init", "site.csv", cwd=tmp_path).stdout
    planned = motelife("plan", "site.toml", "-o", "plan.json", "--method=min-energy", cwd=tmp_path)
    made = load_plan(tmp_path / "plan.json")
    sentence = next(line for line in planned.stdout.splitlines() if line.startswith("Region us915: option 2 on 907.6"))
    assert f"{100 * max(node.duty_cycle for node in made.nodes.values()):.2g}% of the time" in sentence
    assert "radio.region" not in planned.stderr
    motelife("report", "plan.json", "-o", "report.html", cwd=tmp_path)
    assert sentence in (tmp_path / "report.html").read_text()

    unbound = motelife("plan", "site.toml", "--set=radio.region=none", "--method=min-energy", "--json", cwd=tmp_path)
    assert "No radio.region is set" in unbound.stderr and json.loads(unbound.stdout)["duty_cycle"]["limit"] == 1

    radio_table = made.scenario.radio.model_copy(update={"option": 3})
    scenario = made.scenario.model_copy(update={"radio": radio_table})
    save_plan(made.model_copy(update={"scenario": scenario}).sealed(), tmp_path / "plan.json")
    assert_refused(motelife("check", "plan.json", cwd=tmp_path), 2, "at least 500 kHz")


@pytest.mark.parametrize(
    ("place", "overrides", "region", "words"),
    [
        ("lat,lon\n{}47.6,9.4\n{}47.6005,9.4", [], "eu868", "47.6° N, 9.4° E, in Europe"),
        ("lat,lon\n{}41.5,-93.6\n{}41.5005,-93.6", ["radio.option=3"], "us915-low", "in the United States"),
        ("lat,lon\n{}-33.9,151.2\n{}-33.9005,151.2", [], "none", "knows no rules for 33.9° S, 151.2° E"),
        ("lat,lon\n{}47.6,9.4\n{}47.6005,9.4", ["radio.channel=14"], "none", "do not allow this radio: in option 3"),
        ("x,y\n{}0,0\n{}50,0", [], "eu868", "Nothing says where"),
        ("x,y\n{}0,0\n{}50,0", ["radio.band=915"], "us915", "taken to be in the United States"),
    ],
)
def test_init_writes_a_region_and_says_why(tmp_path, place, overrides, region, words):
    (tmp_path / "site.csv").write_text("id," + place.format("a,", "b,"))
    starter = starter_scenario(tmp_path / "site.csv", tmp_path / "site.toml", overrides)
    assert tomllib.loads(starter.text)["radio"]["region"] == starter.assumed["radio", "region"] == region
    assert words in starter.notes[-1]


@pytest.mark.parametrize(
    ("territory", "places"),
    [
        ("Europe", "Lisbon 38.7 -9.1, Reykjavik 64.1 -21.9, Tromsø 69.6 19, Athens 38 23.7, Helsinki 60.2 24.9"),
        ("the United States", "Seattle 47.6 -122.3, Miami 25.8 -80.2, Boston 42.4 -71.1, Honolulu 21.3 -157.9"),
        ("the United States", "Anchorage 61.2 -149.9, Houston 29.8 -95.4, Chicago 41.9 -87.6, Berkeley 37.9 -122.3"),
        (None, "Toronto 43.7 -79.4, Montreal 45.5 -73.6, Vancouver 49.3 -123.1, Monterrey 25.7 -100.3"),
        (None, "Tunis 36.8 10.2, Algiers 36.8 3.1, Istanbul 41 29, Minsk 53.9 27.6, Havana 23.1 -82.4"),
    ],
)
def test_cities_lie_in_their_territories(territory, places):
    found = {name: territory_at(float(lat), float(lon)) for name, lat, lon in map(str.split, places.split(", "))}
    assert found == dict.fromkeys(found, territory)


@pytest.mark.parametrize(
    ("model", "key", "digits", "count"), [("at86rf215", "option", 1, 8), ("sx1262", "bandwidth_khz", 3, 6)]
)
def test_the_manual_lists_the_channels_that_each_region_allows(model, key, digits, count):
    page = (Path(__file__).parents[2] / "docs/regions.md").read_text()
    rows = re.findall(rf"^\| `([\w-]+)` \| (\**)(\d{{{digits}}})\** \|(.*)\|(.*)\| (\d+) \|$", page, re.MULTILINE)
    assert len(rows) == count
    for region, bold, option, usual, strict, default in rows:
        found = allowed(128, model=model, region=region, **{key: int(option)})
        for cell, is_strict in (usual, False), (strict, True):
            runs = re.findall(r"(\d+)(?: to (\d+))?", cell)
            listed = [channel for first, last in runs for channel in range(int(first), int(last or first) + 1)]
            assert listed == [channel for channel in found if (found[channel] == 0.001) == is_strict], (region, option)
        assert radio(model=model, region=region, **{key: int(option)}).channel == int(default)
        assert (radio(model=model, region=region).mode_keys[key] == int(option)) == bool(bold)
