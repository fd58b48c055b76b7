"""What `flash` installs."""

import ast
import re
from pathlib import Path

import pytest

from motelife.emulator.hardware.radio import at86rf215, sx1262
from motelife.fleet.flashing import image
from motelife.fleet.flashing.linker.shrink import shrink

NOT_WHILE_RUNNING = ("selftest", "rehearsal", "renewal", "layout", "names", "start", "sounding")
# A node either joins or is synchronised, and it is either the sink or has a parent.
# The plan store, the adoption and the upkeep are each unloaded before another is loaded. The first two end a survey.
ALTERNATIVES = [(["join"], ["outage", "scan", "rx_slot"]), (["forwarder"], ["tx_slot"]), (["guard"], ["probation"])]
ALTERNATIVES += [(["plan_store"], ["adoption"], ["upkeep", "survey"])]
# A command or an update first unloads these. The guard imports an update while the upkeep is not loaded.
FOR_USER_CODE, INSTEAD_OF = ("requests", "banks"), ("deployment", "survey", "scan")


def test_a_running_node_loads_at_most_45_kb(model):
    files = {path: len(data) for path, data in image.firmware_files(model).items() if path.endswith(".mpy")}

    def size(jobs):
        return sum(length for path, length in files.items() if any(job in path for job in jobs))

    never_at_once = sum(sum(sorted(map(size, alternatives))[:-1]) for alternatives in ALTERNATIVES)
    usual = sum(files.values()) - size(NOT_WHILE_RUNNING) - never_at_once - size(FOR_USER_CODE)
    assert 20_000 < usual <= 45_000 and size(["banks"]) < size(["upkeep"])
    assert usual - size(INSTEAD_OF) + size(FOR_USER_CODE) <= 45_000


def test_a_job_loads_no_other_that_the_node_would_not_unload(model):
    """One name from a module that another job holds would bring all of that job's code, for good."""
    brought = {
        (job, statement.module)
        for job, source in image.linked(model, image.program_for(model)).items()
        for statement in ast.parse(source).body
        if job.startswith("ml_") and isinstance(statement, ast.ImportFrom)
        if statement.module.startswith("ml_") and not statement.module.startswith("ml_node")
    }

    writers = {(job, "ml_store") for job in ("ml_deployment", "ml_plan_store", "ml_upkeep", "ml_banks", "ml_requests")}
    writers |= {("ml_requests", "ml_banks"), ("ml_requests", "ml_upkeep")}
    assert brought == {*writers, ("ml_forwarder", "ml_console"), ("ml_sounding", "ml_survey")}


def test_only_bytecode_goes_in_the_folder_and_our_scripts_are_marked(model):
    for path, data in image.firmware_files(model).items():
        assert data.startswith(b"M\x06") if "/" in path else image.MARK in data[:256]


def test_the_selftest_keeps_no_code_on_a_running_node(model):
    program = image.program_for(model)
    others = {name: function for name, function in program.entry_points.items() if "selftest" not in name}

    def resident_functions(bundles):
        return sum(source.count("def ") for name, source in bundles.items() if name.startswith("ml_node"))

    without = shrink(program._replace(entry_points=others))
    assert resident_functions(image.linked(model, program)) == resident_functions(without) > 100


ARDUINO_PINS = {"A0": "PA0", "D3": "PB3", "D5": "PB4", "D7": "PA8", "D8": "PA9", "D9": "PC7", "D10": "PB6"}
SPI_1 = {"L476RG": ["D3", "D4", "D5"], "L452RE": ["D13", "D11", "D12"]}  # from each board's mpconfigboard.h


@pytest.mark.parametrize(
    ("chip", "title", "signals"),
    [
        (at86rf215.Chip, "AT86RF215", ("SELN", "RSTN", "IRQ", "SCLK", "MOSI", "MISO")),
        (sx1262.Chip, "SX1262", ("NSS", "NRESET", "DIO1", "SCK", "MOSI", "MISO", "BUSY")),
    ],
)
def test_the_manuals_wiring_is_what_the_emulated_boards_have(chip, title, signals):
    """The adapters work only on the emulated wiring, so all three agree."""
    manual = (Path(__file__).parents[2] / "docs" / "hardware.md").read_text()
    section = manual.partition(f"### The {title}\n")[2].partition("\n#")[0]
    heading, _, *rows = ([cell.strip() for cell in line.split("|")] for line in re.findall(r"(?m)^\|(.*)\|$", section))
    pins = {board: [{row[0]: row[at] for row in rows}[each] for each in signals] for at, board in enumerate(heading)}

    pico, nucleo = chip.WIRINGS["rp2"], chip.WIRINGS["stm32"]
    wired = (pico.select, pico.reset, pico.irq, *map(pico.spi_pins.get, ("sck", "mosi", "miso")), *pico.others.values())
    assert pins["Pico"] == [f"GP{number}" for number in wired]
    for board in ("L452RE", *pins.keys() & {"L476RG"}):
        wired = nucleo.select, nucleo.reset, nucleo.irq, *map(nucleo.others.get, signals[6:])
        assert tuple(ARDUINO_PINS[pin] for pin in pins[board][:3] + pins[board][6:]) == wired
        assert pins[board][3:6] == SPI_1[board]


def test_every_file_has_a_constant_object(model):
    """Or its pointer to them could lie on the next object in the heap, and keep an unloaded job alive."""
    for path, data in image.firmware_files(model).items():
        if path.endswith(".mpy"):
            after_names = 5 + (data[4] > 127)  # the count of names has seven bits to a byte
            assert data[after_names], path
