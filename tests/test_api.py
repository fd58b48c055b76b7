import numpy as np
import pytest

import motelife
from tests.files.samples import NODES, write_scenario

LINE_M = [(0, 0), (100, 0), (200, 0)]


def test_every_offered_name_resolves_and_no_other():
    assert all(getattr(motelife, name) is not None for name in motelife.__all__)
    assert dir(motelife) == motelife.__all__
    with pytest.raises(AttributeError):
        motelife.make_plan  # noqa: B018


def test_arrays_give_the_scenario_that_init_writes(tmp_path, run):
    (tmp_path / "site.csv").write_text(NODES, encoding="utf-8")
    run("init", "site.csv", "--set", "frame.backup_parents=0", "--set", "radio.region=none")
    ids, *axes = zip(*(line.split(",") for line in NODES.splitlines()[1:]), strict=True)
    built = motelife.build_scenario(np.array(axes, dtype=float).T, ids=iter(ids))
    assert built == motelife.load_scenario("site.toml")
    assert isinstance(built, motelife.Scenario)


def test_settings_take_python_and_numpy_values(tmp_path):
    settings = {"board.sleep_ma": np.float32(0.5), "radio.tx_ma": np.arange(5, 9), "board.deaf_in_sleep": True}
    scenario = motelife.load_scenario(write_scenario(tmp_path), settings | {"nodes": tmp_path / "site.csv"})
    assert (scenario.board.sleep_ma, scenario.radio.tx_ma, scenario.board.deaf_in_sleep) == (0.5, (5, 6, 7, 8), True)


def test_a_node_has_its_own_value_unless_that_is_nan():
    scenario = motelife.build_scenario(LINE_M, per_node={"battery_mah": [np.nan, 900, np.nan]})
    assert list(scenario.column("battery_mah")) == [2500, 900, 2500]


def test_a_row_of_levels_is_one_transmitter():
    channel = motelife.build_scenario(levels_dbm=[[0, -70], [-75, 0]], ids=["a", "b"]).channel
    assert (channel.measured, channel.measured_tx_dbm) == ((("a", "b", -70), ("b", "a", -75)), 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Give positions_m or levels_dbm"),
        ({"positions_m": [0, 100]}, "positions_m must have 2 dimensions"),
        ({"positions_m": [(0, 0), (1,)]}, "rows of equal length"),
        ({"positions_m": [(0, 0), (1, np.nan)]}, "finite numbers"),
        ({"positions_m": [(0, 0), (0, 0)]}, "same point"),
        ({"positions_m": LINE_M, "ids": "ab"}, "ids has 2 entries, but there are 3 nodes"),
        ({"positions_m": LINE_M, "ids": "aba"}, '"a" is listed twice'),
        ({"positions_m": LINE_M, "sink": 7}, 'the sink "7" is not among the nodes'),
        ({"positions_m": LINE_M, "per_node": {"batery_mah": [1, 2, 3]}}, 'Did you mean "battery_mah"'),
        ({"positions_m": LINE_M, "settings": {"board.slep_ma": 1}}, 'Did you mean "sleep_ma"'),
        ({"positions_m": LINE_M, "settings": {"radio.model": "ideal"}}, "is missing"),
        ({"positions_m": LINE_M, "levels_dbm": np.zeros((2, 2))}, "must be 3 by 3"),
    ],
)
def test_bad_arrays_are_refused_by_name(arguments, message):
    with pytest.raises(motelife.InputError, match=message):
        motelife.build_scenario(**arguments)


def test_a_plan_survives_a_file_and_an_edit_is_caught(tmp_path):
    plan = motelife.plan(motelife.build_scenario(LINE_M, sink=0), time_limit_s=0)
    motelife.save_plan(plan, str(tmp_path / "plan.json"))
    assert motelife.load_plan(tmp_path / "plan.json") == plan
    assert motelife.check(plan) == []
    assert motelife.check(plan.model_copy(update={"lifetime": 2 * plan.lifetime}))
    assert motelife.draw(plan)._repr_png_().startswith(b"\x89PNG")


def test_emulate_changes_the_world_and_not_the_plan():
    plan = motelife.plan(motelife.build_scenario(LINE_M, sink=0), "min-energy")
    result = motelife.emulate(plan, 600, settings={"board.sleep_ma": 1.0})
    assert result.lifetime_predicted == plan.lifetime
    assert result.lifetime_measured == pytest.approx(2500 * 3600 / 1.0, rel=0.1)


def test_an_unreachable_node_is_named():
    with pytest.raises(motelife.InfeasibleError, match="far"):
        motelife.plan(motelife.build_scenario([(0, 0), (50, 0), (5000, 0)], ids=["a", "b", "far"]))
