"""The keys `mains`, `senses` and `max_latency_s`, in each place where a node's own values can be given."""

import math

import pytest

import motelife
from motelife.errors import InputError

TABLES = """
[channel]
path_loss_exponent = 3
loss_at_1m_db = 45
fade_margin_db = 6
[radio]
model = "at86rf215"
[board]
model = "nucleo-l476rg"
[frame]
max_latency_s = 600
[defaults]
payload_bytes = 12
period_s = 60
battery_mah = 2500
"""
POSITIONS_M = [[0, 0], [50, 0], [100, 0], [150, 0]]


def from_table(folder, rows, *settings):
    (folder / "nodes.csv").write_text(rows)
    (folder / "site.toml").write_text('sink = "0"\nnodes = "nodes.csv"\n' + TABLES + "\n".join(settings))
    return motelife.load_scenario(folder / "site.toml")


def table(yes="true", no="false", limit_s="45"):
    return (
        f"id,x,y,mains,senses,max_latency_s\n0,0,0,,,\n1,50,0,{yes},{no},\n2,100,0,{no},{yes},{limit_s}\n3,150,0,,,\n"
    )


def assert_post_alarm_and_probe(scenario):
    assert scenario.on_battery().tolist() == [False, False, True, True]
    assert scenario.sensing().tolist() == [False, False, True, True]
    assert scenario.latency_limits_s().tolist() == [math.inf, math.inf, 45, 600]


@pytest.mark.parametrize(("yes", "no"), [("true", "false"), ("TRUE", "FALSE"), ("Yes", "no"), ("1", "0")])
def test_as_columns(tmp_path, yes, no):
    assert_post_alarm_and_probe(from_table(tmp_path, table(yes, no)))


def test_as_keys_of_a_node(tmp_path):
    own = ["", ", mains = true, senses = false", ", max_latency_s = 45", ""]
    nodes = ", ".join(f'{{id = "{i}", x = {50 * i}, y = 0{keys}}}' for i, keys in enumerate(own))
    (tmp_path / "site.toml").write_text(f'sink = "0"\nnodes = [{nodes}]\n{TABLES}')
    assert_post_alarm_and_probe(motelife.load_scenario(tmp_path / "site.toml"))


@pytest.mark.parametrize("flags", [[False, True, False, False], [0, 1, 0, math.nan]])
def test_as_arrays(flags):
    per_node = {"mains": flags, "senses": [True, False, True, True], "max_latency_s": [math.nan, 5, 45, math.nan]}
    built = motelife.build_scenario(POSITIONS_M, sink=0, settings={"frame.max_latency_s": 600}, per_node=per_node)
    assert_post_alarm_and_probe(built)


def test_a_nodes_own_value_wins_over_the_default(tmp_path):
    scenario = from_table(tmp_path, table(), "mains = true", "senses = false", "max_latency_s = 20")
    assert scenario.on_battery().tolist() == scenario.sensing().tolist() == [False, False, True, False]
    assert scenario.max_latency_s == 45


def test_the_reports_node_table_reads_back(tmp_path):
    motelife.write_report(
        motelife.plan(from_table(tmp_path, table()), "min-energy"), tmp_path / "out.csv", table="nodes"
    )
    assert_post_alarm_and_probe(from_table(tmp_path, (tmp_path / "out.csv").read_text("utf-8-sig")))


@pytest.mark.parametrize(
    ("rows", "settings", "words"),
    [
        (table(limit_s="0"), (), "max_latency_s"),
        (table(yes="false"), ("senses = false",), "no readings to carry"),
        (table(), ('mains = "solar"',), "mains"),
    ],
)
def test_impossible_values_are_refused(tmp_path, rows, settings, words):
    with pytest.raises(InputError, match=words):
        from_table(tmp_path, rows, *settings)
