"""A Nucleo's store. Only type checkers read this file.

`flash` points each import of it at the module that the board's specification names, and so does the emulator.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.fat_store import Store

    __all__ = ["Store"]
