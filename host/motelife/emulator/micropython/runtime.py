"""Plays each process's calls on its emulated board."""

import shutil
import tempfile
from collections.abc import Collection, Generator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from motelife.emulator.interpreter import find_micropython
from motelife.emulator.micropython.process import Process
from motelife.emulator.micropython.standins import wire
from motelife.emulator.micropython.standins.peripherals import Machine
from motelife.emulator.real.board import EmulatedBoard
from motelife.errors import MotelifeError
from motelife.fleet.image import READING, SETTINGS, compile_module, firmware_files, settings_file
from motelife.fleet.region import Region

_READING = "from emulated_sensor import read"
_FLASH_WRITE_US = 20_000  # assumed
_RESERVED_QUEUE_BYTES = 18_000  # main.py takes these before it imports, but they count as the node's use
_RUN_AHEAD_US = 50_000
_WAITS = (wire.PAUSE, wire.PAUSE_EXACTLY, wire.SLEEP)


@dataclass
class Heap:
    """Bytes in use after a collection, in the Unix port's larger words and blocks."""

    imported: int = 0  # the firmware's modules and the stand-ins
    peak: int = 0  # the most at any wait; set it to 0 to measure afresh
    is_watched: bool = False  # which slows the node


@dataclass
class _Node:
    """What outlives a process."""

    image: Path
    heap: Heap
    watchdog_resets: int = 0
    has_watchdog: bool = False
    has_had_visitors: bool = False  # after which its files may be anyone's


class Runtime(AbstractContextManager["Runtime"]):
    """`watched` names the nodes whose heap is measured."""

    def __init__(self, watched: Collection[str] = ()) -> None:
        self.heaps = {name: Heap(is_watched=True) for name in watched}
        self._interpreter = find_micropython()
        self._reading = compile_module(_READING, "reading.py")
        self._nodes: dict[str, _Node] = {}
        self._folder = tempfile.TemporaryDirectory(prefix="motelife-")

    def __exit__(self, *_: object) -> None:
        self._folder.cleanup()

    def boot(self, board: EmulatedBoard) -> Generator[object, None, None]:
        name = board.config.name
        seed_folder = None if name in self._nodes else self._write_seed(board)
        image = Path(self._folder.name, f"{len(self._nodes)}.flash")
        node = self._nodes.setdefault(name, _Node(image, self.heaps.get(name, Heap())))
        by_watchdog, node.watchdog_resets = board.watchdog_resets > node.watchdog_resets, board.watchdog_resets
        node.has_watchdog = False
        setup: dict[str, object] = {
            "model": board.profile.model,
            "clock_step_us": board.profile.clock_step_us,
            "image": str(node.image),
            "seed_folder": seed_folder,
            "reset_cause": Machine.WDT_RESET if by_watchdog else Machine.PWRON_RESET,
            "is_raw": False,
            "unread": [],
        }
        while True:
            with Process(self._interpreter, name, setup, node.image.with_suffix(".log")) as process:
                call, is_raw, unread = yield from _play(process, board, node)
            if seed_folder:
                shutil.rmtree(seed_folder, ignore_errors=True)
            node.has_watchdog &= call == wire.SOFT_RESET
            setup |= {"seed_folder": None, "is_raw": bool(is_raw), "unread": list(unread)}

    def _write_seed(self, board: EmulatedBoard) -> str:
        """The files that the board's first process copies into its new file system."""
        config = board.config
        region = Region(config.band, config.channel, config.limit_quarter_dbm, config.duty_ppm)
        own = {SETTINGS: settings_file(config.name, config.key, region), READING: self._reading}
        folder = tempfile.mkdtemp(dir=self._folder.name)
        for path, data in {**firmware_files(board.profile.model), **own}.items():
            Path(folder, path).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, path).write_bytes(data)
        return folder


def _play(process: Process, board: EmulatedBoard, node: _Node) -> Generator[object, None, tuple[int, int, bytes]]:
    """Returns the call with which the process resets itself."""
    result, waited_us = b"", board.now_us
    while True:
        if board.now_us - waited_us > _RUN_AHEAD_US:  # a program that never waits must not hold up the world
            yield from _wait(board, node, wire.PAUSE, 0)
            waited_us = board.now_us
        attention = wire.RADIO * board.radio_irq() | wire.SERIAL * bool(board.line.received)
        attention |= wire.HEAP * node.heap.is_watched
        calls = process.resume(board.ticks_us(), board.crystal_us(), attention, result)
        result = b""
        for call, number, data in calls:
            if call in _WAITS:
                yield from _wait(board, node, call, number)
                waited_us = board.now_us
            elif call in (wire.SOFT_RESET, wire.HARD_RESET):
                return call, number, data
            else:
                result = _act(board, node, call, number, data)


def _wait(board: EmulatedBoard, node: _Node, call: int, number: int) -> Generator[object, None, None]:
    if not node.has_watchdog:  # the emulated board's is always on
        board.feed_watchdog()
    if call == wire.PAUSE:
        board.pause(number >> 2, number & (wire.RADIO | wire.SERIAL))
    elif call == wire.SLEEP:
        board.sleep(number)
    else:
        board.spend_us(number)
        board.pause(0, 0)
    yield None


def _act(board: EmulatedBoard, node: _Node, call: int, number: int, data: bytes) -> bytes:
    match call:
        case wire.SPI_WRITE if len(data) > 2:
            board.spi_write(data[:2], data[2:])
        case wire.SPI_READ:
            into = bytearray(number)
            if len(data) == 2 and number:
                board.spi_read(data, into)
            return bytes(into)
        case wire.HASHED:
            board.spend_us(number * board.profile.hash_byte_us)
        case wire.FEED_WATCHDOG:
            node.has_watchdog = True
            board.feed_watchdog()
        case wire.COLLECTED:
            board.collect_garbage()
        case wire.SERIAL_READ:
            return board.serial_read()
        case wire.SERIAL_WRITE:
            board.serial_write(data)
        case wire.READ_SENSOR:
            try:
                return b"\x01" + board.read_sensor()
            except OSError:
                return b"\x00"
        case wire.READ_BATTERY:
            return b"%d" % board.battery_mv()
        case wire.RESET_RADIO:
            board.reset_radio()
        case wire.FLASH_WRITTEN:
            board.spend_us(_FLASH_WRITE_US)
        case wire.HEAP_IMPORTED:
            node.heap.imported = number - _RESERVED_QUEUE_BYTES
        case wire.HEAP_LIVE:
            node.heap.peak = max(node.heap.peak, number)
        case wire.ENTERED_RAW_REPL:
            node.has_had_visitors = True
        case wire.CRASHED if not node.has_had_visitors:
            raise MotelifeError(f"The firmware of node {board.config.name} crashed:\n{data.decode(errors='replace')}")
    return b""
