"""Under MicroPython: the bytes that the SX1262's driver allocates for an exchange, on a board that only answers."""

import gc
import json
import sys

from motelife_firmware.radios.sx1262 import open_radio

REPLIES = {b"\x11\x00": b"\x01\x00", b"\x12\x00": b"\x00\x03", b"\x13\x00": b"\x14\x00"}  # LoRa, done, 20 bytes


class Board:
    def spi_read(self, command, into):
        if isinstance(command, bytes) and command in REPLIES:
            into[0], into[1] = REPLIES[command]
        else:
            into[0] = into[1] = 0

    def input_pin(self, name):
        return lambda: 0

    def output_pin(self, name):
        return lambda level: None

    def ticks_us(self):
        return 1000

    def nothing(self, first=None, second=None):
        return 1

    spi_send = spi_write = spi_write_at = select_radio = reset_radio = feed_watchdog = await_radio = pause = nothing


def exchange(radio, packet, turn):
    radio.wake(6 + turn, 20 + turn, 3 + turn, 8)
    radio.load(packet)
    radio.key_at(0)
    radio.transmit_at(0, 9_000_000)
    radio.listen_at(0)
    radio.arriving()
    length = radio.unload(packet)
    radio.level_dbm()
    radio.sleep()
    return length


def allocated_bytes(action):
    before = gc.mem_alloc()
    action()
    return gc.mem_alloc() - before


radio, packet = open_radio(Board(), 915, int(sys.argv[1]))[0], memoryview(bytearray(255))
length = exchange(radio, packet, 0)
gc.disable()
print(json.dumps([length, allocated_bytes(lambda: exchange(radio, packet, 1)), allocated_bytes(lambda: packet[:20])]))
