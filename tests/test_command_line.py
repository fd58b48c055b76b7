"""What holds for every command: a quick start, clear refusals of bad files, and outputs that survive a failure."""

import os
import subprocess
import sys

import pytest
import typer

from motelife.cli import build_app
from motelife.errors import InputError
from motelife.files.output import write_whole
from tests import command
from tests.files.samples import NODES, REAL, write_scenario

SOLVERS = {"cvxpy", "highspy", "clarabel", "scipy", "matplotlib", "distributed"}
COMMANDS = typer.main.get_command(build_app()).commands

# Each reads the file "in", and would write "out.csv" if it has an output.
READERS = {
    "init": ["-o", "out.csv"],
    "plan": ["-o", "out.csv"],
    "check": [],
    "compare": [],
    "report": ["-o", "out.csv"],
    "sweep": ["--vary", "sink=a", "-o", "out.csv"],
    "emulate": ["-o", "out.csv"],
    "distribute": [],
    "deploy": ["--via", "no-port"],
    "replan": ["--via", "no-port", "-o", "out.csv"],
}
BAD_FILES = {"missing": None, "empty": b"", "binary": bytes(range(256)), "cut short": b'{"format": 1, "slots": [[{"t'}


def packages_loaded_by(*arguments, cwd=None):
    line = [sys.executable, "-X", "importtime", "-m", "motelife", *arguments]
    result = subprocess.run(line, capture_output=True, text=True, cwd=cwd, timeout=120, check=False)
    return {row.rpartition("|")[2].strip().partition(".")[0] for row in result.stderr.splitlines() if "|" in row}


def test_help_loads_nothing_heavy():
    loaded = packages_loaded_by("--help")
    assert "typer" in loaded
    assert not loaded & {*SOLVERS, "numpy", "pydantic", "rich", "serial"}


def test_status_loads_no_solver(tmp_path):
    (tmp_path / "ports.csv").write_text(f"id,port\n1,{tmp_path / 'unplugged'}\n")
    loaded = packages_loaded_by("status", "--ports", "ports.csv", cwd=tmp_path)
    assert "serial" in loaded
    assert not loaded & SOLVERS


def test_every_command_and_option_explains_itself():
    silent = [name for name, found in COMMANDS.items() if not found.help]
    silent += [f"{name} {own.name}" for name, found in COMMANDS.items() for own in found.params if not own.help]
    assert silent == []


@pytest.mark.parametrize("kind", BAD_FILES)
@pytest.mark.parametrize("name", READERS)
def test_a_bad_file_is_named_and_the_output_stays(name, kind, tmp_path, run):
    if BAD_FILES[kind] is not None:
        (tmp_path / "in").write_bytes(BAD_FILES[kind])
    (tmp_path / "out.csv").write_text("old")
    result = run(name, "in", *READERS[name])
    command.assert_refused(result, 2)
    assert result.stderr.removeprefix("Cannot read ").startswith(("in ", "in:", "in,"))
    assert (result.stdout, (tmp_path / "out.csv").read_text()) == ("", "old")


@pytest.mark.parametrize(
    ("scenario", "status", "message"),
    [
        (
            REAL.replace("period_s", "periode_s"),
            2,
            'line 17: unknown key "defaults.periode_s". Did you mean "period_s"',
        ),
        (REAL.replace("= 40", "= 140"), 1, "No plan"),
    ],
    ids=["unknown key", "infeasible"],
)
def test_a_failed_plan_leaves_the_old_one(scenario, status, message, tmp_path, run):
    write_scenario(tmp_path, scenario)
    (tmp_path / "plan.json").write_text("old")
    command.assert_refused(run("plan", "site.toml", "-o", "plan.json"), status, message)
    assert (tmp_path / "plan.json").read_text() == "old"


def test_a_write_that_fails_midway_leaves_the_old_file_and_no_other(tmp_path, monkeypatch):
    def disk_full(_descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "out").write_text("old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(InputError, match="No space left"):
        write_whole(tmp_path / "out", "new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out", "old")]


def test_a_replaced_file_keeps_its_permissions(tmp_path):
    (tmp_path / "out").touch(0o600)
    write_whole(tmp_path / "out", "new")
    assert (tmp_path / "out").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("name", ["<script>", "=1+1", "$x^$", "[red]a[/b]"])
def test_a_name_stays_text_in_the_terminal(name, tmp_path, run):
    (tmp_path / "site.csv").write_text(f"id,x,y\ngate,0,0\n{name},50,0\n")
    assert name in run("init", "site.csv", "--sink", "gate").stdout + run("compare", "site.toml").stdout
    assert f"node {name}," in run("plan", "site.toml").stdout


def test_control_codes_in_a_message_are_spelt_out(run):
    assert "\\x1b[2J" in run("check", "\x1b[2J").stderr


def test_a_terminal_without_utf8_gets_names_spelt_out(tmp_path, monkeypatch):
    (tmp_path / "site.csv").write_text(NODES, encoding="utf-8")
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    result = command.motelife("init", "site.csv", cwd=tmp_path)
    assert (result.returncode, "K\\xfcche" in result.stdout) == (0, True)
