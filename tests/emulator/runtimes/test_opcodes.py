"""The count that follows from the syntax tree, against what CPython 3.11 really executes."""

import ast
import sys
import textwrap
from pathlib import Path

import pytest

from motelife.emulator.hardware.processor import Meter
from motelife.emulator.runtimes import opcodes
from motelife.fleet.flashing import image
from motelife.model.figures import MPY_BYTES_PER_OPCODE
from motelife_protocol.control import serial_framing

# The body of a function of a list, and the opcodes that CPython 3.11 executes in it for DATA.
DATA = [3, 0, 7, None, 12, 5, 0, 9] * 5
SAMPLES = {
    "branches": (
        """
        total = 0
        for value in data:
            if value is None:
                continue
            elif value > 6 and not value & 1:
                total += value
            elif 2 < value < 6 or value == 9:
                total -= 1
            else:
                total = total * 2 % 1000
        return total
        """,
        917,
    ),
    "expressions": (
        """
        found = []
        for value in data:
            first, second = value or -1, value and value + 1
            found.append(first if first > 4 else (second, len(data[1:3]), data[-1]))
        return found
        """,
        1117,
    ),
    "comprehensions": (
        """
        pairs = [(a, b) for a in data if a for b in range(a) if b % 2]
        return pairs, sum(a + 1 for a in data if a is not None), {a: a for a in data}
        """,
        2462,
    ),
    "loops": (
        """
        at, seen = 0, [0, 0]
        while at < len(data):
            at += 1
            if not data[at - 1]:
                continue
            seen[at & 1] += 1
            while True:
                seen[0] += 3
                if seen[0] % 4 == 0:
                    break
        return seen
        """,
        2365,
    ),
    "objects": (
        """
        class Tally:
            def __init__(self, start: int = 0) -> None:
                \"""Annotations and this cost nothing.\"""
                self.total: int = start

            def add(self, value):
                try:
                    self.total += value
                except TypeError:
                    self.total = 0

        tally, twice = Tally(start=1), lambda value: value and 2 * value
        for value in data:
            tally.add(twice(value))
        return tally.total
        """,
        1197,
    ),
}
FRAMING = """
def sample(data):
    return Decoder().feed(b"".join(encode(bytes(range(size or 2))) for size in data))
"""


def source_of(name):
    return "def sample(data):" + textwrap.indent(textwrap.dedent(SAMPLES[name][0]), "    ")


def counted(source):
    meter = Meter()
    names = {opcodes.METER: meter, opcodes.COUNT: lambda count: setattr(meter, "count", meter.count + count)}
    exec(ast.unparse(opcodes.metered(source).tree), names)
    meter.count = 0
    return names["sample"](DATA), meter.count


def traced(source):
    names, events = {}, []
    exec(compile(source, "sample", "exec"), names)

    def trace(frame, event, _):
        frame.f_trace_opcodes = True
        events.append(event)
        return trace if frame.f_code.co_filename == "sample" else None

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        result = names["sample"](DATA)
    finally:
        sys.settrace(before)
    return result, events.count("opcode")


@pytest.mark.parametrize("name", SAMPLES)
def test_the_count_is_that_of_cpython_3_11(name):
    result, count = counted(source_of(name))
    true_result, executed = traced(source_of(name))

    assert result == true_result and count == pytest.approx(SAMPLES[name][1], rel=0.03)
    assert executed == SAMPLES[name][1] or sys.version_info >= (3, 12)


@pytest.mark.skipif(sys.version_info >= (3, 12), reason="only CPython 3.11 executes its own opcodes")
def test_the_count_holds_for_the_protocols_own_code():
    source = Path(serial_framing.__file__).read_text(encoding="utf-8") + FRAMING

    (result, count), (true_result, executed) = counted(source), traced(source)

    assert result == true_result and len(result) > 10 and count == pytest.approx(executed, rel=0.03)


def test_what_only_type_checkers_read_costs_nothing():
    typed = "def sample(data: Unknown) -> Unknown:\n if TYPE_CHECKING:\n  import unknown\n size: int\n return data"

    assert counted("TYPE_CHECKING = False\n" + typed) == counted("def sample(data):\n return data") == (DATA, 2)


BRANCHES = """
def sample(data, look):
    for value in data:
        size = value + 1
        if size > 9 and value % 2:
            look()
            size = 0
        if value == 3:
            continue
        if size % 3 == 0:
            size += 1
        elif size % 3 == 1:
            if size > 4:
                look()
        else:
            look()
        look()
"""


def test_each_call_sees_the_same_count_as_with_a_counter_before_every_if(monkeypatch):
    def counts_and_sizes():
        meter, seen, module = Meter(), [], opcodes.metered(BRANCHES)
        names = {opcodes.METER: meter, opcodes.COUNT: lambda count: setattr(meter, "count", meter.count + count)}
        exec(text := ast.unparse(module.tree), names)
        names["sample"](range(14), lambda: seen.append(meter.count))
        return [*seen, meter.count], module.opcodes, text

    *deferred, deferred_text = counts_and_sizes()
    monkeypatch.setattr(opcodes, "_is_plain_if", lambda node: False)
    *plain, plain_text = counts_and_sizes()
    assert deferred_text != plain_text
    # A branch's closing jump is counted after its last call in the one, and before it in the other.
    assert deferred[0] == pytest.approx(plain[0], abs=2) and (deferred[0][-1], deferred[1]) == (plain[0][-1], plain[1])


@pytest.mark.parametrize("model", ["nucleo-l476rg", "pico"])
def test_loading_is_charged_for_as_many_bytes_as_flash_installs(model):
    installed_bytes = sum(len(data) for path, data in image.firmware_files(model).items() if path.endswith(".mpy"))
    sources = image.program_for(model).sources
    flashed = [source for name, source in sources.items() if ".dual" not in name]

    charged_bytes = MPY_BYTES_PER_OPCODE * sum(opcodes.metered(source).opcodes for source in flashed)

    assert charged_bytes == pytest.approx(installed_bytes, rel=0.1)
