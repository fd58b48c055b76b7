"""What a node must remember through a loss of power: its boot count, the charge drawn, and which code it runs.

The boot count keeps packet counters and readings' numbers from ever repeating, so each boot has to write it. The saves
go round the copies, each in its own flash page. With eight, all 65,535 counts take 8,192 of a page's 10,000 erases.
"""

import struct
from binascii import crc32

from motelife_firmware.control import store

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board

MOST_BOOTS = 0xFFFF

_COPIES = "boots.0 boots.1 b2 b3 b4 b5 b6 b7"  # the Nucleo holds these names in its heap, so the later ones are short
VALUE = "<HBBHHHIIIIBBBB"  # the boot count, how many copies were sound, and then the other fields in their order
_VALUE_BYTES = 30
_RECORD_BYTES = store.HEADER_BYTES + _VALUE_BYTES + store.CRC_BYTES
_UNUSED = 0  # in place of a copy's number of saves
_SPOILT = 1 << 29


class BootCountError(Exception):
    """The node cannot be sure of a count that it has never used, so it must not start."""


class Logbook:
    def __init__(self, board: "Board") -> None:
        self._board = board
        self._saves: dict[str, int] = {}  # by copy
        self._newest, value = "", b""
        for name in _COPIES.split()[: board.logbook_copies]:
            record = board.read_file(name, 0, _RECORD_BYTES)
            self._saves[name] = _SPOILT if record else _UNUSED
            if len(record) == _RECORD_BYTES:  # a later format may be longer, and must still be recognised
                record = board.read_file(name)
            if len(record) >= store.HEADER_BYTES + store.CRC_BYTES and crc32(record) == store.CRC_OF_A_SOUND_RECORD:
                self._saves[name] = store.saves_of(record)
                if self._saves[name] > self._saves.get(self._newest, 0):
                    self._newest, value = name, record[store.HEADER_BYTES : -store.CRC_BYTES]
        fields = struct.unpack_from(VALUE, value + bytes(_VALUE_BYTES))  # format 1 has only the boot count
        self.boots: int = fields[0]
        self.quick_boots: int = fields[2]  # those that no time of steady running has yet made up for
        self.power_cut: int = fields[3]  # as in the node's status
        self.epoch: int = fields[4]  # of the plan that was running
        self.battery_mv: int = fields[5]
        self.plan_mas: int = fields[6]  # used under that plan
        self.before_cut_mas: int = fields[7]  # the part of it that was used before power-on
        # The user's code, and the code before it. Each is a version and a bank; see user_code/banks.py.
        self.code: int = fields[8]
        self.old_code: int = fields[9]
        self.bank: int = fields[10]
        self.old_bank: int = fields[11]
        self.trial_boots: int = fields[12]  # 0, or how many boots the code has been on trial in
        self.code_fault: int = fields[13]  # as in the node's status
        # Any copy that has been lost may have held a higher count.
        self.lost_copies: int = max(len(self._named(_SPOILT)), fields[1] - self._sound_copies())
        self.is_lost = not self._newest and self.lost_copies > 1

    def next_boots(self) -> int:
        boots = self.boots + 1 + self.lost_copies
        if self.is_lost or boots > MOST_BOOTS:
            cause = "count is lost" if self.is_lost else "count is used up"
            raise BootCountError("the node's boot %s: flash it with a new id or key" % cause)
        return boots

    def end_trial(self, fault: int) -> None:
        """With a fault, go back to the old code."""
        if fault:
            self.code, self.bank, self.code_fault = self.old_code, self.old_bank, fault
        self.trial_boots = 0

    def save(self, is_new_count: bool) -> None:
        """To the oldest copy that will take it. Spoilt ones come last, so that they show how many writes were cut."""
        saves = self._saves
        for name in sorted(saves, key=lambda name: (saves[name], name)):
            if name != self._newest and self._write(name):
                break
        else:
            raise BootCountError("the node's flash takes no more writes: it is full or worn out")
        if is_new_count:  # the loss of a copy that was in use for the first time would not show, so write another
            for name in self._named(_SPOILT) or self._named(_UNUSED)[:1]:
                self._write(name)

    def _write(self, name: str) -> bool:
        saves = self._saves.get(self._newest, 0) + 1
        self._saves[name] = _SPOILT
        record = struct.pack(store.HEADER, store.VERSION, saves) + struct.pack(
            VALUE, self.boots, self._sound_copies() + 1, self.quick_boots, self.power_cut, self.epoch,
            self.battery_mv, self.plan_mas, self.before_cut_mas,
            self.code, self.old_code, self.bank, self.old_bank, self.trial_boots, self.code_fault,
        )  # fmt: skip
        record += struct.pack("<I", crc32(record))
        try:
            self._board.write_file(name, record)
        except OSError:
            return False
        if self._board.read_file(name, 0, _RECORD_BYTES) == record:
            self._saves[name], self._newest = saves, name
        return self._newest == name

    def _named(self, saves: int) -> list[str]:
        return sorted(name for name in self._saves if self._saves[name] == saves)

    def _sound_copies(self) -> int:
        return sum(_UNUSED < saves < _SPOILT for saves in self._saves.values())
