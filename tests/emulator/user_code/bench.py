"""The user's code on emulated nodes, and fakes for it."""

from contextlib import contextmanager
from textwrap import dedent

from motelife.emulator.real.readings import Readings
from motelife.emulator.real.site import Site
from motelife.emulator.runtimes.user_code import load_user_code
from tests.emulator.trials import chain_plan

PICO = ("board.model=pico",)
QUICK = ("defaults.period_s=2", "defaults.sample_ms=60", "defaults.payload_bytes=16", "frame.length_s=4")

SHT31 = """
import ustruct
import utime
from micropython import const

_MEASURE = const(0x2400)


class Sht31:
    _POLYNOMIAL = const(0x131)

    def __init__(self, i2c: I2C, address=0x44):
        if address not in i2c.scan():
            i2c.writeto(address, b"")
        self.i2c, self.address, self.buffer = i2c, address, bytearray(6)

    def measure(self):
        self.i2c.writeto(self.address, ustruct.pack(">H", _MEASURE))
        utime.sleep_ms(15)
        self.i2c.readfrom_into(self.address, self.buffer)
        for at in (0, 3):
            if self.checksum(self.buffer[at : at + 2]) != self.buffer[at + 2]:
                raise ValueError("bad checksum")
        return ustruct.unpack(">HxHx", self.buffer)

    @staticmethod
    def checksum(data):
        crc = 0xFF
        for byte in data:
            crc ^= byte
            for _ in range(8):
                crc = crc << 1 ^ _POLYNOMIAL if crc & 0x80 else crc << 1
        return crc
"""
SOIL = """
import struct
from machine import I2C
from sht31 import Sht31

sensor = Sht31(I2C(1))
count = 0


def read():
    global count
    count += 1
    return struct.pack(">HHB", *sensor.measure() + (count,))
"""


class Fake:
    """It gives its replies in turn, and the last one for ever."""

    def __init__(self, *replies):
        self.replies, self.written = list(replies), []

    def write(self, data):
        self.written.append(data)

    def read(self, count):
        reply = self.replies.pop(0) if len(self.replies) > 1 else self.replies[0]
        if isinstance(reply, BaseException):
            raise reply
        return reply


def sht31():
    """The datasheet's own example of a checksum, twice."""
    return Fake(b"\xbe\xef\x92" * 2)


def code_in(folder, reading, **modules):
    for name, text in {"soil": reading, **modules}.items():
        (folder / f"{name}.py").write_text(dedent(text).lstrip("\n"))
    return load_user_code(folder / "soil.py", [folder / f"{name}.py" for name in modules])


class Bench:
    """Node 1 of a deployed chain, beside a host that keeps the payloads which reach it."""

    def __init__(self, site, plan):
        self.site, self.plan, self.payloads = site, plan, []
        self.board = site.boards["1"]
        self.devices, self.sensor = self.board.devices, self.board.sensor
        self.readings = None

    def calls(self, count=1):
        """Runs until so many more have ended, and returns them."""
        self._deploy()
        wanted = self.sensor.call_count + count
        self._run_until(lambda: self.sensor.call_count >= wanted)
        return list(self.sensor.calls)[-count:]

    def received(self, count=1):
        """The next payloads to reach the host."""
        self._deploy()
        before = len(self.payloads)
        self._run_until(lambda: len(self.payloads) >= before + count)
        assert self.readings.altered == 0
        return self.payloads[before : before + count]

    def _run_until(self, is_done):
        end_s = self.site.now_s + 300
        while not is_done():
            assert self.site.now_s < end_s, "\n".join(self.sensor.failures)
            self.site.run_for(0.5)

    def _deploy(self):
        if self.readings:
            return
        self.site.install(self.plan)
        self.readings = Readings(self.site, "0")
        find = self.sensor.find

        def keep(boots, seq, payload):
            self.payloads.append(payload)
            return find(boots, seq, payload)

        self.sensor.find = keep


@contextmanager
def bench_of(code, runtime="cpython", settings=(), hops=1):
    plan = chain_plan(hops, *QUICK, *settings)
    with Site(plan.scenario, runtimes={"1": runtime}, on_bench=True, code=code) as site:
        yield Bench(site, plan)
