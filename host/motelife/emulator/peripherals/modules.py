"""One board's peripherals from a reset to the next, gathered as the modules that a program imports."""

from functools import partial
from types import SimpleNamespace

from motelife.emulator.hardware.board import EmulatedBoard
from motelife.emulator.peripherals.builtin_work import Gc, Hashlib
from motelife.emulator.peripherals.clock import Time
from motelife.emulator.peripherals.console import POLLIN, POLLOUT, Console, Poll
from motelife.emulator.peripherals.file_system import Fat, FileSystem, LittleFs
from motelife.emulator.peripherals.machine import Machine
from motelife.emulator.peripherals.rp2 import Pico
from motelife.emulator.peripherals.stm32 import NucleoL452, NucleoL476

STANDINS: dict[str, tuple[type[Machine], type[FileSystem]]] = {
    "pico": (Pico, LittleFs),
    "nucleo-l476rg": (NucleoL476, Fat),
    "nucleo-l452re": (NucleoL452, Fat),
}


class Peripherals:
    def __init__(self, board: EmulatedBoard) -> None:
        machine, file_system = STANDINS[board.profile.model]
        self.time = Time(board)
        self.machine = machine(board, self.time)
        self.console = Console(board)
        self.gc = Gc(board)
        self.hashlib = Hashlib(board)
        self.os = file_system(board, machine.ROOT)
        self.modules: dict[str, object] = {
            "machine": self.machine,
            "time": self.time,
            "select": SimpleNamespace(poll=partial(Poll, self.console), POLLIN=POLLIN, POLLOUT=POLLOUT),
            "gc": self.gc,
            "hashlib": self.hashlib,
            "os": self.os,
            **self.machine.own_modules(),
        }
