"""A MicroPython driver for Sensirion's SHT31, which measures temperature and humidity."""

import time

from machine import I2C

_MEASURE = b"\x24\x00"  # once, with high repeatability, and without holding the clock line
_MEASURING_MS = 16  # the sensor takes up to 15.5 ms, and then goes back to sleep by itself


def crc8(data: bytes) -> int:
    """With the polynomial x^8 + x^5 + x^4 + 1, starting from 0xFF."""
    crc = 0xFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1 ^ 0x131) if crc & 0x80 else crc << 1
    return crc


class Sht31:
    def __init__(self, bus: I2C, address: int = 0x44) -> None:
        self._bus = bus
        self._address = address

    def measure(self) -> bytes:
        """The temperature and the humidity, as two big-endian words.

        A word w stands for 175 * w / 65535 - 45 degrees Celsius, or for 100 * w / 65535 percent.
        """
        self._bus.writeto(self._address, _MEASURE)
        time.sleep_ms(_MEASURING_MS)
        reply = self._bus.readfrom(self._address, 6)
        temperature, humidity = reply[0:2], reply[3:5]
        if crc8(temperature) != reply[2] or crc8(humidity) != reply[5]:
            raise ValueError("the SHT31's reply fails its CRC")
        return temperature + humidity
