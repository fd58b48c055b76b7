"""Judges a board's own measurements of its wiring, memory and speed."""

import math
from dataclasses import dataclass
from typing import Any

from motelife.errors import InputError, MotelifeError
from motelife.files.scenario import PROFILE_FORMAT
from motelife.fleet import image
from motelife.fleet.port import Host
from motelife.fleet.repl import BoardCodeError, open_repl
from motelife.model.figures import Board

_PARTS = {0x34: "AT86RF215", 0x36: "AT86RF215M"}
_IQ_PART = 0x35
_SOUND_VERSION = 3
_WORKING_BYTES = 7000  # what a node needs besides its queue and its imports
_SPARE_BYTES = 8000  # for garbage, and for modules that load on demand
_LEAST_QUEUE_BYTES = 2048
_TOLERANCE = 1.1
_TIMES = ("spi_call_us", "spi_byte_us", "hash_byte_us", "reading_us", "collect_us")


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    detail: str


@dataclass(frozen=True)
class Figure:
    """A key of the `[board]` table."""

    name: str
    assumed: float
    measured: float
    holds: bool  # a plan that assumes it will run on this board


@dataclass(frozen=True)
class Selftest:
    model: str
    checks: list[Check]
    figures: list[Figure]
    battery_v: float

    def profile(self) -> str:
        """The text of a file for a scenario's `board.profile`."""
        lines = ["# Measured by `motelife selftest`. Add awake_ma and sleep_ma from a meter."]
        lines += [f"format = {PROFILE_FORMAT}", "", "[board]", f'model = "{self.model}"']
        return "\n".join(lines + [f"{figure.name} = {figure.measured}" for figure in self.figures]) + "\n"


def selftest(host: Host, port: str, assumed: Board | None = None) -> Selftest:
    """`assumed` defaults to the figures of the board's model. The node starts again afterwards."""
    with open_repl(host, port) as repl:
        if assumed and assumed.model != repl.model:
            raise InputError(f"The site is planned for the {assumed.model}, but the board on {port} is a {repl.model}.")
        if not {image.FOLDER, image.MAIN} <= set(repl.value_of("os.listdir()")):
            raise MotelifeError(f"The board has no firmware yet. Run: motelife flash {port} --id ID")
        try:
            repl.exec(f"sys.path.insert(0, {image.FOLDER!r})\nfrom motelife_firmware.boards.selftest import measure")
            measured = repl.value_of("measure()")
        except BoardCodeError as error:
            raise MotelifeError(f"The firmware cannot run on the board on {port}:\n{error}") from error
    return judge(measured, assumed or Board.model_validate({"model": repl.model}))


def judge(measured: dict[str, Any], assumed: Board) -> Selftest:
    room_bytes = measured["free_bytes"] - _WORKING_BYTES - _SPARE_BYTES
    memory = f"{measured['free_bytes'] / 1000:.0f} kB free after importing the firmware"
    checks = [*_radio_checks(measured), Check("memory", room_bytes >= _LEAST_QUEUE_BYTES, memory)]
    queue_bytes = max(_LEAST_QUEUE_BYTES, min(assumed.queue_bytes, room_bytes))
    figures = [
        *(_at_most(name, getattr(assumed, name), measured[name]) for name in _TIMES),
        *_clock_figures(measured, assumed),
        Figure("queue_bytes", assumed.queue_bytes, queue_bytes, queue_bytes == assumed.queue_bytes),
    ]
    return Selftest(assumed.model, checks, figures, measured["battery_mv"] / 1000)


def _radio_checks(measured: dict[str, Any]) -> list[Check]:
    """Stops at a fault that would make the later checks fail too."""
    part, version = measured["part"], measured["version"]
    if part == _IQ_PART:
        return [Check("identity", False, "An AT86RF215IQ has no modem. Use an ATREB215-XPRO-A.")]
    if part not in _PARTS:
        advice = (
            f"The part number reads 0x{part:02X}, not 0x34. Check the supply, GND, SELN, SCLK, MOSI, MISO and RSTN."
        )
        return [Check("identity", False, advice)]
    identity = f"{_PARTS[part]}, version {version}"
    if version < _SOUND_VERSION:
        identity += ". The driver has no remedies for its errata: use version 3, as on the ATREB215-XPRO-A."
    checks = [Check("identity", version >= _SOUND_VERSION, identity)]
    if wrong_bytes := measured["wrong_bytes"]:
        return [*checks, Check("registers", False, f"{wrong_bytes} of 256 bytes came back wrong. Shorten the wires.")]
    checks.append(Check("registers", True, "256 bytes read back"))
    if not measured["resets"]:
        return [*checks, Check("reset line", False, "A pulse did not clear the registers. Check RSTN.")]
    checks.append(Check("reset line", True, "clears the registers"))
    if not (measured["irq_rises"] and measured["irq_falls"]):
        stuck = "high" if measured["irq_rises"] else "low"
        return [*checks, Check("interrupt line", False, f"It stays {stuck}. Check IRQ.")]
    sleeps = measured["radio_sleeps"]
    return [
        *checks,
        Check("interrupt line", True, "rises and falls"),
        Check("radio sleep", sleeps, "sleeps and wakes" if sleeps else "It does not wake in time. Check the supply."),
    ]


def _at_most(name: str, assumed: float, measured: float) -> Figure:
    floor = next((rule.ge for rule in Board.model_fields[name].metadata if hasattr(rule, "ge")), 0)
    measured = round(max(floor, measured), 2)
    return Figure(name, assumed, measured, measured <= assumed * _TOLERANCE)


def _clock_figures(measured: dict[str, Any], assumed: Board) -> list[Figure]:
    step_us = measured["clock_step_us"]
    exact_step_us = 1e6 / 2 ** round(math.log2(1e6 / step_us)) if step_us > 1 else 1.0  # the board rounds it up
    # One board's error says nothing of the next one's, so the profile keeps the wider bound.
    awake_ppm = max(assumed.awake_clock_ppm, measured["awake_clock_ppm"])
    figures = [
        Figure(
            "clock_step_us", assumed.clock_step_us, exact_step_us, exact_step_us <= assumed.clock_step_us * _TOLERANCE
        ),
        _at_most("awake_clock_ppm", assumed.awake_clock_ppm, awake_ppm),
    ]
    # A sleep that an interrupt cut short, as USB's do, tells nothing about waking.
    if late_us := [max(0, each) for each in measured["late_us"] if each > -step_us]:
        holds = max(late_us) <= (assumed.wake_us + assumed.wake_jitter_us) * _TOLERANCE
        figures.append(Figure("wake_us", assumed.wake_us, min(late_us), holds))
        figures.append(Figure("wake_jitter_us", assumed.wake_jitter_us, max(late_us) - min(late_us), holds))
    return figures
