"""An emulated board: its parts, and what the world can do to it. Its program reaches them through peripherals/."""

import math
from collections.abc import Callable
from contextlib import suppress
from random import Random
from typing import Any, Literal

from motelife.emulator.hardware import packets
from motelife.emulator.hardware.battery import Battery
from motelife.emulator.hardware.charge_ledger import Ledger
from motelife.emulator.hardware.crystal import Crystal
from motelife.emulator.hardware.devices import Devices
from motelife.emulator.hardware.files import Files
from motelife.emulator.hardware.processor import Interrupt, Processor
from motelife.emulator.hardware.radio.chip import RadioChip
from motelife.emulator.hardware.sensor import Sensor
from motelife.emulator.hardware.serial_line import SerialLine
from motelife.emulator.hardware.timeline import Timeline
from motelife.model.figures import Board

_BOOT_US = 300_000  # assumed: from a reset to the first line of Python
_PROMPT_US = 10e6

Reset = Literal["power", "pin", "watchdog", "program"]


class EmulatedBoard:
    """`settings` is what `flash` would put in its settings file. `run` blocks for as long as its program runs."""

    def __init__(
        self,
        name: str,
        settings: bytes,
        timeline: Timeline,
        profile: Board,
        chip: RadioChip,
        battery: Battery,
        sensor: Sensor,
        run: Callable[["EmulatedBoard"], None],
        chance: Random,
    ) -> None:
        self.name, self.settings, self.profile, self.chance = name, settings, profile, chance
        self.chip, self.battery, self.sensor = chip, battery, sensor
        self.crystal = Crystal(profile, chance)
        self.line = SerialLine(timeline, profile, self._hear)
        self.ledger = Ledger(profile, chip, battery)
        self.cpu = Processor(timeline, profile, chip, self.line, self.crystal, self.ledger, chance, self._may_resume)
        self.devices = Devices(profile.model, timeline, self.cpu)
        self.files = Files()  # for a runtime that has no file system of its own
        self.host_write, self.host_read = self.line.host_write, self.line.host_read
        self.powered = False
        self.was_acknowledged = False  # a parent has acknowledged a packet since the last boot
        self.at_repl = False  # of a runtime that has one
        self.emptied_us: float | None = None
        self.watchdog_resets = 0
        self.last_reset: Reset = "power"
        self.on_halt: Callable[[Reset], None] | None = None  # set while the user's code runs
        # Calls a sensor pin's handler. A runtime may set it, to catch what the handler raises.
        self.run_handler: Callable[[Callable[[Any], object], Any], object] = lambda handler, pin: handler(pin)
        self.retained: dict[int, int] = {}  # by address, the registers that some resets spare; each port says which
        chip.on_deep_sleep, chip.on_send = self.ledger.note_radio_asleep, self._note_boot_count
        self._timeline, self._run = timeline, run
        self._resets_itself = False

    @property
    def now_us(self) -> float:
        return self.cpu.now_us

    @property
    def runs_user_code(self) -> bool:
        return self.on_halt is not None

    # For its program

    def read_sensor(self) -> bytes:
        """The made-up reading function, of a node that has none of the user's."""
        cpu, sensor = self.cpu, self.sensor
        cpu.catch_up()
        started_us, cpu.acted = cpu.now_us, True
        self.ledger.note_sample(started_us)
        if sensor.hangs:
            sensor.lives[-1].taken_us.append(started_us)
            self.hang()
        if sensor.sample_us:
            cpu.spend(sensor.sample_us)
            self.ledger.book_apart("sampling", sensor.sample_us, sensor.sample_ma)
        return sensor.read(started_us)

    def hang(self) -> None:
        """Until the watchdog bites, or Ctrl-C."""
        while True:
            self.cpu.delay(_PROMPT_US, 0.0)

    def battery_mv(self) -> int:
        self.cpu.spend(0)
        return self.battery.read_mv(self.cpu.now_us, self.chance)

    def write_flash(self, pages: int) -> None:
        """Stall while so many pages of 2 kB are erased and written."""
        self.cpu.freeze(pages * self.profile.flash_page_us)

    def reset(self) -> None:
        """`machine.reset`, which does not return."""
        self.cpu.catch_up()
        self.cpu.bite_us, self._resets_itself = self.cpu.now_us, True
        self.cpu.wait(math.inf)

    # For the world

    def power_on(self) -> None:
        """Start the firmware afresh. On a running board this is its reset pin, which the radio does not notice."""
        self._halt()
        self.last_reset = "pin" if self.powered else "power"
        if not self.powered:
            self.powered = True
            self.battery.connect(self.now_us)
            self.chip.reset(self.now_us)
        self.ledger.start_afresh(self.now_us)
        self.sensor.restart(self.now_us)
        self.cpu.start(self._live, _BOOT_US)

    def power_off(self) -> None:
        self._halt()
        self.chip.power_off(self.now_us)
        self.battery.disconnect(self.now_us)
        self.retained.clear()
        self.powered = False

    def stall(self, duration_us: float) -> None:
        """The wait in progress ends this much late, as after a long garbage collection."""
        self.cpu.stall_us = duration_us

    def drawn_nc(self) -> dict[str, float]:
        """By cause, since the start of the timeline."""
        now_us, ledger = self._timeline.now_us, self.ledger
        drawn_nc = self.battery.by_cause_nc(now_us if self.powered else self.now_us)
        if self.powered and now_us > ledger.booked_us:
            unbooked_nc = ledger.unbooked_nc(now_us) - self.cpu.saving_nc()
            drawn_nc[ledger.purpose()] = drawn_nc.get(ledger.purpose(), 0.0) + unbooked_nc
        return drawn_nc

    def _live(self) -> None:
        with suppress(Interrupt):
            self._run(self)
        self.cpu.interrupt_char = b""
        while True:  # a board would be at its REPL now, until the watchdog resets it
            self.cpu.delay(_PROMPT_US, self.ledger.idle_saves_ma)

    def _halt(self) -> None:
        resets_itself, is_bitten = self._resets_itself, self._timeline.now_us >= self.cpu.bite_us
        self.cpu.stop()
        self.devices.release()
        if self.powered:
            if cut_short := self.on_halt:
                self.on_halt = None
                cut_short("program" if resets_itself else "watchdog" if is_bitten else "pin")
            self.ledger.book(self.now_us)
            self.sensor.stop(self.now_us)
        self.was_acknowledged = self.at_repl = self._resets_itself = False
        self.line.flush(self.now_us)
        self.line.received.clear()

    def _may_resume(self) -> bool:
        now_us = self._timeline.now_us
        if self.battery.left_nc(now_us) <= 0:
            self.emptied_us = now_us
            self.power_off()
        elif now_us >= self.cpu.bite_us:
            by_watchdog = not self._resets_itself
            self.power_on()
            self.watchdog_resets += by_watchdog
            self.last_reset = "watchdog" if by_watchdog else "program"
        else:
            return True
        return False

    def _hear(self, piece: bytes) -> bytes | None:
        cpu, is_uart = self.cpu, self.profile.deaf_in_sleep
        deaf = cpu.asleep and is_uart and self._timeline.now_us > cpu.now_us
        if not self.powered or (deaf and not self.line.held_open):
            return None
        interrupts = bool(cpu.interrupt_char) and cpu.interrupt_char in piece
        cpu.hear(interrupts)
        if interrupts and not is_uart:  # on USB it also empties the buffer
            self.line.received.clear()
            return piece.rpartition(cpu.interrupt_char)[2]
        return piece.replace(cpu.interrupt_char, b"") if interrupts else piece

    def _note_boot_count(self, packet: bytes) -> None:
        life = self.sensor.lives[-1]
        life.boots = life.boots or packets.boot_count(packet)
