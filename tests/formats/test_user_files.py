"""Version 0.1.0's results, profile, sweep table, key and journal open, and say what they said."""

import csv
import json
import shutil
from contextlib import closing

import pytest

import motelife
from motelife.files.stored.emulation import load_emulation
from motelife.fleet.flashing.keys import network_name, read_key_file
from motelife.fleet.gateway.journal import Journal
from motelife.fleet.monitor.health import NetworkHealth
from motelife.sweeps.results import Results
from tests.formats.released import FOLDER, KEY, NETWORK, old_plan


@pytest.mark.parametrize(("name", "counts"), [("pico", (90, 89)), ("nucleo", (180, 180))])
def test_results(name, counts):
    result = load_emulation(FOLDER / f"{name}.run.json")
    assert (result.format, result.plan, (result.generated, result.delivered)) == (1, old_plan(name).id, counts)
    hill = result.nodes["hill"]
    assert hill.generated == counts[0] // 3 and hill.drain["sending"] > 0
    assert (result.worst_time_error_s, hill.charge_mah, hill.heap_free_least_bytes) == (None, None, None)


def test_newer_results_are_refused(tmp_path):
    (tmp_path / "run.json").write_text(json.dumps(json.loads((FOLDER / "pico.run.json").read_text()) | {"format": 3}))
    with pytest.raises(motelife.InputError, match="Upgrade motelife"):
        load_emulation(tmp_path / "run.json")


@pytest.mark.parametrize("name", ["pico", "nucleo", "spares", "measured"])
def test_scenarios_and_their_tables(name):
    assert motelife.load_scenario(FOLDER / f"{name}.toml") == old_plan(name).current_scenario()


def test_a_profile_from_selftest():
    scenario = motelife.load_scenario(FOLDER / "nucleo.toml", {"board.profile": FOLDER / "selftest.toml"})
    board = scenario.board
    assert (board.spi_call_us, board.collect_us, board.wake_us, board.reading_us) == (100.18, 1001.75, 1064, 0)
    assert motelife.plan(scenario, "min-energy").scenario.board == board


def test_a_sweeps_table_reads_and_its_points_are_planned_again_with_todays_costs(run, tmp_path):
    def marks(path):
        return {(row[0],): row[-1].partition("-")[0] for row in list(csv.reader(path.read_text().splitlines()))[1:]}

    table = tmp_path / "sweep.csv"
    shutil.copy(FOLDER / "sweep.csv", table)
    before = marks(table)
    done = Results(table, ["channel.fade_margin_db"], before).done
    assert (done["6",]["lifetime_days"], done["40",]["status"]) == ("2381.44", "infeasible")

    swept = run("sweep", FOLDER / "nucleo.toml", "--vary", "channel.fade_margin_db=6", "--jobs", 1, "-o", table)

    assert swept.returncode == 0 and marks(table)["6",] != before["6",]


def test_the_key_file(tmp_path):
    shutil.copy(FOLDER / "network.key", tmp_path)
    (tmp_path / "network.key").chmod(0o600)
    assert read_key_file(tmp_path / "network.key") == KEY and network_name(KEY) == NETWORK


def test_a_journal_gives_its_unread_readings_and_goes_on_where_monitor_stopped(tmp_path):
    events = []
    with closing(Journal(tmp_path / shutil.copy(FOLDER / "journal.sqlite", tmp_path))) as journal:
        watch = NetworkHealth(journal.state(), events.append)
        watch.names = journal.names()
        readings = [reading for _, entry in journal.unread() if (reading := watch.take(entry))]
    watch.tell_gaps(at_once=True)

    for name, first in {"barn": 30, "well": 30, "hill": 24}.items():
        assert [reading["seq"] for reading in readings if reading["node"] == name] == list(range(first, first + 60))
    assert {len(reading["payload"]) for reading in readings} == {2 * 16}
    assert [(event["event"], event["plan"], event["firmware"]) for event in events] == [
        ("health", old_plan("nucleo").id, 1)
    ]
