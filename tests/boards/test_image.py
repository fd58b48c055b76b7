"""What `flash` installs, and that shrinking it changes nothing that it does."""

import re
import sys
from importlib import import_module
from pathlib import Path

from motelife.emulator.real.peripherals import rp2, stm32
from motelife.fleet import image
from motelife.fleet.linker.shrink import shrink

ON_DEMAND = ("selftest", "renewal", "commissioning")


def test_a_running_node_loads_at_most_45_kb(model):
    files = image.firmware_files(model)
    loaded = [data for path, data in files.items() if path.endswith(".mpy") and not any(n in path for n in ON_DEMAND)]

    assert 20_000 < sum(map(len, loaded)) <= 45_000


def test_only_bytecode_goes_in_the_folder_and_our_scripts_are_marked(model):
    for path, data in image.firmware_files(model).items():
        assert data.startswith(b"M\x06") if "/" in path else image.MARK in data[:256]


SOURCES = {
    "tiny": "",
    "tiny.limits": "LOW = -2\nHIGH = (1 << 4) + LOW\nNAME = 'n'\nTABLE = (LOW, HIGH)\ndef unused(): return HIGH\n"
    "def twin(): return 1\ndef local(): return twin()",
    "tiny.only_constants": "STEP = 3",
    "tiny.unreached": "raise ImportError",
    "tiny.late": "from tiny.limits import NAME, twin\ndef name(): return NAME * twin()",
    "tiny.app": """
from tiny import limits, only_constants as steps
from tiny.limits import HIGH, LOW as LEAST
TYPE_CHECKING = False
if TYPE_CHECKING:
    from tiny.unreached import Hint
COUNT = 0
class Thing:
    size: int
    def __len__(self): return HIGH
    def by_name(self): return 7
    def unused(self) -> "Hint": return 0
def shadowed(HIGH): return HIGH
def twin(local=2): return [twin + local for twin in (limits.local(),)]
def run():
    global COUNT
    COUNT += 1
    from tiny.late import name
    found = [LEAST**2, len(Thing()), getattr(Thing(), "by_name")(), shadowed(1), COUNT, limits.TABLE, steps.STEP]
    return found + [name(), twin(local=5)]
""",
}


def run_from(sources, folder, monkeypatch):
    (folder / "tiny").mkdir(parents=True)
    for name, source in sources.items():
        (folder / "tiny" / f"{name.partition('.')[2] or '__init__'}.py").write_text(source)
    monkeypatch.syspath_prepend(folder)
    try:
        return import_module("tiny.app").run()
    finally:
        for name in ("tiny", *sources):
            sys.modules.pop(name, None)


def test_shrinking_keeps_the_behaviour_and_drops_what_nothing_names(tmp_path, monkeypatch):
    shrunk = shrink(SOURCES, {"tiny.app": "run"})

    expected = [4, 14, 7, 1, 1, (-2, 14), 3, "n", [6]]
    assert run_from(SOURCES, tmp_path / "a", monkeypatch) == run_from(shrunk, tmp_path / "b", monkeypatch) == expected
    assert shrunk.keys() == {"tiny.app", "tiny.late"}
    assert not any(word in "".join(shrunk.values()) for word in ("unused", "LEAST", "NAME", "TYPE_CHECKING"))


def test_the_manuals_wiring_is_what_the_emulated_boards_have():
    """The adapters work only on the emulated wiring, so all three agree."""
    manual = (Path(__file__).parents[2] / "docs" / "hardware.md").read_text()
    rows = re.findall(r"^\| (\w+) \| \d+ \| GP(\d+) \| \d+ \| (D\d+) \|$", manual, re.MULTILINE)
    pico, nucleo = {signal: int(pin) for signal, pin, _ in rows}, {signal: pin for signal, _, pin in rows}

    for signal in ("SELN", "RSTN", "IRQ"):
        assert (pico[signal], nucleo[signal]) == (getattr(rp2.Pico, signal), getattr(stm32.Nucleo, signal))
    assert {"sck": pico["SCLK"], "mosi": pico["MOSI"], "miso": pico["MISO"]} == rp2.Pico.SPI_PINS
