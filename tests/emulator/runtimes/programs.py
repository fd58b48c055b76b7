"""Runs small programs of the tests' own on emulated boards, in place of the firmware."""

import ast
from contextlib import contextmanager
from importlib import import_module

from motelife.emulator.real.site import Site
from motelife.synthetic import chain

NUCLEO, PICO = "nucleo-l476rg", "pico"
BOOT_S = 0.3

PRELUDE = """
import gc, machine, os, select, sys, time
from hashlib import sha256
from machine import SPI, Pin
from time import ticks_add, ticks_diff, ticks_us

if sys.platform == "rp2":
    spi = SPI(0, baudrate=5_000_000, sck=Pin(18), mosi=Pin(19), miso=Pin(16))
    seln, rstn, irq = Pin(17, Pin.OUT, value=1), Pin(20, Pin.OUT, value=1), Pin(21, Pin.IN)
else:
    spi = SPI(1, baudrate=5_000_000)
    seln, rstn, irq = Pin("PB6", Pin.OUT, value=1), Pin("PA8", Pin.OUT, value=1), Pin("PC7", Pin.IN)
console = select.poll()
console.register(sys.stdin, select.POLLIN)
with open("motelife/settings.json") as file:
    is_sink = '"id": "0"' in file.read()

def write(address, data):
    seln(0)
    spi.write((0x8000 | address).to_bytes(2, "big") + data)
    seln(1)

def read(address, length):
    data = bytearray(address.to_bytes(2, "big") + bytes(length))
    seln(0)
    spi.write_readinto(data, data)
    seln(1)
    return bytes(data[2:])

def set_up_radio():
    read(0, 4)
    write(0x203, b"\\x01")
    write(0x109, b"\\x04\\x46")
    write(0x112, b"\\x05\\x66\\x7f")
    write(0x300, b"\\x12\\x5e")
    write(0x30C, b"\\x03\\x00\\x02\\x90")

def send(packet):
    write(0x306, bytes((len(packet) + 2, 0)))
    write(0x2800, packet + bytes(2))
    write(0x103, b"\\x03")
    write(0x103, b"\\x04")

def listen():
    write(0x103, b"\\x05")

def sleep_radio():
    write(0x103, b"\\x02")
    read(0, 4)
    write(0x103, b"\\x01")

def has_input():
    for _ in console.ipoll(0):
        return True
    return False

def wait(duration_us):
    deadline = ticks_add(ticks_us(), duration_us)
    while not irq() and not has_input() and ticks_diff(deadline, ticks_us()) > 1500:
        machine.idle()

def timed(action):
    before = ticks_us()
    action()
    return ticks_diff(ticks_us(), before)

def time_of(action):
    return timed(action) - timed(lambda: None)
"""


@contextmanager
def running(program, model=NUCLEO, runtime="cpython", **board):
    """Two boards within reach of each other. Their ticks are true unless `board` says otherwise."""
    exact = {"model": model, "awake_clock_ppm": 0, "clock_ppm": 0}
    main = import_module(f"motelife.emulator.runtimes.{runtime}.runtime").Runtime(main=PRELUDE + program)
    with Site(chain(1, board=exact | board), runtime=main, on_bench=True) as site:
        yield site


def printed(site, name="1"):
    """The values that a board has printed since the last look."""
    lines = site.boards[name].host_read().decode().split("\r\n")
    return [ast.literal_eval(line) for line in lines if line and not line.startswith(">>>")]


def output_of(program, model=NUCLEO, runtime="cpython", duration_s=5, **board):
    with running(program, model, runtime, **board) as site:
        site.run_for(duration_s)
        return printed(site)
