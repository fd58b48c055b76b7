"""An emulated board: what the firmware calls, in virtual time, and what that draws from the battery.

Each call moves the board's own time on by the profile's figures, so the board may run a little ahead of the timeline.
It rejoins the timeline whenever it waits for anything that another node or the host could cause.
"""

import hashlib
import math
from binascii import a2b_base64
from collections.abc import Callable, Generator
from random import Random

from motelife.emulator.real import registers
from motelife.emulator.real.battery import Battery
from motelife.emulator.real.chip import Chip
from motelife.emulator.real.crystal import TICKS_PERIOD, Crystal
from motelife.emulator.real.sensor import Sensor
from motelife.emulator.real.serial_line import SerialLine
from motelife.emulator.real.timeline import Timeline
from motelife.model.figures import Board
from motelife_firmware.clock import RADIO, SERIAL
from motelife_firmware.config import Config
from motelife_protocol import frames, messages, records

Boot = Callable[["EmulatedBoard"], Generator[object, None, None]]
Buffer = bytes | bytearray | memoryview

_TICKS_MASK = TICKS_PERIOD - 1
_RUN_AHEAD_US = 20_000
_WATCHDOG_MARGIN = 1.08  # the watchdog's period over the longest sleep
# These are assumed.
_BOOT_US = 300_000
_FILE_WRITE_US = 20_000
_EARLY_WAKE_SHARE = 0.005

_CAUSES = {frames.DATA: "sending", frames.ACK: "receiving", frames.BEACON: "beacons"}


class _TimedHash:
    __slots__ = ("_board", "_hash", "digest")

    def __init__(self, board: "EmulatedBoard", data: bytes) -> None:
        self._board = board
        self._hash = hashlib.sha256(data)
        self.digest = self._hash.digest
        board.now_us += len(data) * board.hash_byte_us

    def update(self, data: Buffer) -> None:
        self._hash.update(data)
        self._board.now_us += len(data) * self._board.hash_byte_us


class EmulatedBoard:
    def __init__(
        self,
        timeline: Timeline,
        profile: Board,
        chip: Chip,
        battery: Battery,
        sensor: Sensor,
        config: Config,
        boot: Boot,
        chance: Random,
    ) -> None:
        self.profile, self.chip, self.battery, self.sensor, self.config = profile, chip, battery, sensor, config
        self.clock_step_us = math.ceil(profile.clock_step_us)
        self.longest_sleep_ms = int(1000 * profile.longest_sleep_s)
        self.hash_byte_us = profile.hash_byte_us
        self.crystal = Crystal(profile, chance)
        self.line = SerialLine(timeline, profile, self._hear)
        self.host_write, self.host_read = self.line.host_write, self.line.host_read
        self.files: dict[str, bytes] = {}
        self.now_us = 0.0
        self.powered = False
        self.answered = False  # a parent has acknowledged a frame since the last boot
        self.emptied_us: float | None = None
        self.watchdog_resets = 0
        self.repl_escape = b""  # reading these bytes from the console stops the firmware
        chip.on_irq, chip.on_deep_sleep = self._on_irq, self._on_radio_asleep
        self._timeline, self._boot, self._chance = timeline, boot, chance
        self._task: Generator[object, None, None] | None = None
        self._call_us, self._byte_us = profile.spi_call_us + 2 * profile.spi_byte_us, profile.spi_byte_us
        self._awake_ma = profile.awake_ma - profile.sleep_ma
        self._watchdog_us = _WATCHDOG_MARGIN * 1e6 * profile.longest_sleep_s
        self._tick_error = 1e-6 * profile.awake_clock_ppm * chance.uniform(-1, 1)
        self._ticks_offset = self._ticks_set_us = self._fed_us = self._stall_us = 0.0
        self._ticks_rate = 1.0
        # The wait in progress. A ticket tells the timeline's event for it from those of waits that ended early.
        self._until_us = 0.0
        self._wake_on = self._ticket = 0
        self._asleep = False
        # Charge is booked after the fact, to what the board turned out to be awake for.
        self._cause = "sleep"
        self._sent_kind = 0
        self._booked_us = self._booked_radio_nc = 0.0

    # What the firmware calls

    def ticks_us(self) -> int:
        return int(self.now_us * self._ticks_rate + self._ticks_offset) & _TICKS_MASK

    def slow_us(self) -> int:
        step_us = self.profile.clock_step_us
        return int(self.crystal.reading_us(self.now_us) // step_us * step_us) & _TICKS_MASK

    def sleep(self, duration_ms: int) -> None:
        self._book()
        duration_us = 1000.0 * duration_ms
        if self.profile.ticks_stop_in_sleep:  # its wake-up timer counts in steps that grow with the sleep
            duration_us -= duration_us % (61.03515625 * 2 ** min(3, (duration_ms // 4000).bit_length()))
        if self._chance.random() < _EARLY_WAKE_SHARE:
            duration_us *= self._chance.random()
        self._asleep = True
        self._until_us = self.now_us + duration_us / self.crystal.rate(self.now_us)
        self._wake_on = 0 if self.profile.deaf_in_sleep else SERIAL

    def pause(self, duration_us: int, wake_on: int) -> None:
        self._until_us, self._wake_on = self.now_us + (duration_us + 1) / self._ticks_rate, wake_on

    def await_step(self) -> None:
        step_us = self.profile.clock_step_us
        left_us = step_us - self.crystal.reading_us(self.now_us) % step_us
        self._until_us, self._wake_on = self.now_us + left_us + 2, 0

    def spi_write(self, command: bytes, data: Buffer) -> None:
        address = (command[0] & 0x3F) << 8 | command[1]
        self.now_us += self._call_us + len(data) * self._byte_us
        if command[0] >> 6 != 2:
            self.chip.rejected["a write with the command bits of something else"] += 1
            return
        if address == registers.TX_BUFFER:
            self._sent_kind = data[0] & 15
            life = self.sensor.lives[-1]
            if not life.boots and (header := frames.read_header(memoryview(data))):
                life.boots = header[4]
            self.now_us += self.profile.reading_us * frames.records_in(memoryview(data))
        self.chip.write(address, data, self.now_us)

    def spi_read(self, command: bytes, into: bytearray | memoryview) -> None:
        address = command[0] << 8 | command[1]
        self.now_us += self._call_us + len(into) * self._byte_us
        data = into[:] = self.chip.read(address, len(into), self.now_us)
        if address == registers.RX_BUFFER:
            self.answered |= self._sent_kind == frames.DATA and data[0] & 15 == frames.ACK
            self.now_us += self.profile.reading_us * frames.records_in(memoryview(data))

    def radio_irq(self) -> bool:
        return self.chip.irq(self.now_us)

    def reset_radio(self) -> None:
        self.now_us += self.profile.spi_call_us
        self.chip.reset(self.now_us)

    def serial_read(self) -> bytes:
        received = self.line.received
        if not received:
            return b""
        data = bytes(received[:512])
        del received[:512]
        if self.repl_escape and self.repl_escape in data:
            raise KeyboardInterrupt
        return data

    def serial_write(self, data: bytes) -> None:
        self.now_us += len(data) * self.line.byte_us + self.profile.reading_us * _records_in_line(data)
        self.line.board_write(bytes(data), self.now_us)

    def read_file(self, name: str, offset: int = 0, size: int = -1) -> bytes:
        return self.files.get(name, b"")[offset : None if size < 0 else offset + size]

    def write_file(self, name: str, data: bytes, append: bool = False) -> None:
        self.now_us += _FILE_WRITE_US
        self.files[name] = (self.files.get(name, b"") if append else b"") + bytes(data)

    def new_hash(self, data: bytes) -> _TimedHash:
        return _TimedHash(self, data)

    def battery_mv(self) -> int:
        self.now_us += self.profile.spi_call_us
        return self.battery.read_mv(self.now_us, self._chance)

    def feed_watchdog(self) -> None:
        self._fed_us = self.now_us

    def collect_garbage(self) -> None:
        self.now_us += self.profile.collect_us

    def read_sensor(self) -> bytes:
        """The user's reading function."""
        sensor, started_us = self.sensor, self.now_us
        busy_us = self.profile.reading_us + sensor.sample_us
        if self._cause == "sleep" and self.chip.state == registers.SLEEP:
            self._cause = "sampling"
        self.now_us += busy_us
        self._booked_us += busy_us
        self.battery.draw("sampling", busy_us * self._awake_ma + sensor.sample_us * sensor.sample_ma)
        return sensor.read(started_us)

    def crystal_us(self) -> float:
        return self.crystal.reading_us(self.now_us)

    def spend_us(self, duration_us: float) -> None:
        self.now_us += duration_us

    # What the world does to it

    def power_on(self) -> None:
        """Start the firmware afresh. On a running board this is a reset, which the radio does not notice."""
        self._halt()
        if not self.powered:
            self.powered = True
            self._booked_us = self.now_us
            self.chip.reset(self.now_us)
        self.sensor.restart(self.now_us)
        self._task = self._boot(self)
        self._until_us, self._wake_on = self.now_us + _BOOT_US, 0
        self._fed_us = self._until_us
        self._set_ticks(self.crystal.reading_us(self.now_us))
        self._wait_until(self._until_us)

    def power_off(self) -> None:
        self._halt()
        self.chip.power_off(self.now_us)
        self.powered = False

    def stall(self, duration_us: float) -> None:
        """The wait in progress ends this much late, as after a long garbage collection."""
        self._stall_us = duration_us

    def drawn_nc(self) -> dict[str, float]:
        """By cause, since the start of the timeline."""
        now_us = self._timeline.now_us
        drawn_nc = self.battery.by_cause_nc(now_us if self.powered else self.now_us)
        if self.powered and not self._asleep and now_us > self._booked_us:
            unbooked_nc = (now_us - self._booked_us) * self._awake_ma
            unbooked_nc += self.chip.charge_nc(now_us) - self._booked_radio_nc
            drawn_nc[self._purpose()] = drawn_nc.get(self._purpose(), 0.0) + unbooked_nc
        return drawn_nc

    # Waiting

    def _halt(self) -> None:
        self.now_us = max(self.now_us, self._timeline.now_us)
        if self._task:
            self._task.close()
            if self._asleep:
                self._booked_us = self.now_us
            self._book()
            self.sensor.stop(self.now_us)
        self._task = None
        self._ticket += 1
        self._asleep = self.answered = False
        self.line.received.clear()

    def _wait_until(self, until_us: float) -> None:
        self._ticket += 1
        self._until_us = until_us
        self._timeline.at(until_us, self._resume, self._ticket)

    def _resume(self, ticket: int) -> None:
        task, chip, timeline = self._task, self.chip, self._timeline
        if ticket != self._ticket or not task or not self._finish_wait():
            return
        limit_us = min(timeline.now_us + _RUN_AHEAD_US, timeline.horizon_us)
        while True:
            next(task)
            now_us, until_us, wake_on = self.now_us, self._until_us, self._wake_on
            if wake_on & RADIO:
                until_us = min(until_us, chip.irq_rises_us(now_us))
            if wake_on & SERIAL and self.line.received:
                until_us = now_us
            if until_us > limit_us or wake_on & SERIAL or self._asleep or chip.state == registers.RX:
                self._wait_until(min(until_us, max(now_us, self._fed_us + self._watchdog_us)))
                return
            self.now_us = until_us

    def _finish_wait(self) -> bool:
        """False if the firmware does not live to go on."""
        profile, ticks = self.profile, self.now_us * self._ticks_rate + self._ticks_offset
        now_us = self.now_us = self._until_us
        if self._asleep:
            self._asleep = False
            self._booked_us, self._cause = now_us, "sleep"
            self.now_us += profile.wake_us + profile.wake_jitter_us * self._chance.random()
            self.line.overhear(profile.wake_us)
            self._set_ticks(ticks if profile.ticks_stop_in_sleep else self.crystal.reading_us(self.now_us))
        elif now_us - self._ticks_set_us > 1e6:  # the crystal has wandered, and a long wait has drawn charge
            self._set_ticks(now_us * self._ticks_rate + self._ticks_offset)
            self._book()
        if self._stall_us:
            self.now_us, self._stall_us = self.now_us + self._stall_us, 0.0
        if self.battery.left_nc(now_us) <= 0:
            self.emptied_us = now_us
            self.power_off()
        elif now_us >= self._fed_us + self._watchdog_us:
            self.watchdog_resets += 1
            self.power_on()
        else:
            return True
        return False

    def _set_ticks(self, ticks: float) -> None:
        self._ticks_rate = self.crystal.rate(self.now_us) + self._tick_error
        self._ticks_offset = ticks - self.now_us * self._ticks_rate
        self._ticks_set_us = self.now_us

    def _end_wait_at(self, at_us: float) -> None:
        if self._task and at_us < self._until_us:
            self._wait_until(max(at_us, self.now_us))

    def _on_irq(self, at_us: float) -> None:
        if self._wake_on & RADIO:
            self._end_wait_at(at_us)

    def _hear(self, piece: bytes) -> bool:
        now_us = self._timeline.now_us
        deaf = self._asleep and self.profile.deaf_in_sleep and now_us > self.now_us
        if not self.powered or (deaf and not self.line.held_open):
            return False
        if self._wake_on & SERIAL:
            self._end_wait_at(now_us)
        return True

    # Charge

    def _on_radio_asleep(self) -> None:
        self._cause = _CAUSES.get(self._sent_kind, "searching")
        self._sent_kind = 0
        self._book()

    def _purpose(self) -> str:
        """A radio that is on without sending data, answers or beacons is looking for someone."""
        return self._cause if self.chip.state == registers.SLEEP else _CAUSES.get(self._sent_kind, "searching")

    def _book(self) -> None:
        radio_nc = self.chip.charge_nc(self.now_us)
        awake_nc = (self.now_us - self._booked_us) * self._awake_ma
        self.battery.draw(self._purpose(), awake_nc + radio_nc - self._booked_radio_nc)
        self._booked_us, self._booked_radio_nc = self.now_us, radio_nc


def _records_in_line(line: bytes) -> int:
    """Each record that the sink passes to the host takes the interpreter's time."""
    try:
        message = a2b_base64(line[1:])[1:-4]
    except ValueError:
        return 0
    if message[:1] != bytes((messages.ANSWER | messages.RECORDS,)):
        return 0
    return sum(1 for _ in records.unpack(message[messages.RECORDS_HEADER_BYTES :]))
