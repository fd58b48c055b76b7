"""The ideal radio with a gain matrix in place of positions."""

import json
import math

import numpy as np
import pytest

import motelife
from motelife.model.gains import ideal_gains
from motelife.planning.ideal.model.network import build_network
from tests.planning.ideal.networks import paper
from tests.studies.sites import GAINS, IDS, SETTINGS, SLOTS, by_gains


def test_a_row_is_a_transmitter_and_a_pair_without_gain_does_not_interfere():
    gains = [[0, 9, 9, 9], [2, 0, 0, 0], [0, 4, 0, 0], [0, 0, 5, 0]]
    plan = motelife.plan(by_gains(gains), schedule=[[("c", "b"), ("a", "sink")], [("b", "a")]])
    powers = {sent.tx: sent.power for slot in plan.slots for sent in slot}
    assert powers == pytest.approx({"a": math.exp(0.6) / 2, "b": math.exp(0.4) / 4, "c": math.exp(0.2) / 5}, rel=1e-5)


def test_the_laws_gains_give_the_laws_lifetimes():
    by_law = paper("rhombus")
    settings = {"frame.slots": by_law.frame.slots, "links": by_law.links}
    own = {key: by_law.column(key) for key in ("rate", "energy")}
    scenario = by_gains(ideal_gains(by_law), settings, ids=by_law.ids, sink=by_law.sink, per_node=own)
    for method in ("optimal-tdma", "min-energy"):
        assert motelife.plan(scenario, method).lifetime == pytest.approx(motelife.plan(by_law, method).lifetime)


def test_the_planner_numbers_the_nodes_alike_whatever_their_order():
    order = [2, 0, 3, 1]
    shuffled = by_gains(GAINS[np.ix_(order, order)], ids=[IDS[node] for node in order])
    assert build_network(shuffled).ids == build_network(by_gains()).ids


def test_a_plan_is_stored_checked_emulated_and_reported(tmp_path, run):
    plan = motelife.plan(by_gains(), schedule=SLOTS)
    motelife.save_plan(plan, tmp_path / "plan.json")
    assert motelife.load_plan(tmp_path / "plan.json") == plan
    assert run("check", "plan.json").returncode == 0
    assert motelife.emulate(plan, 10).lifetime_measured == pytest.approx(plan.lifetime, rel=1e-4)
    weaker = [(tx, rx, gain / 2) for tx, rx, gain in plan.scenario.channel.gains]
    assert motelife.emulate(plan, 10, settings={"channel.gains": weaker}).delivered == 0
    assert "SINR allows only" in motelife.check(plan.model_copy(update={"scenario": by_gains(GAINS / 2)}))[0]
    motelife.write_report(plan, tmp_path / "report.html", baselines=False)
    assert ">10 pairs<" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_plan_under_the_law_is_stored_with_the_keys_that_its_id_has_always_covered(tmp_path):
    motelife.save_plan(motelife.plan(paper("line"), "min-energy"), tmp_path / "plan.json")
    channel = json.loads((tmp_path / "plan.json").read_text())["scenario"]["channel"]
    assert channel == {"path_loss_exponent": 4, "gain_at_1m": 1, "link_range_m": None}


def test_a_scenarios_file_takes_gains_and_a_table_of_bare_ids(tmp_path):
    (tmp_path / "nodes.csv").write_text("id,energy\n1,10\n2,20\n")
    keys = "\n".join(f"{key} = {json.dumps(value)}" for key, value in (SETTINGS | {"radio.model": "ideal"}).items())
    (tmp_path / "site.toml").write_text(f'sink = 1\nnodes = "nodes.csv"\nchannel.gains = [[2, 1, 0.5]]\n{keys}')
    plan = motelife.plan(motelife.load_scenario(tmp_path / "site.toml"), "min-energy")
    assert plan.lifetime == pytest.approx(20 * 0.5 / math.exp(0.1), rel=1e-5)


def test_the_diagonal_and_nan_count_for_nothing_and_the_sink_is_central():
    chain = np.where(np.abs(np.subtract.outer(range(5), range(5))) == 1, 1.0, np.nan)
    np.fill_diagonal(chain, np.inf)
    scenario = by_gains(chain, ids=None, sink=None)
    assert (scenario.sink, len(scenario.channel.gains)) == ("2", 8)


def test_a_node_that_nobody_hears_is_named():
    with pytest.raises(motelife.InfeasibleError, match=r"node c has no path.*no gain to the sink"):
        motelife.plan(by_gains(GAINS * [[1], [1], [1], [0]]))
    with pytest.raises(motelife.InfeasibleError, match=r"node c has no path.*b hears it best.*max_power"):
        motelife.plan(by_gains(GAINS * [[1], [1], [1], [0.01]], {"radio.max_power": 10}))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gains": -GAINS}, r"gains\[0, 1\] is -3.*decibels"),
        ({"gains": GAINS + np.inf}, "is inf"),
        ({"gains": GAINS * 1j}, "not complex"),
        ({"gains": GAINS[:, :3]}, "must be 4 by 4"),
        ({"gains": np.eye(4)}, "above 0 for 1 to"),
        ({"levels_dbm": GAINS}, "only the radio's own"),
        ({"settings": {"radio.model": "sx1262"}}, "gains are for the ideal radio"),
        ({"settings": {"channel.gain_at_1m": 1}}, "leave out gain_at_1m"),
        ({"settings": {"channel.link_range_m": 1}}, "needs every node's position"),
        ({"settings": {"channel.gains": [["a", "z", 1]]}}, '"z" is not among the nodes'),
        ({"settings": {"channel.gains": [["a", "a", 1]]}}, "gain to itself"),
        ({"settings": {"channel.gains": [["a", "b", 1], ["a", "b", 2]]}}, "listed twice"),
    ],
)
def test_bad_gains_are_refused(arguments, message):
    with pytest.raises(motelife.InputError, match=message):
        by_gains(**arguments)


def test_all_missing_keys_are_named_at_once():
    with pytest.raises(motelife.InputError, match=r"missing radio.rate_law, frame.slots, defaults.rate, defaults.en"):
        motelife.build_scenario(gains=GAINS, settings={"radio.noise": 1})
