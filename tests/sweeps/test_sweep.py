import csv
import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import psutil
import pytest

import motelife
from motelife.sweeps import workers
from motelife.sweeps.grid import parse_grid
from tests import command
from tests.files.samples import REAL, write_scenario

NODES = "id,x,y\ngate,0,0\n=1+1,90,0\n" + "".join(f"n{i},{120 + 9 * i},{7 * (i % 5)}\n" for i in range(12))
BATTERIES = ",".join(str(mah) for mah in range(1000, 3000, 100))
SWEEP = (
    *("sweep", "site.toml", "--method", "min-energy", "-o", "out.csv"),
    *("--vary", f"defaults.battery_mah={BATTERIES}", "--vary", "channel.fade_margin_db=6,9,50"),
)
POINTS = 60


@pytest.fixture(autouse=True)
def site(tmp_path):
    return write_scenario(tmp_path, REAL, NODES)


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    """The table of an undisturbed sweep on this machine's cores."""
    folder = write_scenario(tmp_path_factory.mktemp("local"), REAL, NODES).parent
    result = command.motelife(*SWEEP, cwd=folder)
    assert result.returncode == 0, result.stderr
    assert f"of {POINTS} points" in result.stderr
    return (folder / "out.csv").read_text()


@contextmanager
def started(*arguments, cwd, stderr=subprocess.DEVNULL):
    command_line = [sys.executable, "-m", *map(str, arguments)]
    with subprocess.Popen(
        command_line, cwd=cwd, stdout=subprocess.DEVNULL, stderr=stderr, text=True, start_new_session=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_each_row_is_what_plan_gives_and_an_infeasible_point_says_why(local, site):
    rows = list(csv.DictReader(local.splitlines()))
    assert [row["status"] for row in rows] == ["ok", "ok", "infeasible"] * (POINTS // 3)
    scenario = motelife.load_scenario(site, {"defaults.battery_mah": 1100, "channel.fade_margin_db": 9})
    assert float(rows[4]["lifetime"]) == motelife.plan(scenario, "min-energy").lifetime
    assert "dB short" in rows[2]["reason"]


@pytest.mark.parametrize("ending", ["Ctrl-C", "killed", "worker killed"])
@pytest.mark.long
def test_an_interrupted_sweep_leaves_no_worker_and_resumes(ending, local, tmp_path, run):
    output, partial = tmp_path / "out.csv", tmp_path / "out.csv.partial"
    output.write_text("old")
    with started("motelife", *SWEEP, "--jobs", 1, cwd=tmp_path, stderr=subprocess.PIPE) as sweep:
        wait_until(lambda: partial.exists() and partial.read_text().count("\n") > 3)
        children = psutil.Process(sweep.pid).children()
        worker = next(child for child in children if "sweeps.worker" in " ".join(child.cmdline()))
        endings = {"Ctrl-C": lambda: os.killpg(sweep.pid, signal.SIGINT), "killed": sweep.kill}
        endings.get(ending, worker.kill)()
        said = sweep.communicate(timeout=120)[1]
    wait_until(lambda: not any(child.is_running() and child.status() != "zombie" for child in children))
    assert "Traceback" not in said
    assert ("Run the same command to resume" in said) == (ending != "killed")
    assert output.read_text() == "old"

    kept = partial.read_text().count("\n")
    partial.write_text(partial.read_text()[:-3])  # as a power cut might
    assert f"Resuming: {kept - 1} of {POINTS}" in run(*SWEEP, "--jobs", 1).stderr
    assert output.read_text() == local
    assert not partial.exists()


def test_rows_are_reused_only_while_they_and_the_scenario_are_unchanged(local, tmp_path, run):
    lifetime = next(csv.DictReader(local.splitlines()))["lifetime"]
    (tmp_path / "out.csv").write_text(local.replace(lifetime, "1E+06", 1))
    one = ("sweep", "site.toml", "--method", "min-energy", "-o", "out.csv", "--json", "--vary")
    edited = run(*one, "defaults.battery_mah=1000,1100")
    assert "Resuming: 1 of 2" in edited.stderr
    assert json.loads(edited.stdout)[0]["lifetime"] == float(lifetime)
    (tmp_path / "site.csv").write_text(NODES.replace(",90,", ",95,"))
    assert "Resuming" not in run(*one, "defaults.battery_mah=1000").stderr


def test_methods_and_names_can_be_varied_and_plotted(tmp_path, run):
    varied = ("--vary", "sink=gate,=1+1", "--vary", "method=min-energy,periodic")
    result = run("sweep", "site.toml", *varied, "-o", "out.csv", "--plot", "out.svg", "--jobs", 1)
    rows = list(csv.reader((tmp_path / "out.csv").read_text().splitlines()))
    assert [row[:3] for row in rows[3:]] == [["'=1+1", "min-energy", "ok"], ["'=1+1", "periodic", "not-applicable"]]
    assert "=1+1" in result.stdout
    for text in ("=1+1", "min-energy", "No plan", "Network lifetime (days)"):
        assert f">{text}<" in (tmp_path / "out.svg").read_text(encoding="utf-8")


@pytest.mark.long
def test_a_cluster_gives_the_local_table_though_a_worker_is_killed(local, tmp_path, run, monkeypatch):
    from distributed import Client

    loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    found_by = ("--scheduler-file", tmp_path / "scheduler.json")
    with ExitStack() as stack:
        stack.enter_context(started("distributed.cli.dask_scheduler", *loopback, *found_by, "--port", 0, cwd=tmp_path))
        worker = ("distributed.cli.dask_worker", *loopback, *found_by, "--no-nanny", "--nthreads", 1)
        processes = [stack.enter_context(started(*worker, "--name", name, cwd=tmp_path)) for name in "ab"]
        client = stack.enter_context(Client(scheduler_file=str(found_by[1]), timeout=120, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        sweep = stack.enter_context(started("motelife", *SWEEP, "--scheduler", client.scheduler.address, cwd=tmp_path))
        wait_until((tmp_path / "out.csv.partial").exists)
        assert all(client.processing().values()), "both workers should have points in hand"
        processes[0].kill()
        assert sweep.wait(timeout=240) == 0
        assert len(client.nthreads()) == 1

        processes[1].kill()
        monkeypatch.setattr(workers, "NO_WORKERS_TIMEOUT_S", 0)
        deserted = run(*SWEEP[:6], "--vary", "defaults.period_s=7", "--scheduler", client.scheduler.address)
        command.assert_refused(deserted, 1, "no workers")
    assert (tmp_path / "out.csv").read_text() == local


def test_a_silent_scheduler_is_named(run, monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_TIMEOUT_S", 1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        result = run(*SWEEP[:6], "--vary", "sink=gate", "--scheduler", address)
    command.assert_refused(result, 1, f"No Dask scheduler replied at {address}")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--vary", "defaults.perod_s=1,2"], '--vary defaults.perod_s=1: unknown key "defaults.perod_s". Did you mean'),
        (["--vary", "defaults.period_s=5,-1"], "--vary defaults.period_s=-1: defaults.period_s must be greater"),
        (["--vary", "defaults.period_s=5,,6"], "write KEY=A,B,C"),
        (["--vary", "defaults.period_s=5,5"], "each of its values once"),
        (["--vary", "method=best,worst"], 'no method "worst"'),
        ([word for key in "abcd" for word in ("--vary", f"{key}={BATTERIES}")], "160,000 combinations"),
        (["--vary", "sink=gate", "--plot", "out.gif"], ".png, .svg or .pdf"),
        (["--vary", "sink=gate", "--scheduler", "127.0.0.1:port"], "such as tcp://HOST:8786"),
        (["--vary", "sink=gate", "-o", "site.csv"], "would be lost"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_planning(arguments, message, tmp_path, run):
    command.assert_refused(run(*SWEEP[:6], *arguments), 2, message)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["site.csv", "site.toml"]


def test_a_comma_in_brackets_or_quotes_belongs_to_its_value():
    grid = parse_grid(["radio.tx_ma=[1,2,3,4], [5,6,7,8]", 'sink="a,b",c'])
    assert grid.axes == {"radio.tx_ma": ("[1,2,3,4]", "[5,6,7,8]"), "sink": ('"a,b"', "c")}
