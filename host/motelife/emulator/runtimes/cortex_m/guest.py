"""One life of a node's processor: runs it, charges its instructions, and serves its calls from the board's models."""

import struct
from collections.abc import Callable

from motelife.emulator.hardware.board import EmulatedBoard
from motelife.emulator.hardware.processor import TICKS_MASK, Interrupt
from motelife.emulator.hardware.radio.chip import SLEEP
from motelife.emulator.peripherals.console import POLLIN, POLLOUT
from motelife.emulator.peripherals.file_system import PAGE_BYTES
from motelife.emulator.peripherals.modules import Peripherals
from motelife.emulator.runtimes.cortex_m.calls import Call
from motelife.emulator.runtimes.cortex_m.costs import Costs
from motelife.emulator.runtimes.cortex_m.processor import Processor
from motelife.emulator.runtimes.cortex_m.proxies import Proxies
from motelife.emulator.runtimes.cortex_m.usage import Collection, Usage
from motelife.emulator.runtimes.user.watch import SensorWatch
from motelife.emulator.runtimes.user_code import UserCode
from motelife.errors import MotelifeError

_SLICE_INSTRUCTIONS = 20_000  # a guest that calls nothing is stopped this often, for its watchdog and its interrupts
_ERASE_SHARE = 0.5  # assumed: of the time to write a page; programming takes the rest
_LAST_WORDS_BYTES = 4000
_REPL_BANNER, _RAW_REPL_BANNER = b'Type "help()"', b"raw REPL; CTRL-B to exit"
_NO_BYTE = 0xFFFF_FFFF
_COMPARED = struct.Struct("<II")


class Guest:
    def __init__(
        self, board: EmulatedBoard, processor: Processor, costs: Costs, usage: Usage, code: UserCode | None
    ) -> None:
        self._board, self._cpu, self._processor, self._costs, self._usage = board, board.cpu, processor, costs, usage
        self._meter = board.cpu.meter
        peripherals = Peripherals(board)
        self._time, self._console = peripherals.time, peripherals.console
        self._models_idle, peripherals.machine.idle = peripherals.machine.idle, self._idle
        modules = {**peripherals.modules, "emulated_sensor": SensorWatch(board, code)}
        self._proxies = proxies = Proxies(processor, modules, self._meter, costs, self._call_guest)
        self._last_compared = processor.view(processor.addresses["last_compared"], _COMPARED.size)
        self._charged = processor.state.instructions
        self._last_words = bytearray()
        self._collection_began = 0, False, False
        self._handlers: dict[int, Callable[[int, int, int], int | None]] = {
            Call.PANIC: self._report_crash,
            Call.SCRIPT_FAILED: self._note_failure,
            Call.COLLECTING: self._begin_collection,
            Call.COLLECTED: self._end_collection,
            Call.TICKS_US: self._ticks_us,
            Call.TICKS_MS: lambda *_: self._time.ticks_ms(),
            Call.SLEEP_US: lambda duration, *_: self._time.sleep_us(duration),
            Call.SLEEP_MS: self._sleep_ms,
            Call.IDLE: lambda *_: self._idle(),
            Call.INTERRUPT_CHAR: lambda char, *_: self._console.kbd_intr(char if char < 256 else -1),
            Call.CONSOLE_POLL: self._poll_console,
            Call.CONSOLE_READ: self._read_console,
            Call.CONSOLE_WRITE: self._write_console,
            Call.FLASH_ERASE: self._erase_flash,
            Call.FLASH_PROGRAM: self._program_flash,
            Call.ATTRIBUTE: lambda address, *_: proxies.load_attribute(address),
            Call.INVOKE: proxies.invoke,
            Call.ADOPT: lambda address, *_: proxies.adopt(address),
            Call.SOFT_RESET: self._drop_handler,
        }

    def live(self) -> None:
        """Ends only with the board's reset or loss of power, or the firmware's crash."""
        self._cpu.unit_us = self._board.profile.instruction_us
        self._processor.reset(self._usage.heap_bytes)
        self._run_until_return()

    def _run_until_return(self) -> None:
        cpu, meter, state, run = self._cpu, self._meter, self._processor.state, self._processor.run
        handlers, arguments, result = self._handlers, state.arguments, 0
        while True:
            has_called = run(result, _SLICE_INSTRUCTIONS)
            executed = state.instructions
            meter.count += executed - self._charged
            self._charged = executed
            call, a, b, c = arguments[:]
            try:
                if not has_called:
                    cpu.catch_up()
                elif call:
                    result = handlers[call](a, b, c) or 0
                else:
                    return
            except Interrupt:
                self._call_guest("interrupt_from_keyboard")
                result = self._result_after_interrupt(call)

    def _call_guest(self, function: str, *arguments: int) -> None:
        with self._processor.interrupted(function, *arguments):
            self._run_until_return()

    def _result_after_interrupt(self, call: int) -> int:
        """The guest raises KeyboardInterrupt only at its next jump, so until then a clock must still be right."""
        ticks_us = int(self._cpu.exact_ticks())
        results = {Call.TICKS_US: ticks_us, Call.TICKS_MS: ticks_us // 1000}
        return _NO_BYTE if call == Call.CONSOLE_READ else results.get(Call(call), 0) & TICKS_MASK

    def _drop_handler(self, *_: int) -> None:
        self._cpu.irq_handler = None
        self._board.devices.release()

    # Time

    def _ticks_us(self, *_: int) -> int:
        self._meter.count += self._costs.ticks
        return self._cpu.ticks_us()

    def _sleep_ms(self, duration_ms: int, *_: int) -> None:
        was_waiting, self._proxies.is_waiting = self._proxies.is_waiting, True
        try:
            self._time.sleep_ms(duration_ms)
        finally:
            self._proxies.is_waiting = was_waiting

    def _idle(self) -> None:
        end, start = _COMPARED.unpack(self._last_compared)
        if end & start & 1:  # small integers, and so new since the last time
            self._time.ticks_diff(end >> 1, start >> 1)
            _COMPARED.pack_into(self._last_compared, 0, 0, 0)
        self._meter.count += self._costs.idle
        self._models_idle()

    # Collections

    def _begin_collection(self, is_automatic: int, *_: int) -> None:
        # A radio is awake from power-on, but in no exchange until the firmware has spoken to it.
        radio_awake = self._proxies.has_used_spi and self._board.chip.state != SLEEP
        self._collection_began = self._charged, bool(is_automatic), radio_awake

    def _end_collection(self, *_: int) -> None:
        instructions, is_automatic, radio_awake = self._collection_began
        duration_us = (self._charged - instructions) * self._cpu.unit_us
        self._cpu.spend(0)
        self._board.ledger.book_apart("collecting", duration_us)
        at_s = (self._cpu.now_us - duration_us) / 1e6
        self._usage.collections.append(Collection(at_s, duration_us, is_automatic, radio_awake))

    # The console

    def _poll_console(self, events: int, *_: int) -> int:
        self._meter.count += self._costs.console_poll
        ready = POLLIN if events & POLLIN and self._console.is_ready(POLLIN) else 0
        return ready | (POLLOUT if events & POLLOUT and self._console.is_ready(POLLOUT) else 0)

    def _read_console(self, *_: int) -> int:
        self._meter.count += self._costs.console_read
        return self._console.read(1)[0]

    def _write_console(self, address: int, size: int, _: int) -> None:
        data = bytes(self._processor.view(address, size))
        self._last_words += data
        del self._last_words[:-_LAST_WORDS_BYTES]
        if data.startswith((_REPL_BANNER, _RAW_REPL_BANNER)):
            self._board.at_repl = True
            self._processor.raw_repl_used |= data.startswith(_RAW_REPL_BANNER)
        self._meter.count += self._costs.console_write
        self._console.write(data)

    def _note_failure(self, *_: int) -> None:
        """Ctrl-C is no crash, and the host that has changed a board's files reads its tracebacks itself."""
        if not self._processor.raw_repl_used and b"KeyboardInterrupt" not in self._last_words.splitlines()[-1]:
            self._report_crash()

    def _report_crash(self, *_: int) -> None:
        text = self._last_words.decode(errors="replace").replace("\r", "").rstrip()
        mark, frames = text.rpartition("Traceback (most recent call last):")[1:]
        report = mark + frames if mark else text.rpartition("\n")[2]
        if "MemoryError" in report:
            report += f"\nOf its {self._usage.heap_bytes:,} bytes of heap, as few as "
            report += f"{self._usage.heap_free_least_bytes:,} were free, and those perhaps in pieces."
        raise MotelifeError(f"The firmware of node {self._board.name} crashed:\n{report}")

    # Flash. A power cut during a stall leaves an erased page, as on a board.

    def _erase_flash(self, offset: int, size: int, _: int) -> None:
        self._processor.erase_flash(offset, size)
        self._cpu.freeze(_ERASE_SHARE * size / PAGE_BYTES * self._board.profile.flash_page_us)

    def _program_flash(self, offset: int, size: int, source: int) -> None:
        self._processor.program_flash(offset, size, source)
        self._cpu.freeze((1 - _ERASE_SHARE) * size / PAGE_BYTES * self._board.profile.flash_page_us)
