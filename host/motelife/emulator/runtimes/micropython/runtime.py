"""Gives each board a flash image, and starts a process on it at every reset."""

import shutil
import tempfile
from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from motelife.emulator.hardware.board import EmulatedBoard
from motelife.emulator.peripherals.modules import Peripherals
from motelife.emulator.runtimes import opcodes
from motelife.emulator.runtimes.micropython.interpreter import find_micropython
from motelife.emulator.runtimes.micropython.player import Heap, Player, Watch
from motelife.emulator.runtimes.micropython.process import Process, Program
from motelife.emulator.runtimes.micropython.twins import digest_of, firmware_twins, metered_text, user_twins
from motelife.emulator.runtimes.user.metering import WATCH, WITH_U_NAMES
from motelife.emulator.runtimes.user_code import UserCode
from motelife.fleet.flashing.image import MAIN, READING, compile_module, firmware_files
from motelife.fleet.flashing.node_settings import SETTINGS
from motelife.fleet.flashing.volume import first_page

_READING = "from emulated_sensor import read"
_PROGRAM = Program(
    arguments=["-c", "from standins.boot import power_on; power_on()"],
    import_path=[Path(__file__).parent],
    heap="768K",  # words and blocks are twice a board's size here, and the stand-ins need room too
)


@dataclass
class _Node:
    image: Path
    seed_folder: str | None  # the files that its first process copies into its new file system
    twins: Mapping[bytes, bytes]
    watch: Watch
    process: Process | None = None


class Runtime(AbstractContextManager["Runtime"]):
    """`watched` names the nodes whose heap is measured. `main` is a program to run in place of the firmware's."""

    def __init__(self, watched: Collection[str] = (), main: str | None = None) -> None:
        self.heaps = {name: Heap(is_watched=True) for name in watched}
        self._main = main
        self._interpreter = find_micropython()
        self._reading = compile_module(_READING, "reading.py")
        self._nodes: dict[str, _Node] = {}
        self._code: UserCode | None = None
        self._user_twins: dict[bytes, bytes] = {}
        self._folder = tempfile.TemporaryDirectory(prefix="motelife-")

    def __exit__(self, *_: object) -> None:
        for node in self._nodes.values():
            if node.process:  # its board ran in a thread that has ended
                node.process.__exit__()
        self._folder.cleanup()

    def flash(self, board: EmulatedBoard, code: UserCode | None) -> None:
        model, radio = board.profile.model, board.chip.model
        files = {**firmware_files(model, radio=radio), SETTINGS: board.settings, READING: self._reading}
        twins = firmware_twins(model, radio)
        if code:
            self._code, self._user_twins = code, self._user_twins or user_twins(code)
            files, twins = files | code.board_files(), {**twins, **self._user_twins}
        if self._main is not None:
            files[MAIN] = self._main.encode()
            twins = {**twins, digest_of(files[MAIN]): metered_text(self._main).encode()}
        folder = tempfile.mkdtemp(dir=self._folder.name)
        for path, data in files.items():
            Path(folder, path).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, path).write_bytes(data)
        image = Path(self._folder.name, f"{len(self._nodes)}.flash")
        volume_bytes = board.profile.spec.volume_bytes
        image.write_bytes(first_page(volume_bytes) if volume_bytes else b"")
        self._nodes[board.name] = _Node(image, folder, twins, Watch(self.heaps.get(board.name, Heap())))

    def run(self, board: EmulatedBoard) -> None:
        """Runs the board until a hard reset. A soft reset starts a new process, and leaves the watchdog running."""
        node, is_raw = self._nodes[board.name], False
        while True:
            peripherals = Peripherals(board)
            board.at_repl, board.cpu.irq_handler = is_raw, None
            setup = {
                "image": str(node.image),
                "seed_folder": node.seed_folder,
                "is_raw": is_raw,
                "own_modules": list(peripherals.machine.own_modules()),
                "meter_names": [opcodes.METER, opcodes.COUNT, opcodes.CATCH_UP, WATCH],
                "with_u_names": WITH_U_NAMES,
                "seed": int(board.now_us) % 2**30,
            }
            log = node.image.with_suffix(".log")
            try:
                with Process(self._interpreter, _PROGRAM, board.name, setup, log) as node.process:
                    player = Player(node.process, board, peripherals, node.watch, node.twins, self._code)
                    is_raw = bool(player.play())
            finally:
                node.process = None
                if node.seed_folder:
                    shutil.rmtree(node.seed_folder, ignore_errors=True)
                    node.seed_folder = None
