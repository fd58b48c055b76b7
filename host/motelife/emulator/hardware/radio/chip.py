"""What the rest of the emulator knows of any radio's chip. Each model is the module that `radio.model` names."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping
from importlib import import_module
from random import Random
from typing import ClassVar, NamedTuple

from motelife.emulator.hardware.radio.medium import Medium, Modulation, Transmission
from motelife.model.figures import LEVEL_OFFSET_DB
from motelife.model.radios.radio import RealRadio

# The two states that all chips have. Each numbers its others as it likes.
SLEEP = 1
RX = 5

NEVER = math.inf


class Wiring(NamedTuple):
    """Where a chip's lines meet a board, by the port's names."""

    spi_bus: int
    spi_pins: Mapping[str, int]  # by `machine.SPI`'s keywords, unless the port fixes them
    select: int | str
    reset: int | str
    irq: int | str
    others: Mapping[str, int | str] = {}  # by the chip's names for them


class RadioChip(ABC):
    """What the chip's makers forbid is ignored, and counted in `rejected`.

    Each call brings the caller's time, and whatever was due by then happens first.
    """

    # CPython looks up the attributes of an object that has more than 30 slowly, unless they are slots.
    __slots__ = (
        *("index", "model", "wiring", "steady_ma", "level_offset_db", "rejected", "hung", "state", "medium"),
        *("on_irq", "on_deep_sleep", "on_send", "frequency_khz", "modulation", "hears_from_us", "restarts"),
        *("noise_factor", "arriving", "arriving_dbm", "_sending", "_ready_us", "_due_us", "_due"),
        *("_current_ma", "_charge_nc", "_charged_us"),
    )

    WIRINGS: ClassVar[Mapping[str, Wiring]]  # by MicroPython's port
    MAX_SPI_HZ: ClassVar[int]

    modulation: Modulation  # in which it last listened

    def __init__(self, index: int, medium: Medium, figures: RealRadio, chance: Random, port: str) -> None:
        self.index, self.model, self.wiring = index, figures.model, self.WIRINGS[port]
        self.steady_ma = 0.0  # flows in any state, and the battery counts it as sleep. `charge_nc` is the rest.
        self.level_offset_db = chance.uniform(-LEVEL_OFFSET_DB, LEVEL_OFFSET_DB)
        self.rejected: Counter[str] = Counter()
        self.hung = False  # it takes no commands until its reset pin is pulsed
        self.on_irq: Callable[[float], None] = lambda at_us: None  # a received packet will raise the pin
        self.on_deep_sleep: Callable[[float], None] = lambda at_us: None
        self.on_send: Callable[[bytes], None] = lambda packet: None
        self.state = SLEEP
        self.frequency_khz = 0
        self.hears_from_us = NEVER
        self.restarts = False
        self.noise_factor = 1.0
        self.arriving: Transmission | None = None
        self.arriving_dbm = 0.0
        self.medium = medium
        self._sending: Transmission | None = None
        self._ready_us = 0.0  # when the running transition ends
        self._due_us = NEVER
        self._due: Callable[[float], None] = lambda at_us: None
        self._current_ma = self._charge_nc = self._charged_us = 0.0

    @abstractmethod
    def power_off(self, now_us: float) -> None: ...

    @abstractmethod
    def reset(self, now_us: float) -> None:
        """The end of a pulse on its reset pin, or of a loss of power."""

    @abstractmethod
    def irq_rises_us(self, now_us: float) -> float:
        """When the pin next rises, unless a packet arrives first."""

    @abstractmethod
    def begin_packet(self, packet: Transmission, level_dbm: float) -> None: ...

    @abstractmethod
    def end_packet(self, intact: bool, level_dbm: float) -> None: ...

    def irq(self, now_us: float) -> bool:
        return self.irq_rises_us(now_us) <= now_us

    def charge_nc(self, now_us: float) -> float:
        """Drawn since the start, in mA × µs."""
        return self._charge_nc + self._current_ma * max(0.0, now_us - self._charged_us)

    def _catch_up(self) -> None:
        due_us, self._due_us = self._due_us, NEVER
        self._due(due_us)

    def _stop(self, now_us: float) -> None:
        """Abort whatever is being sent or received."""
        if self._sending and now_us < self._sending.end_us:
            self._sending.end_us, self._sending.cut_short = max(now_us, self._sending.start_us), True
        self._sending = self.arriving = None
        self.medium.listeners.pop(self.index, None)
        self._due_us, self._ready_us = NEVER, 0.0

    def _enter(self, state: int, current_ma: float, now_us: float) -> None:
        if now_us > self._charged_us:
            self._charge_nc += self._current_ma * (now_us - self._charged_us)
            self._charged_us = now_us
        self.state, self._current_ma = state, current_ma


def build_chip(index: int, medium: Medium, figures: RealRadio, chance: Random, port: str) -> RadioChip:
    chip: RadioChip = import_module(f"{__package__}.{figures.model}").Chip(index, medium, figures, chance, port)
    return chip
