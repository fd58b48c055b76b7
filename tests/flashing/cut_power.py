"""Under MicroPython: cuts the power at every erase and write of an action, and reports what the next boot finds.

Arguments: the board's model; `own` for its adapter's files or `plain` for ordinary ones; an old and a new value in
files; a file with the first page of its flash, which is empty if MicroPython formats that; and the action, which is
`deploy` if the values are schedules, or `update` if they are images.
"""

import hashlib
import io
import json
import os
import struct
import sys

import vfs
from standins.boot import Module
from standins.flash import FatFlash, LittleFsFlash

MODEL, FILES = sys.argv[1:3]
OLD, NEW, FIRST_PAGE = (open(path, "rb").read() for path in sys.argv[3:6])  # noqa: SIM115
FIRMWARE = bytes(range(256)) * 8
FLASH_BYTES = 1024 * {"pico": 1408, "nucleo-l476rg": 512, "nucleo-l452re": 128}[MODEL]
flash = None
sys.modules["vfs"] = Module(vfs, mount=lambda: [(vfs.mount()[0][0], "/flash")])
sys.modules["os"] = Module(os, sync=lambda: flash.sync())
sys.modules["machine"] = Module(ADC=None, SPI=None, Pin=None, WDT=None, idle=None, lightsleep=None, mem32=None)

from motelife_firmware.boards import fat_store, page_store  # noqa: E402
from motelife_firmware.boards.pico import Pico  # noqa: E402
from motelife_firmware.config import Config  # noqa: E402
from motelife_firmware.control import store  # noqa: E402
from motelife_firmware.control.logbook import Logbook  # noqa: E402
from motelife_firmware.control.plan_store import PlanStore  # noqa: E402
from motelife_firmware.control.plans import EPOCH_BYTES, Plans  # noqa: E402
from motelife_firmware.user_code import banks, requests, trial  # noqa: E402
from motelife_protocol import schedule  # noqa: E402
from motelife_protocol.control import messages, user_code  # noqa: E402
from motelife_protocol.link.auth import CODE_BYTES, Signer  # noqa: E402
from motelife_protocol.phy import ofdm  # noqa: E402

CONFIG = Config("1", b"", None, 863, ofdm.DEFAULT_CHANNEL, 46, 1_000_000)


class PlainFiles:
    logbook_copies = Pico.logbook_copies
    read_file = Pico.read_file
    write_file = Pico.write_file


class FilmedFlash(LittleFsFlash if MODEL == "pico" else FatFlash):
    """Keeps what the chip would hold if the power went halfway through each step, and just after it."""

    snapshots = None

    def erase(self, address, size):
        for part in (size // 2, size):
            super().erase(address, part)
            self._film()

    def program(self, address, data):
        for part in (len(data) // 2, len(data)):
            super().program(address, data[:part])
            self._film()

    def _film(self):
        if self.snapshots is not None:
            self.snapshots.append(self._image.getvalue())


def boot(contents):
    global flash
    flash = FilmedFlash(io.BytesIO(contents or FIRST_PAGE), FLASH_BYTES)
    vfs.umount("/")
    try:
        vfs.mount(flash.file_system(not contents and not FIRST_PAGE), "/")
    except OSError:
        vfs.mount(vfs.VfsPosix(), "/")  # so that there is something to unmount next time
        raise
    if not contents:
        with open("main.py", "wb") as file:
            file.write(FIRMWARE)
    board = PlainFiles() if MODEL == "pico" or FILES == "plain" else (page_store if FIRST_PAGE else fat_store).Store()
    kept.append(board)  # a board that loses power closes no files
    plans = Plans()
    PlanStore(board, CONFIG, ofdm.MrOfdm(), plans).restore()
    return board, plans


def count_boot(board):
    logbook = Logbook(board)
    logbook.boots = logbook.next_boots()
    logbook.save(True)
    return logbook.boots


def deploy(board, plans, epoch, data):
    plan_store = PlanStore(board, CONFIG, ofdm.MrOfdm(), plans)
    record = memoryview(bytearray(bytes(store.HEADER_BYTES + EPOCH_BYTES) + data + bytes(store.CRC_BYTES)))
    assert plan_store.stage(epoch, record, schedule.digest(data))[0] == messages.OK and plan_store.start(epoch)


def outcome(contents, boots):
    """Which schedule runs. The firmware must be whole, the boot count no lower, and the node able to deploy again."""
    try:
        board, plans = boot(contents)
        with open("main.py", "rb") as file:
            is_whole = file.read() == FIRMWARE
        found = {OLD: "old", NEW: "new", None: "neither"}[plans.schedule and bytes(plans.schedule.data)]
        if not is_whole or count_boot(board) <= boots:
            return "damaged"
        deploy(board, plans, 9, NEW)
        return found if boot(flash._image.getvalue())[1].epoch == 9 else "damaged"
    except OSError:
        return "damaged"


def node_on(board):
    """As much of one as an update needs, after a boot."""
    logbook, config = Logbook(board), Config("1", b"", None, 863, ofdm.DEFAULT_CHANNEL, 46, 1_000_000)
    board.battery_mv = lambda: 3000
    parts = Module(
        board=board, config=config, boots=logbook.boots, counters=[0] * messages.COUNTER_COUNT,
        inbox=Module(turn=0), air=Module(signer=Signer(b"key", CODE_BYTES)), clock=Module(ms=0, read=int),
        meter=Module(epoch=0, gauges=lambda: [0, 0]), queue=Module(close=int), sampler=Module(hurry=int),
        plans=Module(schedule=Module(period_ms=1)),
    )  # fmt: skip
    trial.note_code(parts, logbook)
    return parts


def update(parts, image):
    turn = struct.pack(user_code.TURN_BODY, parts.boots, parts.inbox.turn)
    for at in range(0, len(image), 700):
        requests.outcome(parts, messages.CODE_PIECE, turn + struct.pack("<H", at) + image[at : at + 700])
    digest = hashlib.sha256(image).digest()
    tag = parts.air.signer.tag_of_code(parts.config.address, parts.boots, parts.inbox.turn, digest)
    assert requests.outcome(parts, messages.INSTALL, turn + tag)[0] == messages.OK


def code_on(contents):
    """Which image the next boot would import. The firmware must be whole."""
    try:
        board, _ = boot(contents)
        with open("main.py", "rb") as file:
            is_whole = file.read() == FIRMWARE
        logbook = Logbook(board)
        digest = banks.survey(board, logbook.bank)[1]
    except OSError:
        return "damaged"
    names = {hashlib.sha256(OLD).digest(): "old", hashlib.sha256(NEW).digest(): "new"}
    return names.get(digest, "other") if is_whole and user_code.version_of(digest) == logbook.code else "damaged"


def film_update():
    """The new code goes over an older update, and then fails. So the node ends on the old code."""
    trial.guard_sensor = lambda parts, state: None
    sys.path.insert(1, "")
    board, _ = boot(b"")
    count_boot(board)
    parts = node_on(board)
    update(parts, NEW + b"older")
    update(parts, OLD)
    snapshots = flash.snapshots = []
    update(parts, NEW)
    parts.counters[messages.CODE_FAULT] = user_code.FAULT_RAISES
    trial.end_trial(parts)
    print(json.dumps([code_on(contents) for contents in snapshots]))


def film_deployment():
    board, plans = boot(b"")
    for epoch in (1, 2):  # so that both copies of everything are in use
        count_boot(board)
        deploy(board, plans, epoch, OLD)
    snapshots = flash.snapshots = []
    count_boot(board)
    board.write_file("note.1", b"a name\n", True)
    deploy(board, plans, 3, NEW)
    print(json.dumps([outcome(contents, 2) for contents in snapshots]))


kept = []
{"deploy": film_deployment, "update": film_update}[sys.argv[6]]()
