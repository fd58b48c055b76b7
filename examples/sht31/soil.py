"""The reading function of a soil probe: an SHT31 in a porous cap, on the board's I2C bus 1."""

from machine import I2C
from sht31 import Sht31

_sensor = Sht31(I2C(1, freq=100_000))


def read() -> bytes:
    return _sensor.measure()
