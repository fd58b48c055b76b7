"""The worked example, unchanged, under the plugin's options."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

import motelife
from examples.sht31.test_soil import FakeSht31
from hil_tests.rig import EmulatedRig
from motelife.fleet.flashing.keys import network_name, read_key_file
from motelife.fleet.flashing.node_settings import SETTINGS
from motelife.fleet.flashing.repl import open_repl
from motelife.fleet.serial.port import Host, converse
from motelife.fleet.serial.status import status_by_serial
from motelife.fleet.serial.wiring import SerialWiring
from motelife.testing import plugin

EXAMPLE = Path(__file__).parents[2] / "examples/sht31"


@pytest.fixture
def project(tmp_path):
    return shutil.copytree(EXAMPLE, tmp_path / "project", ignore=shutil.ignore_patterns("__pycache__"))


def run_pytest(project, *arguments):
    """With only this plugin, whether or not it is installed, and with folders for the user's files that start empty."""
    homes = {f"XDG_{kind}_HOME": str(project.with_name("home")) for kind in ("CONFIG", "STATE", "DATA")}
    environment = os.environ | homes | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    line = [sys.executable, "-m", "pytest", "-p", "motelife.testing.plugin", *map(str, arguments)]
    done = subprocess.run(line, cwd=project, env=environment, capture_output=True, text=True, timeout=280, check=False)
    assert not project.with_name("home").exists()
    return done.stdout + done.stderr


def test_the_example_passes_under_micropython_which_is_what_runs_the_driver(project):
    with (project / "sht31.py").open("a") as driver:
        driver.write('\nimport sys\nassert sys.implementation.name == "micropython" and not hasattr(b"", "zfill")\n')
    said = run_pytest(project, "--motelife-runtime", "micropython", "-k", "test_my_sensor or damaged")
    assert "2 passed" in said, said


def test_the_summary_shows_a_bug_in_a_pins_handler_though_the_test_passes(project):
    with (project / "soil.py").open("a") as reading:
        reading.write("\nfrom machine import Pin\nPin('A1', Pin.IN).irq(lambda pin: 1 // 0)\n")
    with (project / "test_soil.py").open("a") as tests:
        tests.write("\ndef test_pulse(network):\n    network.node('n1').attach_i2c(0x44, FakeSht31())\n")
        tests.write("    network.wait(60)\n    network.node('n1').set_pin('A1', 1)\n    network.readings('n1')\n")
    said = run_pytest(project, "-k", "test_pulse")
    assert "1 passed" in said and "At node n1, your code raised in a pin's handler" in said, said
    assert "ZeroDivisionError" in said


def test_options_and_ports_that_cannot_work_are_refused(motelife_network, pytestconfig, monkeypatch, tmp_path):
    (tmp_path / "ports.csv").write_text(f"id,port\nshed,{tmp_path}/a\nn1,{tmp_path}/b\n")
    monkeypatch.setattr(pytestconfig.option, "motelife_ports", tmp_path / "ports.csv")
    with pytest.raises(motelife.InputError, match='no port for node "n2"'):
        motelife_network(EXAMPLE / "site.toml")
    with (tmp_path / "ports.csv").open("a") as ports:
        ports.write(f"n2,{tmp_path}/c\n")
    with pytest.raises(motelife.MotelifeError, match=r"Node shed: .*/a does not exist"):
        motelife_network(EXAMPLE / "site.toml").wait(1)
    with pytest.raises(motelife.InputError, match="has one already"):
        motelife_network(EXAMPLE / "site.toml")

    for option, value, words in ("numprocesses", 2, "Leave out -n"), ("motelife_runtime", "cpython", "Give one"):
        monkeypatch.setattr(pytestconfig.option, option, value, raising=False)
        with pytest.raises(pytest.UsageError, match=words):
            plugin.pytest_configure(pytestconfig)


@pytest.mark.long
def test_new_boards_get_one_key_which_is_kept_for_the_user(motelife_network, pytestconfig, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "settings"))
    (tmp_path / "mine.py").write_text("def read():\n    return b'mine'\n")
    settings = {"frame.max_latency_s": 20, "radio.region": "eu868"}
    scenario = motelife.build_scenario([[0, 0], [20, 0]], sink="0", settings=settings)
    with closing(EmulatedRig(scenario.model_dump(), tmp_path, "micropython", 20)) as rig, rig.hurried():
        for port in rig.ports.values():
            with open_repl(Host(SerialWiring(), 60), port) as repl:
                repl.fs_rmfile("main.py")
                repl.fs_rmfile(SETTINGS)
        monkeypatch.setattr(pytestconfig.option, "motelife_ports", rig.ports_file)
        assert motelife_network(scenario, reading=tmp_path / "mine.py").readings()[0].payload == b"mine"
        status = converse(Host(SerialWiring(), 60), rig.ports, {"1": status_by_serial()})["1"]
    assert status.network.hex() == network_name(read_key_file(tmp_path / "settings/motelife/network.key"))


@pytest.mark.long
def test_the_example_passes_on_ports_whose_board_has_the_sensor_and_says_what_it_left_out(project, tmp_path):
    scenario = motelife.load_scenario(project / "site.toml").model_dump()
    with closing(EmulatedRig(scenario, tmp_path, "micropython", 50)) as rig, rig.hurried(once_addressed=True):
        rig.site.boards["n1"].devices.attach_i2c(0x44, FakeSht31())
        said = run_pytest(project, "--motelife-ports", rig.ports_file, "-k", "test_my_sensor or no_power")
    assert "1 passed, 1 skipped" in said, said
    summary = said.partition("= motelife =")[2]
    assert "attach_i2c does nothing" in summary and "test_my_sensor" in summary
    assert "::test_no_reading_is_lost" in summary.partition("inject a fault.")[2]


_TESTS_WITHOUT_FAKES = """
def test_a_bug(motelife_network):
    motelife_network("site.toml", reading="soil.py", modules=["sht31.py"]).readings(node="n1")

def test_the_next_code(motelife_network):
    [reading] = motelife_network("site.toml", reading="constant.py").readings(node="n2")
    assert reading.payload == b"mine"
"""


def said_against_served_nodes(project, options):
    (project / "test_served.py").write_text(_TESTS_WITHOUT_FAKES)
    (project / "constant.py").write_text("def read():\n    return b'mine'\n")
    motelife.save_plan(motelife.plan(motelife.load_scenario(project / "site.toml")), project / "plan.json")
    serve = f"emulate plan.json --serve --ports-file ports.csv --speed 50 {options}"
    with subprocess.Popen([sys.executable, "-m", "motelife", *serve.split()], cwd=project) as server:
        try:
            end_s = time.monotonic() + 120
            while not (project / "ports.csv").exists():
                assert server.poll() is None and time.monotonic() < end_s
                time.sleep(0.1)
            return run_pytest(project, "--motelife-ports=ports.csv", "test_served.py")
        finally:
            server.send_signal(signal.SIGTERM)


def test_nodes_that_are_served_without_micropython_run_only_the_test_whose_code_they_have(project):
    said = said_against_served_nodes(project, "--reading constant.py")
    assert "1 failed, 1 passed" in said and "FAILED test_served.py::test_a_bug" in said, said
    assert "--runtime micropython" in said and "with this test's files" in said


@pytest.mark.long
def test_served_nodes_are_flashed_for_each_test_and_give_their_own_traceback(project):
    said = said_against_served_nodes(project, "--runtime micropython")
    assert "1 failed, 1 passed" in said and "FAILED test_served.py::test_a_bug" in said, said
    assert 'File "sht31.py", line' in said and "OSError" in said
