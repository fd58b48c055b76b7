"""`send` and `update` as users meet them."""

import json
import subprocess
import time

import pytest

from motelife.files.stored.plan import save_plan
from motelife.fleet.flashing.keys import create_key_file
from motelife.fleet.serial.ports_file import read_ports
from tests.command import assert_refused
from tests.emulator.trials import chain_plan
from tests.fleet.test_commands import background
from tests.remote.bench import QUICK

ECHO = "def read(): return b'{0}'\ndef command(data): return data + b'{0}' if data else None\n"


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    """Unlike the usual one, this reaches the served nodes' process too."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["send", "1", "0x1f"], "is not hex"),
        (["send", "1", "123"], "two digits for each byte"),
        (["send", "1", "00", "--expires", "nan"], "above 0"),
        (["send", "1", "00", "--expires", "1e9"], "at most 86,400"),
        (["update", "--reading", "absent.py"], "absent.py"),
        (["update", "--reading", "broken.py"], "cannot compile broken.py"),
    ],
)
def test_bad_input_is_refused_before_the_port_is_opened(run, tmp_path, arguments, words):
    (tmp_path / "broken.py").write_text("def read(:")
    assert_refused(run(*arguments, "--via", "no-such-port"), 2, words)


def test_served_nodes_take_commands_and_updates(run, tmp_path):
    save_plan(chain_plan(2, *QUICK), tmp_path / "plan.json")
    for name in "AB":
        (tmp_path / f"{name}.py").write_text(ECHO.format(name))
    (tmp_path / "bad.py").write_text("import absent\n")
    create_key_file(tmp_path / "other.key")
    serving = ("emulate", "plan.json", "--serve", "--ports-file", "ports.csv", "--speed", "200", "--reading", "A.py")
    with background(*serving, stderr=subprocess.DEVNULL) as server:
        while not (tmp_path / "ports.csv").exists():
            assert server.poll() is None
            time.sleep(0.05)
        via = ("--via", read_ports(tmp_path / "ports.csv")["0"])
        assert_refused(run("send", "2", "00", *via), 1, "runs no plan")
        assert run("deploy", "plan.json", "--ports", "ports.csv").returncode == 0

        assert run("send", "2", "01FF", *via).stdout == "01ff41\n"
        assert json.loads(run("send", "2", "", *via, "--json").stdout) == {"node": "2", "reply": None}
        assert_refused(run("send", "7", "00", *via), 2, 'no node "7"')

        assert_refused(run("update", *via, "--reading", "B.py", "--key", "other.key"), 2, "but the sink is in network")
        assert_refused(run("update", *via, "--reading", "B.py", "--key", "absent.key"), 2, "no key file")
        foreseen = json.loads(run("update", *via, "--reading", "B.py", "--dry-run", "--json").stdout)
        assert foreseen["nodes"] == [] and min(foreseen["forecast"].values()) > 0
        updated = run("update", *via, "--reading", "B.py", "--node", "2", "--json")
        assert json.loads(updated.stdout)["nodes"] == [{"id": "2", "outcome": "updated", "error": None}]
        assert "takes about" in updated.stderr.splitlines()[0] and "mAh" in updated.stderr.splitlines()[0]
        assert json.loads(run("send", "2", "01", *via, "--json").stdout) == {"node": "2", "reply": "0142"}

        assert_refused(run("update", *via, "--reading", "bad.py", "--node", "1"), 1, "Node 1: it went back", "absent")
        asked = run("status", *via, "--json")
        _, first, second = json.loads(asked.stdout)
        assert (second["code"], second["code_fault"], first["code_fault"]) == (foreseen["code"], None, "import")
        assert first["code"] not in (None, foreseen["code"]) and "went back to their old code" in asked.stderr
