"""Whole values in a node's store. The firmware handles only records, which need no copy."""

from motelife_firmware.control.store import CRC_BYTES, HEADER_BYTES, read_record, write_record


def load(board, name):
    return read_record(board, name)[HEADER_BYTES:-CRC_BYTES]


def save(board, name, value):
    write_record(board, name, memoryview(bytearray(bytes(HEADER_BYTES) + value + bytes(CRC_BYTES))))
