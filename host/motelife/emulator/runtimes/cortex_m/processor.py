"""An emulated Cortex-M with MicroPython in its flash: its memories, and running it from one host call to the next."""

import ctypes
import mmap
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import POINTER, c_uint32, c_uint64, c_void_p

from motelife.emulator.runtimes.cortex_m import build
from motelife.errors import MotelifeError

_ROM_START, _ROM_BYTES = 0x0800_0000, 0x8_0000
_RAM_START, _RAM_BYTES = 0xA000_0000, 0x14_0000
_FILES_BYTES = 1408 * 1024  # the Pico's; the Nucleos use less
_STOP_CALL, _STOP_BUDGET = 0, 1


class State(ctypes.Structure):
    """`shared_t` of engine/engine.c."""

    _fields_ = (
        ("instructions", c_uint64),
        ("arguments", c_uint32 * 4),
        ("pc", c_uint32),
        ("most_live_bytes", c_uint32),
        ("counted_start", c_uint32),
        ("gc_alloc", c_uint32),
        ("gc_realloc", c_uint32),
        ("heap_layout", c_uint32),
    )


class Processor:
    """`name` is the node's, for messages. The memories keep their contents until `close`."""

    def __init__(self, model: str, name: str) -> None:
        self._library = library = build.engine()
        interpreter = build.interpreter(model)
        self.addresses = interpreter.addresses
        self.raw_repl_used = False  # after that a crash is not reported, as the files may not be ours
        self._name = name
        self._rom, self._ram, self._files = (mmap.mmap(-1, size) for size in (_ROM_BYTES, _RAM_BYTES, _FILES_BYTES))
        self._ram_view = memoryview(self._ram)
        self._rom.write(interpreter.rom)
        self.erase_flash(0, _FILES_BYTES)
        library.engine_open.restype = library.engine_save.restype = c_void_p
        rom, ram, files = (
            ctypes.byref(ctypes.c_char.from_buffer(each)) for each in (self._rom, self._ram, self._files)
        )
        self._engine = c_void_p(library.engine_open(rom, ram, _RAM_BYTES, files, _FILES_BYTES))
        if not self._engine:
            raise MotelifeError(f"Unicorn cannot make a processor for node {name}. Use --runtime-node for a few nodes.")
        self._run = library.engine_run
        self._run.argtypes = (c_void_p, c_uint32, c_uint32)
        self.state = ctypes.cast(self._engine, POINTER(State)).contents
        for symbol in ("counted_start", "gc_alloc", "gc_realloc", "heap_layout"):
            setattr(self.state, symbol, self.addresses[symbol])

    def close(self) -> None:
        self.state = State.from_buffer_copy(self.state)
        self._library.engine_close(self._engine)
        self._engine = c_void_p()

    def view(self, address: int, size: int) -> memoryview:
        if address >= _RAM_START:
            return self._ram_view[address - _RAM_START : address - _RAM_START + size]
        return memoryview(self._rom).toreadonly()[address - _ROM_START : address - _ROM_START + size]

    def erase_flash(self, offset: int, size: int) -> None:
        self._files[offset : offset + size] = b"\xff" * size

    def fill_flash(self, data: bytes) -> None:
        self._files[: len(data)] = data

    def program_flash(self, offset: int, size: int, source: int) -> None:
        self._files[offset : offset + size] = self.view(source, size)

    def live_bytes(self) -> int:
        """What a collection would leave on the heap now."""
        assert self._engine, "the site has been closed"
        live: int = self._library.engine_live_bytes(self._engine)
        return live

    def reset(self, heap_bytes: int, program: bytes = b"") -> None:
        """Prepare to boot or, given a program, to format the flash and run that. See port/main.c."""
        self._ram[:] = bytes(_RAM_BYTES)  # so that the last life leaves nothing that looks like a pointer
        text = self.addresses["mailbox_start"] if program else 0
        if program:
            self.view(text, len(program))[:] = program
        self._enter("reset", self.addresses["stack_top"], (heap_bytes, text))

    @contextmanager
    def interrupted(self, function: str, *arguments: int) -> Iterator[None]:
        """Inside this, `run` runs the function on top of whatever was running."""
        saved = c_void_p(self._library.engine_save(self._engine))
        if not saved:
            raise MemoryError
        try:
            self._enter(function, 0, arguments)
            yield
        finally:
            if self._engine:
                self._library.engine_restore(self._engine, saved)

    def run(self, result: int, most_instructions: int) -> bool:
        """Give the guest the result of its last call, and go on. True if it stops to call the host again."""
        stop: int = self._run(self._engine, result, most_instructions)
        if stop > _STOP_BUDGET:
            inside = max((at, name) for name, at in self.addresses.items() if at <= max(self.state.pc, _ROM_START))[1]
            raise MotelifeError(f"The processor of node {self._name} faulted at {self.state.pc:#x}, in {inside}.")
        return stop == _STOP_CALL

    def _enter(self, function: str, stack_top: int, arguments: tuple[int, ...]) -> None:
        entry, back = self.addresses[function], self.addresses["return_to_host"]
        self._library.engine_enter(self._engine, entry, back, stack_top, (c_uint32 * 3)(*arguments))
