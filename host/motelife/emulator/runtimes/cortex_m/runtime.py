"""Gives each of its boards an emulated ARM processor, with the files that `flash` installs."""

from collections.abc import Mapping
from contextlib import AbstractContextManager

from motelife.emulator.hardware.board import EmulatedBoard
from motelife.emulator.peripherals.modules import STANDINS
from motelife.emulator.runtimes.cortex_m.costs import COSTS
from motelife.emulator.runtimes.cortex_m.guest import Guest
from motelife.emulator.runtimes.cortex_m.install import install
from motelife.emulator.runtimes.cortex_m.processor import Processor
from motelife.emulator.runtimes.cortex_m.usage import Usage
from motelife.emulator.runtimes.user_code import UserCode
from motelife.fleet.flashing.image import READING, compile_module, firmware_files
from motelife.fleet.flashing.node_settings import SETTINGS
from motelife.fleet.flashing.volume import first_page

_READING = "from emulated_sensor import read\n"
# As a driver would be: half buffers and tables, and half code, which is many small objects.
_BUFFERS = "buffers = [bytearray(480) for _ in range({pieces})]\n"
_FUNCTION = "def step{number}(x):\n    return " + " + ".join(f"x * {factor}" for factor in range(100, 114)) + "\n"
_BUFFER_BYTES, _FUNCTION_BYTES = 500, 136  # of heap, for each


class Runtime(AbstractContextManager["Runtime"]):
    """For one site. Each node's reading module holds `ballast_bytes`, as a user's driver would.

    `files` are installed beside the firmware's, or in their place, by their paths on the board. `line_numbers` is as
    for `flash`.
    """

    def __init__(
        self, ballast_bytes: int = 0, files: Mapping[str, bytes] | None = None, line_numbers: bool = False
    ) -> None:
        self.usage: dict[str, Usage] = {}  # by node
        self._files = {READING: compile_module(_READING + _ballast(ballast_bytes), "reading.py"), **(files or {})}
        self._line_numbers = line_numbers
        self._code: UserCode | None = None
        self._processors: dict[str, Processor] = {}

    def __exit__(self, *_: object) -> None:
        while self._processors:
            self._processors.popitem()[1].close()

    def flash(self, board: EmulatedBoard, code: UserCode | None) -> None:
        self._code = code
        firmware = firmware_files(board.profile.model, self._line_numbers, board.chip.model)
        processor = self._processors[board.name] = Processor(board.profile.model, board.name)
        if volume_bytes := board.profile.spec.volume_bytes:  # behind it, a store that has never been used
            processor.fill_flash(first_page(volume_bytes).ljust(STANDINS[board.profile.model][0].FLASH_BYTES, b"\0"))
        install(
            processor, {**firmware, SETTINGS: board.settings, **self._files, **(code.board_files() if code else {})}
        )
        self.usage[board.name] = Usage(processor, board.profile.heap_bytes)

    def run(self, board: EmulatedBoard) -> None:
        costs = COSTS[board.profile.spec.port]
        Guest(board, self._processors[board.name], costs, self.usage[board.name], self._code).live()


def _ballast(size_bytes: int) -> str:
    functions = "".join(_FUNCTION.format(number=number) for number in range(-(-size_bytes // 2 // _FUNCTION_BYTES)))
    return functions + _BUFFERS.format(pieces=-(-size_bytes // 2 // _BUFFER_BYTES)) if size_bytes else ""
