"""The MicroPython process runner: whole messages, and an error in place of every endless wait."""

import pytest

from motelife.emulator.runtimes.micropython import process
from motelife.emulator.runtimes.micropython.interpreter import find_micropython
from motelife.errors import MotelifeError

PRELUDE = "import json, sys, time; out = open(json.loads(sys.stdin.readline())['pipe'], 'wb')\n"
LARGE = bytes(range(256)) * 1200  # more than a pipe holds


@pytest.fixture
def start(tmp_path):
    def started(source, interpreter=None):
        program = process.Program(["-c", PRELUDE + source], [], "2M")
        return process.Process(interpreter or find_micropython(), program, "n7", {}, tmp_path / "log")

    return started


def test_a_message_larger_than_a_pipe_travels_whole_whatever_the_process_prints(start):
    message = len(LARGE).to_bytes(4, "little") + LARGE
    with start(f"print('noise'); out.write(sys.stdin.buffer.read({len(message)}))") as node:
        node.write(message)
        assert node.read() == message


def test_a_crash_is_reported_with_its_traceback(start):
    with start("1 / 0") as node, pytest.raises(MotelifeError, match=r"(?s)node n7 stopped.*ZeroDivisionError"):
        node.write(LARGE)
        node.read()


@pytest.mark.parametrize("wait", [lambda node: node.read(), lambda node: node.write(LARGE)], ids=["read", "write"])
def test_a_process_that_hangs_meets_the_deadline(start, monkeypatch, wait):
    monkeypatch.setattr(process, "_TIMEOUT_S", 0.1)
    with start("time.sleep(600)") as node, pytest.raises(MotelifeError, match=r"n7 ran for 0\.1 s"):
        wait(node)


def test_an_interpreter_that_cannot_start_is_named(start, tmp_path):
    with pytest.raises(MotelifeError, match=r"Cannot start .*missing for node n7"):
        start("", tmp_path / "missing")
