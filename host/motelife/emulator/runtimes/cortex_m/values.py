"""Values as they pass between the guest and the host: `value_t` of port/proxy.c."""

import struct
from enum import IntEnum

from motelife.emulator.runtimes.cortex_m.processor import Processor

Value = tuple[int, int, int]  # its kind, and two words
VALUE = struct.Struct("<III")
WORD_MASK = 0xFFFF_FFFF


class Kind(IntEnum):
    NONE = 0
    BOOL = 1
    INT = 2
    FLOAT = 3
    TEXT = 4
    BYTES = 5
    OBJECT = 6
    TUPLE = 7
    STATIC = 8
    METHOD = 9
    NEW = 10
    ERROR = 11
    ABSENT = 12
    LIST = 13


def read_plain(processor: Processor, value: Value) -> object:
    """Anything but an object. Bytes are a view of the guest's own, so that a model can fill them."""
    kind, a, b = value
    if kind == Kind.INT:
        return a - (b << 32)
    if kind == Kind.BYTES:
        return processor.view(a, b)
    if kind == Kind.TEXT:
        return str(processor.view(a, b), "utf-8")
    if kind == Kind.FLOAT:
        return struct.unpack("<f", a.to_bytes(4, "little"))[0]
    return bool(a) if kind == Kind.BOOL else None


class Mailbox:
    """Guest memory for what does not fit in a value. The guest copies it out, so each result starts afresh."""

    def __init__(self, processor: Processor) -> None:
        self._processor = processor
        self._start, self._end = processor.addresses["mailbox_start"], processor.addresses["mailbox_end"]
        self._free = self._start

    def post(self, result: object) -> Value | None:
        """None unless `result` is plain data."""
        self._free = self._start
        return self._write(result)

    def post_error(self, index: int, argument: str | int) -> Value:
        value = self.post(argument)
        assert value
        return Kind.ERROR, index, self._put(VALUE.pack(*value))

    def _write(self, result: object) -> Value | None:
        if result is None:
            return Kind.NONE, 0, 0
        if isinstance(result, int):
            return Kind.BOOL if isinstance(result, bool) else Kind.INT, result & WORD_MASK, result < 0
        if isinstance(result, float):
            return Kind.FLOAT, int.from_bytes(struct.pack("<f", result), "little"), 0
        if isinstance(result, str | bytes):
            data = result.encode() if isinstance(result, str) else result
            return Kind.TEXT if isinstance(result, str) else Kind.BYTES, self._put(data), len(data)
        if isinstance(result, tuple | list) and all(items := [self._write(item) for item in result]):
            kind = Kind.TUPLE if isinstance(result, tuple) else Kind.LIST
            return kind, self._put(b"".join(VALUE.pack(*item) for item in items if item)), len(items)
        return None

    def _put(self, data: bytes) -> int:
        address = self._free
        self._free += len(data) + -len(data) % 4
        if self._free > self._end:
            raise ValueError(f"a peripheral's result of {len(data):,} bytes is too long")
        self._processor.view(address, len(data))[:] = data
        return address
