"""A scenario's radio: its keys, the mode that follows from the site, and the one that `init` chooses."""

import tomllib

import numpy as np
import pytest

import motelife
from motelife.errors import InputError
from motelife.files.sites.k7 import write_k7
from motelife.files.stored.scenario import ScenarioFile, load_scenario, with_overrides
from motelife.files.stored.scenario_text import scenario_text
from motelife.files.stored.starter import starter_scenario
from motelife.model.changes import with_relays
from motelife.planning.real.network.arrays import network_of
from motelife.planning.real.network.reach import CutOffError, usable_pairs
from tests.channels.traces import BRIDGED, FOUR, traced

LORA = {"radio.model": "sx1262"}
SCENARIO = """sink = "a"
nodes = [{id = "a", x = 0, y = 0}, {id = "b", x = 1000, y = 0}]
[channel]
path_loss_exponent = 3.5
loss_at_1m_db = 40
fade_margin_db = 6
[board]
model = "nucleo-l452re"
[defaults]
payload_bytes = 12
period_s = 900
battery_mah = 2500
[radio]
"""


@pytest.fixture
def loaded(saved):
    return lambda radio, *overrides: load_scenario(saved(SCENARIO + radio, "site.toml"), overrides)


@pytest.mark.parametrize(
    ("radio", "overrides", "words"),
    [
        ('model = "sx1276"', [], r'line 14.*"ideal", "at86rf215" or "sx1262".*Did you mean "sx1262"'),
        ('model = "sx1262"\noption = 2', [], r"line 15.*AT86RF215's.*radio.bandwidth_khz and radio.max_sf"),
        ('model = "at86rf215"\nmax_sf = 9', [], r"SX1262's, and this radio is the AT86RF215"),
        ('model = "sx1262"\nmaxsf = 9', [], r'Did you mean "max_sf"'),
        ('model = "sx1262"\nbandwidth = 125', [], r'Did you mean "bandwidth_khz"'),
        ('model = "sx1262"', ["channel.max_sf=9"], r"It belongs in \[radio\]"),
        ('model = "sx1262"\nmax_sf = 13', [], r"line 15: radio.max_sf must be 5, .* 12.* but is 13"),
        ('model = "sx1262"\nmax_sf = [9]', [], r"radio.max_sf must be"),
        ('model = "sx1262"\nmax_sf = true', [], r"cannot be true or false"),
        ('model = "sx1262"\nbandwidth_khz = 125000', [], r"must be 125, 250 or 500"),
        ('model = "sx1262"\ntx_ma = [34, 38, 45, 56]', [], r"tx_ma must have at least 10"),
        ('model = "sx1262"\nchannel = 40', [], r"has channels 0 to 16"),
        ('model = "sx1262"', ["board.model=nucleo-l476rg"], r'not take the SX1262.* Use "pico" or "nucleo-l452re"'),
        ('model = "sx1262"', ["frame.length_s=4000"], r"at most 3600 on the SX1262"),
        ('model = "at86rf215"', ["radio.model=sx1262", "radio.option=2"], r"--set radio.option=2: unknown key"),
    ],
)
def test_a_bad_key_is_refused_with_its_place_and_a_way_out(loaded, radio, overrides, words):
    with pytest.raises(InputError, match=words):
        loaded(radio, *overrides)


def test_another_model_keeps_the_sites_keys_and_leaves_the_old_chips(loaded):
    site = 'region = "eu868"\nduty_cycle = 0.005\n'
    ofdm, lora = f'model = "at86rf215"\n{site}option = 4\nrx_ma = 30', f'model = "sx1262"\n{site}'
    wanted = loaded(lora)
    assert loaded(ofdm, "radio.model=sx1262") == with_overrides(loaded(ofdm), ["radio.model=sx1262"]) == wanted
    assert with_overrides(wanted, ["radio.model=at86rf215"]) == loaded(f'model = "at86rf215"\n{site}')
    assert loaded(ofdm, "radio.max_sf=8", "radio.model=sx1262").radio.max_sf == 8
    assert loaded(ofdm, "radio.model=at86rf215").radio.rx_ma == 30
    with pytest.raises(InputError, match="Write another scenario"):
        with_overrides(wanted, ["radio.model=ideal"])


@pytest.mark.parametrize(("gap_m", "max_sf"), [(50, 7), (715, 7), (725, 8), (1000, 9), (1690, 12), (9000, 12)])
def test_max_sf_is_the_least_that_connects_the_site(gap_m, max_sf):
    """SF7 has 22 + 124 - 6 - 40 = 100 dB for the distance, which is 720 m, and each step adds 2.6 dB."""
    assert motelife.build_scenario([[0, 0], [10, 0], [10 + gap_m, 0]], settings=LORA).radio.max_sf == max_sf


def connects(scenario, max_sf):
    try:
        usable_pairs(network_of(with_overrides(scenario, [f"radio.max_sf={max_sf}"])))
    except CutOffError:
        return False
    return True


@pytest.mark.parametrize("kind", ["positions", "links", "levels", "channels"])
def test_the_planner_finds_routes_at_that_max_sf_and_none_below(kind):
    dice, found = np.random.default_rng(1), set()
    for margin_db in range(0, 12, 2):
        settings = LORA | {"channel.fade_margin_db": margin_db, "radio.region": "eu868"}
        if kind == "channels":
            scenario = traced(BRIDGED, *FOUR, "board.model=pico", f"channel.fade_margin_db={28 + 3 * margin_db}")
            scenario = with_overrides(scenario, ["radio.model=sx1262"])
        elif kind == "levels":
            levels_dbm = np.where(dice.random((6, 6)) < 0.9, dice.uniform(-145, -128, (6, 6)), np.nan)
            scenario = motelife.build_scenario(levels_dbm=levels_dbm, settings=settings)
        else:
            settings |= {"links": [[1, 0], [2, 1], [3, 0], [0, 2]]} if kind == "links" else {}
            scenario = motelife.build_scenario(dice.uniform(0, 1100, (4, 2)), sink=0, settings=settings)
        assert scenario.radio.max_sf == next((sf for sf in range(7, 12) if connects(scenario, sf)), 12)
        found.add(scenario.radio.max_sf)
    assert len(found) > 2


def test_a_max_sf_that_is_given_or_planned_stays(loaded, saved):
    assert loaded('model = "sx1262"\nmax_sf = 7').radio.max_sf == 7
    assert with_overrides(loaded('model = "sx1262"'), ["channel.fade_margin_db=0"]).radio.max_sf == 9
    whole = ScenarioFile(saved(SCENARIO + 'model = "sx1262"', "site.toml")).load_whole()
    text = scenario_text(whole, with_relays(whole.scenario, [(500, 0, 0)]), {})
    assert load_scenario(saved(text, "placed.toml")).radio.max_sf == 9


@pytest.mark.parametrize(
    ("gap_m", "overrides", "radio", "board", "words"),
    [
        (170, [], {"model": "at86rf215"}, "nucleo-l476rg", "AT86RF215, which reaches 175 m"),
        (180, [], {"model": "sx1262", "max_sf": 7}, "nucleo-l452re", "175 m, would need relays"),
        (800, [], {"model": "sx1262", "max_sf": 11}, "nucleo-l452re", "The widest gap to cross is 800 m"),
        (800, ["board.model=pico"], {"model": "sx1262", "max_sf": 11}, "pico", "connects every node"),
        (2185, [], {"model": "at86rf215"}, "nucleo-l476rg", "fewer if you run `init` with --set radio.model=sx1262"),
        (800, ["defaults.payload_bytes=230"], {"model": "at86rf215"}, "nucleo-l476rg", "`motelife place` adds"),
        (800, ["radio.model=at86rf215"], {"model": "at86rf215"}, "nucleo-l476rg", "`motelife place` adds"),
        (800, ["radio.option=2"], {"model": "at86rf215", "option": 2}, "nucleo-l476rg", "cut off"),
        (800, ["board.model=nucleo-l476rg"], {"model": "at86rf215"}, "nucleo-l476rg", "cut off"),
        (50, ["radio.model=sx1262"], {"model": "sx1262", "max_sf": 7}, "nucleo-l452re", "connects every node"),
        (50, ["radio.max_sf=9"], {"model": "sx1262", "max_sf": 9}, "nucleo-l452re", "with max_sf = 9"),
    ],
)
def test_init_chooses_the_radio_that_reaches_the_site(saved, tmp_path, gap_m, overrides, radio, board, words):
    starter = starter_scenario(saved(f"id,x,y\na,0,0\nb,{gap_m},0\n"), tmp_path / "site.toml", overrides)
    written = tomllib.loads(starter.text)
    assert (written["radio"], written["board"]["model"]) == (radio | {"region": "eu868"}, board)
    assert written["defaults"]["period_s"] == (900 if radio["model"] == "sx1262" else 60)
    assert words in starter.notes[-2]


@pytest.mark.parametrize(("model", "words"), [("lora", '"at86rf215" or "sx1262"'), ("ideal", "the real radios")])
def test_init_refuses_a_model_that_it_cannot_write(saved, tmp_path, model, words):
    with pytest.raises(InputError, match=words):
        starter_scenario(saved("id,x,y\na,0,0\nb,9,0\n"), tmp_path / "site.toml", [f"radio.model={model}"])


@pytest.mark.parametrize(("region", "warns"), [("eu868", True), ("us915-low", False), ("none", False)])
def test_init_doubts_a_region_that_is_not_the_sites(saved, tmp_path, region, warns):
    table = saved("id,lat,lon\na,40.1,-100.5\nb,40.1001,-100.5\n")
    notes = starter_scenario(table, tmp_path / "site.toml", [f"radio.region={region}"]).notes
    assert any("in the United States, where" in note for note in notes) == warns


def test_init_takes_the_radio_and_mode_of_a_survey(tmp_path):
    trace, mode = tmp_path / "site.k7.gz", {"model": "sx1262", "bandwidth_khz": 125, "max_sf": 10}
    write_k7(trace, [("a", "b", -70, 1, 8), ("b", "a", -70, 1, 8)], 14, 26, {}, 863, mode)
    starter = starter_scenario(trace, tmp_path / "site.toml")
    assert tomllib.loads(starter.text)["radio"] == mode | {"region": "eu868", "band": 863, "channel": 26}
    assert "as in the survey. radio.max_sf = 7 would do" in starter.notes[-2]
    other = starter_scenario(trace, tmp_path / "site.toml", ["radio.model=at86rf215"])
    assert tomllib.loads(other.text)["radio"] == {"model": "at86rf215", "region": "eu868", "band": 863}
