"""Emulated boards under real MicroPython, on cables that run in virtual time."""

from pathlib import PurePosixPath

import serial
import typer
from mpremote.transport_serial import SerialTransport

from motelife.cli import flashing as commands
from motelife.emulator.real.site import Site
from motelife.fleet.flashing import image, repl
from motelife.fleet.serial import wiring
from motelife.fleet.serial.port import Host, Port
from motelife.fleet.serial.status import status_by_serial
from motelife.synthetic import chain

MODELS = ("pico", "nucleo-l476rg")
SINK, NODE = "0", "1"
# As MicroPython leaves it: erased, with its own FAT on all of the flash.
ERASE_L452 = f"""{image.source_of("motelife_firmware.boards.flash_device")}
flash = open_flash()
for sector in range(0, 256, 4):
    flash.writeblocks(sector, b"\\xff" * 2048)
vfs.VfsFat.mkfs(flash)
"""
_STEP_S = 0.004


def two_nodes(model, **tables):
    return chain(1, **tables | {"board": {"model": model} | tables.get("board", {})})


def write_files(repl, files):
    """In folders that the board does not have yet."""
    for folder in sorted({str(folder) for path in files for folder in PurePosixPath(path).parents[:-1]}):
        repl.fs_mkdir(folder)
    for path, data in files.items():
        repl.fs_writefile(path, data, chunk_size=512)


class Cable:
    """What mpremote uses of a pyserial port, and also a fleet Line. Waiting on it runs the site."""

    def __init__(self, bench, name):
        self.board = bench.site.boards[name]
        self.tamper = lambda data: data  # on the way to the board; it may raise
        self._bench = bench
        self._arrived = bytearray()

    @property
    def in_waiting(self):
        self._arrived += self.board.host_read()
        return len(self._arrived)

    def inWaiting(self):
        return self.in_waiting

    def isOpen(self):
        return True

    def read(self, size=None):
        size = self.in_waiting if size is None else size
        deadline_s = self._bench.now_s() + 20
        while self.in_waiting < size:
            if self._bench.now_s() > deadline_s:  # mpremote's own deadlines are in real time
                raise serial.SerialException("silence")
            self._bench.wait(_STEP_S)
        data = bytes(self._arrived[:size])
        del self._arrived[:size]
        return data

    def write(self, data):
        self.board.host_write(self.tamper(bytes(data)))

    def close(self):
        self.read()


class Bench:
    """A site whose ports are named as its nodes. It is the fleet's Wiring, and stands behind mpremote."""

    def __init__(self, site: Site, monkeypatch, folder):
        self.site = site
        self.state_folder = folder
        self.host = Host(self, timeout_s=40)
        self.cables = {name: Cable(self, name) for name in site.boards}
        self.board = site.boards[NODE]
        monkeypatch.setattr(wiring, "SerialWiring", lambda: self)
        monkeypatch.setattr(serial, "serial_for_url", lambda name, **_: self.cables[name])
        monkeypatch.setattr(
            SerialTransport, "_is_pty_device", staticmethod(lambda name: True)
        )  # so that it never sleeps

    def open(self, port):
        return self.cables[port]

    def now_s(self):
        return self.site.now_s

    def wait(self, duration_s):
        self.site.run_for(min(max(duration_s, 1e-4), 0.02))

    def repl(self, name=NODE):
        return repl.open_repl(self.host, name)

    def status(self, name=NODE):
        return Port(self.host, name).run(status_by_serial())

    def motelife(self, *arguments):
        """A command, in this process. Its errors are raised."""
        typer.main.get_command(commands.commands)([str(each) for each in arguments], standalone_mode=False)
