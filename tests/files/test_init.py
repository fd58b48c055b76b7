import json
import tomllib

from motelife.files.sites.k7 import write_k7
from motelife.files.stored.scenario import load_scenario
from motelife.files.stored.starter import starter_scenario
from tests.command import assert_refused, motelife
from tests.files.samples import NODES


def test_init_writes_the_stated_defaults_and_says_that_it_assumed_them(saved, tmp_path):
    saved(NODES)
    result = motelife("init", "site.csv", cwd=tmp_path)
    assert tomllib.loads((tmp_path / "site.toml").read_text()) == {
        "format": 1,
        "sink": "Küche",
        "nodes": "site.csv",
        "channel": {"path_loss_exponent": 3.5, "loss_at_1m_db": 40, "fade_margin_db": 6},
        "radio": {"model": "at86rf215", "region": "eu868"},
        "board": {"model": "nucleo-l476rg"},
        "frame": {"backup_parents": 1},
        "defaults": {"payload_bytes": 64, "period_s": 60, "battery_mah": 2500},
    }
    for word in ("assumed", "sink", "path_loss_exponent", "loss_at_1m_db", "fade_margin_db", "battery_mah"):
        assert word in result.stdout
    assert_refused(motelife("init", "site.csv", cwd=tmp_path), 2, "site.toml exists")


def test_given_values_are_not_called_assumed_and_names_stay_text(saved, tmp_path):
    name = '<b>"=$x^$\\'
    source = saved(NODES + f"{name},9,9\n")
    (tmp_path / "out").mkdir()
    target = tmp_path / "out" / "mine.toml"
    result = motelife("init", source, "-o", target, "--sink", name, "--set", "defaults.period_s=5", "--json")
    assert not json.loads(result.stdout)["assumed"].keys() & {"sink", "defaults.period_s"}
    scenario = load_scenario(target)
    assert (scenario.sink, scenario.defaults.period_s) == (name, 5)


def test_a_failed_init_leaves_files_as_they_were(saved):
    source, target = saved(NODES), saved("mine", "site.toml")
    assert_refused(motelife("init", source, "-o", target, "--sink", "n4"), 2, 'the sink "n4"')
    assert_refused(motelife("init", source, "-o", source), 2, "would be lost")
    assert (source.read_text(), target.read_text()) == (NODES, "mine")


def test_a_trace_gives_its_power_and_its_best_connected_node(tmp_path, saved):
    chain = [("a", "b"), ("b", "c"), ("c", "d"), ("d", "e")]
    pairs = [*chain, *[pair[::-1] for pair in chain], ("a", "c"), ("a", "d"), ("a", "e")]  # a is heard one way only
    write_k7(tmp_path / "survey.k7.gz", [(*pair, -70, 1, 10) for pair in pairs], 11.5, 13)
    starter = starter_scenario(tmp_path / "survey.k7.gz", tmp_path / "site.toml")
    scenario = load_scenario(saved(starter.text, "site.toml"))
    assert (scenario.sink, scenario.channel.measured_tx_dbm) == ("c", 11.5)
    assert ("channel", "measured_tx_dbm") not in starter.assumed


def test_a_trace_with_no_power_is_taken_at_0_dbm(tmp_path, saved):
    starter = starter_scenario(saved("src,dst,rssi\na,b,-70\nb,a,-70\n"), tmp_path / "site.toml")
    assert starter.assumed["channel", "measured_tx_dbm"] == 0
