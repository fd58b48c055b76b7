"""The `gc` and `hashlib` modules, whose work is in C, where no opcode counts it."""

import hashlib

from motelife.emulator.hardware.board import EmulatedBoard

_FREE_BYTES = 40_000  # only a runtime with the board's own heap knows better
_WALK_SHARE = 1 / 8  # assumed: reading the allocation table, over a whole collection
_BLOCK_BYTES = 64
_PADDING_BYTES = 9


class Gc:
    def __init__(self, board: EmulatedBoard) -> None:
        self._cpu, self._ledger = board.cpu, board.ledger
        self._collect_us = board.profile.collect_us / board.profile.cpu_speed
        self._heap_bytes = board.profile.heap_bytes

    def collect(self) -> None:
        self._cpu.spend(self._collect_us)
        self._ledger.book_apart("collecting", self._collect_us)

    def mem_free(self) -> int:
        self._cpu.spend(_WALK_SHARE * self._collect_us)
        return _FREE_BYTES

    def mem_alloc(self) -> int:
        return self._heap_bytes - self.mem_free()


class Hashlib:
    def __init__(self, board: EmulatedBoard) -> None:
        self.cpu = board.cpu
        self.block_us = _BLOCK_BYTES * board.profile.hash_byte_us / board.profile.cpu_speed

    def sha256(self, data: bytes | bytearray | memoryview = b"") -> "Sha256":
        return Sha256(self, data)


class Sha256:
    """It takes time for each whole block, those of the padding included. As on a board, `digest` ends it."""

    __slots__ = ("_block_us", "_bytes", "_cpu", "_hash")

    def __init__(self, module: Hashlib, data: bytes | bytearray | memoryview) -> None:
        self._cpu, self._block_us = module.cpu, module.block_us
        self._hash = hashlib.sha256(data)
        self._bytes = len(data)
        self._cpu.now_us += self._bytes // _BLOCK_BYTES * self._block_us

    def update(self, data: bytes | bytearray | memoryview) -> None:
        self._hash.update(data)
        self._cpu.now_us += (self._bytes % _BLOCK_BYTES + len(data)) // _BLOCK_BYTES * self._block_us
        self._bytes += len(data)

    def digest(self) -> bytes:
        if self._bytes < 0:
            raise ValueError("hash is final")
        self._cpu.spend(self._block_us * (1 + (self._bytes % _BLOCK_BYTES + _PADDING_BYTES > _BLOCK_BYTES)))
        self._bytes = -(1 << 62)
        return self._hash.digest()
