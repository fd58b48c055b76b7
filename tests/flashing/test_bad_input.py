"""`flash` and `selftest` on real ports and with wrong arguments."""

import json
import os
import select
import stat
import subprocess
import threading
import tty
from contextlib import contextmanager
from pathlib import Path

import pytest
import typer

from motelife.cli.flashing import commands
from motelife.emulator.runtimes.micropython.interpreter import find_micropython
from motelife.errors import InputError, MotelifeError
from motelife.fleet.flashing.keys import create_key_file, read_key_file
from tests.command import assert_refused, motelife

IDEAL = Path(__file__).parents[2] / "examples" / "paper" / "line.toml"
SITE = """
sink = "gate"
nodes = "nodes.csv"
radio.model = "at86rf215"
board.model = "pico"
channel = {path_loss_exponent = 3.5, loss_at_1m_db = 40, fade_margin_db = 6}
defaults = {payload_bytes = 8, period_s = 60, battery_mah = 2500}
"""


def run(*arguments):
    typer.main.get_command(commands)([str(each) for each in arguments], standalone_mode=False)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--id", ""], "1 to 64 printable"),
        (["--id", "x" * 65], "1 to 64 printable"),
        (["--id", "a\nb"], "1 to 64 printable"),
        (["--id", "a "], "no space"),
        (["--id", "barn1", "--site", "site.toml"], 'no node "barn1". Did you mean "barn-1"'),
        (["--id", "1", "--site", IDEAL], "ideal radio"),
        (["--id", "1", "--site", "absent.toml"], "absent.toml"),
        (["--id", "1", "--reading", "absent.py"], "absent.py"),
        (["--id", "1", "--reading", "typo.py"], r'"typo.py", line 2.*SyntaxError'),
        (["--id", "1", "--module", "mine.py"], "goes with --reading"),
        (["--id", "1", "--reading", "mine.py", "--module", "my-driver.py"], "cannot be imported"),
        (["--id", "1", "--reading", "mine.py", "--module", "Reading.py"], "two modules"),
        (["--id", "1", "--set", "board.sleep_ma=1"], "radio.band"),
        (["--id", "1", "--set", "radio.duty_cycle=true"], "takes numbers"),
        (["--id", "1", "--key", "nodes.csv"], "not a key file"),
        (["--id", "1", "--key", "nodes.csv/key"], "Cannot create"),
        (["--id", "1", "--timeout", "nan"], "--timeout"),
    ],
)
def test_wrong_arguments_are_refused_before_any_board_or_key_is_touched(
    tmp_path, monkeypatch, key_file, arguments, complaint
):
    monkeypatch.chdir(tmp_path)
    files = {
        "site.toml": SITE,
        "nodes.csv": "id,x,y\ngate,0,0\nbarn-1,50,0\n",
        "typo.py": "\ndef read(:",
        "mine.py": "",
    }
    for name, text in files.items():
        Path(name).write_text(text)

    with pytest.raises(InputError, match=complaint):
        run("flash", "no-port", *arguments)

    assert not key_file.exists() and all(Path(name).read_text() == text for name, text in files.items())


def test_a_key_file_is_made_once_and_for_its_owner_whatever_the_umask(key_file):
    umask = os.umask(0)
    try:
        assert create_key_file(key_file)
    finally:
        os.umask(umask)
    key = read_key_file(key_file)

    assert not create_key_file(key_file) and read_key_file(key_file) == key
    assert stat.S_IMODE(key_file.stat().st_mode) == 0o600 and list(key_file.parent.iterdir()) == [key_file]
    assert create_key_file(key_file.with_name("other")) and read_key_file(key_file.with_name("other")) != key


@pytest.mark.parametrize(
    ("change", "mode", "complaint"),
    [({}, 0o644, "chmod 600"), ({"format": 2}, 0o600, "Upgrade"), ({"key": "ab" * 31}, 0o600, "not a key file")],
)
def test_an_unsound_key_file_is_refused_without_showing_the_key(tmp_path, change, mode, complaint):
    path = tmp_path / "key"
    path.write_text(json.dumps({"format": 1, "key": "ab" * 32} | change))
    path.chmod(mode)

    with pytest.raises(InputError, match=complaint) as refusal:
        read_key_file(path)

    assert "abab" not in str(refusal.value)


@contextmanager
def terminal():
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    try:
        yield ours, theirs
    finally:
        os.close(ours)
        os.close(theirs)


def test_a_missing_port_and_a_silent_one_say_what_to_install(tmp_path):
    key = ("--key", tmp_path / "key")
    assert_refused(motelife("flash", tmp_path / "ttyACM0", "--id", "1", *key), 1, "does not exist", "RPI_PICO .uf2")
    with terminal() as (_, port):
        result = motelife("selftest", os.ttyname(port), "--timeout", "0.3")
    assert_refused(result, 1, "No MicroPython replied", "NUCLEO_L476RG .hex")


@contextmanager
def device(reply):
    """A pseudo-terminal whose other end answers whatever it reads with `reply` of that."""
    with terminal() as (ours, theirs):
        done = threading.Event()

        def answer():
            while not done.is_set():
                if select.select([ours], [], [], 0.02)[0]:
                    os.write(ours, reply(os.read(ours, 4096)))

        thread = threading.Thread(target=answer)
        thread.start()
        try:
            yield os.ttyname(theirs)
        finally:
            done.set()
            thread.join()


BANNER = b"MicroPython v1.26.0 on 2025-08-09; Raspberry Pi Pico with RP2040\r\n"


def banner_then_chatter():
    lines = iter([BANNER])
    return lambda _: next(lines, 20 * b"soil is at 21.5 degrees\r\n")


@pytest.mark.parametrize("command", [("flash", "--id", "1"), ("selftest",)], ids=["flash", "selftest"])
@pytest.mark.parametrize(
    ("reply", "words", "may_lack_micropython"),
    [
        (banner_then_chatter, 'runs MicroPython, as it printed "MicroPython v1.26.0', False),
        (lambda: lambda _: b"\r\n>>> ", "did not enter the raw REPL", False),
        (lambda: lambda _: b"\x1b[2J\xff$GPGGA,,,,0*66\r\n", "$GPGGA,,,,0*66", True),
        (lambda: lambda data: data, "No MicroPython replied", True),
    ],
    ids=["banner", "prompt", "another device", "echo"],
)
def test_a_board_that_never_enters_the_raw_repl_is_told_from_one_without_micropython(
    command, reply, words, may_lack_micropython
):
    with device(reply()) as port, pytest.raises(MotelifeError) as refusal:
        run(*command, port, "--timeout", 0.4)
    assert words in str(refusal.value) and "\x1b" not in str(refusal.value)
    assert ("BOOTSEL" in str(refusal.value)) == may_lack_micropython


def test_a_boot_script_that_never_ends_is_not_blamed_on_the_cable(monkeypatch):
    def reply(data):
        if b"\x04" in data:
            return b"OK\r\nMPY: soft reboot\r\n"
        return b"raw REPL; CTRL-B to exit\r\n>" * (b"\x01" in data)

    monkeypatch.setattr("motelife.fleet.flashing.repl._STEP_TIMEOUT_S", 0.5)
    with device(reply) as port, pytest.raises(MotelifeError, match="after a soft reset"):
        run("selftest", port)


def test_micropythons_own_repl_is_entered_and_a_board_of_another_kind_refused(tmp_path):
    """The Unix port ends at a soft reset, so a second one takes over, as a board's would."""
    with terminal() as (host_side, port), terminal() as (board_side, console):

        def start():
            return subprocess.Popen([find_micropython()], stdin=console, stdout=console, cwd=tmp_path)

        def relay():
            while not done.is_set():
                for source in select.select([host_side, board_side], [], [], 0.02)[0]:
                    os.write(board_side if source == host_side else host_side, os.read(source, 4096))
                if len(boards) == 1 and boards[0].poll() is not None:
                    os.write(host_side, b"MPY: soft reboot\r\n")
                    boards.append(start())
                    assert select.select([board_side], [], [], 60)[0]  # its banner: it has set the terminal up
                    os.write(board_side, b"\x01")

        boards, done = [start()], threading.Event()
        thread = threading.Thread(target=relay)
        thread.start()
        try:
            with pytest.raises(MotelifeError, match=r"The firmware runs on these.*Raspberry Pi Pico"):
                run("flash", os.ttyname(port), "--id", "1")
        finally:
            done.set()
            thread.join()
            for board in boards:
                board.kill()
                board.wait()
