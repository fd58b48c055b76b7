"""What the radios' parts of `motelife selftest` share."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Protocol


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    detail: str


class RadioPart(Protocol):
    def wiring_checks(self, measured: Mapping[str, Any]) -> Iterator[Check]:
        """Of what the firmware's `check_wiring` found. Only the first that fails counts, as it may fail the rest."""


def part_for(radio: str) -> RadioPart:
    part: RadioPart = import_module(f"{__package__}.{radio}")
    return part


def echo_check(wrong_bytes: int, advice: str) -> Check:
    if wrong_bytes:
        return Check("registers", False, f"{wrong_bytes} of 256 bytes came back wrong. {advice}")
    return Check("registers", True, "256 bytes read back")


def reset_check(resets: bool, pin: str) -> Check:
    detail = "clears the registers" if resets else f"A pulse did not clear the registers. Check {pin}."
    return Check("reset line", resets, detail)


def line_check(name: str, rises: bool, falls: bool, pin: str) -> Check:
    if rises and falls:
        return Check(name, True, "rises and falls")
    return Check(name, False, f"It stays {'high' if rises else 'low'}. Check {pin}.")
