"""From power-on to a node that is ready to run."""

import json
import sys
from binascii import unhexlify
from time import sleep_ms

import machine
import micropython

from motelife_firmware.boards.restart import Restart
from motelife_firmware.config import Config, import_and_read
from motelife_firmware.control.plan_store import plan_store_of
from motelife_firmware.loader import unload
from motelife_firmware.mac.air import buffer_bytes
from motelife_firmware.node import Node
from motelife_firmware.parts import Parts
from motelife_firmware.radios.fitted import BUFFER_BYTES, open_radio, wiring
from motelife_protocol.link.auth import buffer_for_packets
from motelife_protocol.timing import Timing

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board

SETTINGS_FORMAT = 1
_GRACE_MS = 3000


def open_board() -> "Board":
    """Starts the watchdog, which nothing can stop."""
    if sys.platform == "rp2":
        from motelife_firmware.boards.pico import Pico as ThisBoard
    else:
        from motelife_firmware.boards.nucleo import Nucleo as ThisBoard
    return ThisBoard(wiring())


def build_node(reserved: list[bytearray]) -> Node:
    """`reserved` holds the queue's buffer. It is taken out, so that no other reference keeps it alive."""
    air_buffer = buffer_for_packets(buffer_bytes(BUFFER_BYTES))  # first, as what follows may leave no hole for it
    board = open_board()
    board.reset_radio()
    restart = Restart(board, machine.reset_cause() == machine.PWRON_RESET)
    if restart.has_run and machine.reset_cause() == machine.WDT_RESET:  # hanging code must not lock `flash` out
        micropython.kbd_intr(3)
        sleep_ms(_GRACE_MS)
        micropython.kbd_intr(-1)
        board.feed_watchdog()
    board.collect_garbage()  # before each step that makes lasting objects, so that they lie close
    config, flashed_code = _load_config()
    board.collect_garbage()
    radio, phy = open_radio(board, config.band, config.option)
    config.option = phy.mode
    parts = Parts(board, radio, phy, Timing(), config, restart.next_boots(radio), reserved.pop(), air_buffer)
    board.collect_garbage()
    plan_store_of(parts).restore(parts.queue.scratch())  # booting leaves no hole for a long schedule
    restart.finish(parts, flashed_code)
    parts.clock.gauge()
    board.collect_garbage()
    node = Node(parts)
    unload("motelife_firmware.upkeep")
    unload("motelife_firmware.control.plan_store")
    unload("motelife_firmware.control.store")
    return node


def _load_config() -> tuple[Config, int]:
    """And the version of the user's code that `flash` installed."""
    with open("motelife/settings.json") as file:
        settings = json.load(file)
    if settings["format"] > SETTINGS_FORMAT:
        raise ValueError("settings.json is newer than this firmware: flash again")
    config = Config(settings["id"], unhexlify(settings["key"]), import_and_read, **settings["region"])
    return config, settings.get("code", 0)
