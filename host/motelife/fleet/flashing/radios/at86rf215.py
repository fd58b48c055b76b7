"""Judges the AT86RF215's wiring. See findings.py."""

from collections.abc import Iterator, Mapping
from typing import Any

from motelife.fleet.flashing.radios.findings import Check, echo_check, line_check, reset_check

_PARTS = {0x34: "AT86RF215", 0x36: "AT86RF215M"}
_IQ_PART = 0x35
_SOUND_VERSION = 3


def wiring_checks(measured: Mapping[str, Any]) -> Iterator[Check]:
    yield _identity(measured["part"], measured["version"])
    yield echo_check(measured["wrong_bytes"], "Shorten the wires.")
    yield reset_check(measured["resets"], "RSTN")
    yield line_check("interrupt line", measured["irq_rises"], measured["irq_falls"], "IRQ")


def _identity(part: int, version: int) -> Check:
    if part == _IQ_PART:
        return Check("identity", False, "An AT86RF215IQ has no modem. Use an ATREB215-XPRO-A.")
    if part not in _PARTS:
        advice = (
            f"The part number reads 0x{part:02X}, not 0x34. Check the supply, GND, SELN, SCLK, MOSI, MISO and RSTN, "
            "and that the board was flashed for the radio that it has."
        )
        return Check("identity", False, advice)
    identity = f"{_PARTS[part]}, version {version}"
    if version < _SOUND_VERSION:
        identity += ". The driver has no remedies for its errata: use version 3, as on the ATREB215-XPRO-A."
    return Check("identity", version >= _SOUND_VERSION, identity)
