"""Judges the SX1262's wiring. See findings.py."""

from collections.abc import Iterator, Mapping
from typing import Any

from motelife.fleet.flashing.radios.findings import Check, echo_check, line_check, reset_check

_SYNC_WORD_AFTER_RESET = b"\x14\x24"  # the chip has no part number


def wiring_checks(measured: Mapping[str, Any]) -> Iterator[Check]:
    yield _identity(measured["sync_word"])
    yield echo_check(measured["wrong_bytes"], "Seat the radio's board firmly, or shorten the wires.")
    yield reset_check(measured["resets"], "NRESET")
    yield line_check("busy line", measured["busy_rises"], measured["busy_falls"], "BUSY")
    if "irq_rises" not in measured:
        advice = (
            "The chip reports an error once it is set up. A Pico needs a module with a TCXO, as Waveshare's has. "
            "A Nucleo needs the shield with a crystal, SX1262MB2CAS, and not the SX1262MB2DAS."
        )
        yield Check("oscillator", False, advice)
        return
    yield Check("oscillator", True, "starts")
    yield line_check("interrupt line", measured["irq_rises"], measured["irq_falls"], "DIO1")


def _identity(sync_word: bytes) -> Check:
    if sync_word == _SYNC_WORD_AFTER_RESET:
        return Check("identity", True, "an SX1262, or another chip of its family")
    advice = (
        f"The sync word reads 0x{sync_word.hex().upper()}, not 0x1424. Check the supply, GND, NSS, SCK, MOSI, MISO and "
        "NRESET, and that the board was flashed for the radio that it has."
    )
    return Check("identity", False, advice)
