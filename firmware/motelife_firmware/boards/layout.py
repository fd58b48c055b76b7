"""Boots so that all that lasts lies packed together, and the rest of the heap is one hole for jobs and the driver.

MicroPython never moves an object, and puts each in the first hole that it fits. Loading code leaves a small hole beside
each function. Parts that were built in those holes would outlast the boot's code, and cut its place into pieces too
small for a slot's. So main.py reserves their room ahead of all code:

    | the parts | the nursery | the queue | code that is always loaded | jobs and the driver |

`flash` makes this module import the code that is always loaded.
"""

import gc

from motelife_firmware.loader import unload

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.node import Node


def boot(room: list[bytearray], nursery: list[bytearray], reserved: list[bytearray]) -> "Node":
    """`room` is for the parts, and `reserved` holds the queue's buffer. All three lists are emptied."""
    nursery.clear()
    gc.collect()
    from motelife_firmware.boards.start import build_node

    room.clear()
    gc.collect()
    node = build_node(reserved)
    unload("motelife_firmware.boards.start")  # and with it the constructors, which are done
    unload("motelife_firmware.boards.layout")
    unload("motelife_firmware.boards")  # on a board, these packages hold nothing else
    unload("motelife_firmware")
    return node
