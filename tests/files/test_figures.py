"""Figures that cannot be true together are refused, by both of their keys."""

import json
from pathlib import Path

import pytest

from motelife.errors import InputError
from motelife.files.stored.plan import load_plan
from motelife.files.stored.scenario import load_scenario, with_overrides
from motelife.synthetic import chain


@pytest.mark.parametrize(
    ("overrides", "keys"),
    [
        (["board.sleep_ma=50"], ["sleep_ma (50)", "awake_ma (10)"]),
        (["board.sleep_ma=10"], ["sleep_ma (10)", "awake_ma (10)"]),
        (["board.awake_ma=0.005"], ["sleep_ma (0.01)", "awake_ma (0.005)"]),
        (["board.battery_full_mv=2900"], ["battery_full_mv", "battery_empty_mv"]),
        (["board.longest_sleep_s=29"], ["longest_sleep_s (29)", 'model "nucleo-l476rg"']),
        (["board.model=pico", "board.longest_sleep_s=9"], ["longest_sleep_s (9)", 'model "pico"']),
        (["board.queue_bytes=100000"], ["queue_bytes (100,000)", 'model "nucleo-l476rg"']),
        (["radio.idle_ma=30"], ["idle_ma (30)", "rx_ma (28)"]),
        (["radio.rx_ma=0.028"], ["idle_ma (3)", "rx_ma (0.028)"]),
        (["radio.tx_ma=[0.034, 0.038, 0.045, 0.056]"], ["idle_ma (3)", "tx_ma (0.034)"]),
        (["radio.tx_ma=[56, 45, 38, 34]"], ["tx_ma [56.0, 45.0, 38.0, 34.0] must not fall"]),
        (["radio.tx_ma=[3, 3, 3, 3]", "radio.amplifier_factor=0"], ["tx_ma (3)", "amplifier_factor (0)"]),
    ],
)
def test_figures_that_contradict_each_other_are_refused(overrides, keys):
    with pytest.raises(InputError) as refusal:
        with_overrides(chain(1), overrides)
    assert [key for key in keys if key not in str(refusal.value)] == []


def test_figures_at_the_edge_of_the_possible_are_taken():
    board = ["board.sleep_ma=9.9", "board.longest_sleep_s=28"]
    scenario = with_overrides(chain(1), [*board, "radio.idle_ma=28", "radio.tx_ma=[28, 28, 28, 28]"])
    assert (scenario.board.sleep_ma, scenario.radio.idle_ma) == (9.9, 28)


def test_a_released_plan_opens_even_with_figures_that_contradict_each_other(tmp_path):
    contents = json.loads((Path(__file__).parents[1] / "formats/1/nucleo.plan.json").read_text())
    contents["scenario"]["board"]["queue_bytes"] = 100_000
    contents["scenario"]["radio"]["idle_ma"] = 30
    (tmp_path / "plan.json").write_text(json.dumps(contents))
    scenario = load_plan(tmp_path / "plan.json").current_scenario()
    assert (scenario.board.queue_bytes, scenario.radio.idle_ma) == (100_000, 30)


def test_the_refusal_names_the_setting_that_may_have_caused_it():
    vineyard = Path(__file__).parents[2] / "examples/vineyard.toml"
    with pytest.raises(InputError, match=r"vineyard.toml, line \d+ with --set board.sleep_ma=50: board: sleep_ma"):
        load_scenario(vineyard, ["board.sleep_ma=50", "defaults.period_s=60"])
