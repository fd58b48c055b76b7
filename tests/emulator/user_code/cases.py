"""What must hold in every runtime. test_runtimes.py and arm_tests/ each give these their `runtime`."""

import pytest

from motelife.emulator.faults import parse_fault
from tests.emulator.user_code.bench import PICO, SHT31, SOIL, Fake, bench_of, code_in, sht31

EVERY_BUS = """
from array import array
from machine import ADC, I2C, SPI, UART, Pin, SoftI2C, Timer, time_pulse_us, unique_id
import time

edges = []
Pin(15, Pin.IN, Pin.PULL_UP).irq(lambda pin: edges.append(pin()), Pin.IRQ_FALLING)
select, trigger, echo = Pin("GP13", Pin.OUT, value=1), Pin(14, Pin.OUT), Pin.board.GP22
spi = SPI(1, 1_000_000, polarity=1, sck=Pin(10), mosi=11, miso=Pin(12))

def read():
    i2c, words, one = I2C(0, scl=Pin(9), sda=Pin(8), freq=100_000), array("H", [0]), bytearray(2)
    assert i2c.scan() == [0x50] and len(unique_id()) == 8 and time.time() >= 0
    i2c.writeto_mem(0x50, 0x1234, b"a", addrsize=16)
    assert i2c.writevto(0x50, (b"b", bytearray(b"c"))) == 2
    SoftI2C(Pin(3), Pin(2)).readfrom_mem_into(0x50, 7, words)
    select.low()
    spi.write(b"d")
    spi.readinto(memoryview(one)[1:])
    both = bytearray(b"e")
    spi.write_readinto(both, both)
    two = spi.read(2)
    select.toggle()
    uart = UART(1, 9600, tx=Pin(4), rx=Pin(5), timeout=20)
    uart.write("f")
    line, rest = uart.readline(), uart.read()
    trigger.on()
    trigger.off()
    pulse = time_pulse_us(echo, 1, 5000) // 100
    time.sleep_ms(20)
    volts = ADC(Pin(27)).read_u16() >> 8
    return bytes(words) + one + both + two + line + rest + bytes([pulse, volts, len(edges), uart.read(1) is None])
"""


def test_a_driver_reads_its_fake_and_starts_afresh_after_a_reset(tmp_path, runtime):
    with bench_of(code_in(tmp_path, SOIL, sht31=SHT31), runtime) as bench:
        bench.devices.attach_i2c(0x44, fake := sht31())
        assert bench.received(2) == [b"\xbe\xef\xbe\xef\x01", b"\xbe\xef\xbe\xef\x02"]
        assert set(fake.written) == {b"\x24\x00"}
        # It sleeps for 15 ms, the bus takes 0.24 ms, and its code 1 by ARM's instructions or 2 by opcodes.
        assert 16 < bench.sensor.calls[-1].duration_ms < 18
        assert bench.sensor.largest_bytes == 5 and not bench.sensor.failures
        bench.site.inject(parse_fault(f"reboot:1@{bench.site.now_s}"))
        assert bench.received() == [b"\xbe\xef\xbe\xef\x01"]


def test_every_bus_reaches_its_fake(tmp_path, runtime):
    with bench_of(code_in(tmp_path, EVERY_BUS), runtime, PICO) as bench:
        devices, i2c, spi, uart = bench.devices, Fake(b"AB"), Fake(b"C", b"D", b"E"), Fake(b"")
        uart.write = lambda data: uart.replies.insert(0, data + b"\nG")
        spi.deselect = lambda: spi.written.append("end")

        def ping(level):
            if not level and devices.pin_level(13) and spi.written:
                for pin, first in ((22, 1), (15, 0)):
                    devices.set_pin(pin, first, after_ms=1)
                    devices.set_pin(pin, 1 - first, after_ms=2.25)
                for pulse in range(10):  # more than could wait for the end of the sleep
                    devices.set_pin(15, 0, after_ms=5 + pulse)
                    devices.set_pin(15, 1, after_ms=5.5 + pulse)

        devices.attach_i2c(0x50, i2c)
        devices.attach_spi("GP13", spi)
        devices.attach_uart(1, uart)
        devices.set_adc(27, lambda: 1.65)
        devices.watch_pin(14, ping)
        assert bench.received() == [b"AB\0CDE\0f\nG" + bytes([12, 128, 11, 1])]
        assert i2c.written[:3] == [b"\x12\x34a", b"bc", b"\x07"]
        assert spi.written[:3] == [b"d", b"e", "end"]


def test_a_bug_shows_the_users_own_lines(tmp_path, runtime):
    with bench_of(code_in(tmp_path, SOIL, sht31=SHT31), runtime) as bench:
        assert bench.calls()[0].failure.splitlines() == [
            "Traceback (most recent call last):",
            '  File "soil.py", line 5, in <module>',
            '  File "sht31.py", line 13, in __init__',
            "OSError: [Errno 19] ENODEV",
            "Nothing is attached at I2C address 0x44.",
        ]
        bench.devices.attach_i2c(0x44, Fake(bytes(6), TimeoutError(), sht31().read(6)))
        wrong, silent = bench.calls(2)
        assert wrong.failure.endswith('"sht31.py", line 22, in measure\nValueError: bad checksum')
        assert silent.failure.endswith('"sht31.py", line 19, in measure\nOSError: [Errno 110] ETIMEDOUT')
        assert bench.received() == [b"\xbe\xef\xbe\xef\x03"]


def test_a_fakes_own_failure_reaches_the_test(tmp_path, runtime):
    with bench_of(code_in(tmp_path, SOIL, sht31=SHT31), runtime) as bench:
        bench.devices.attach_i2c(0x44, Fake(failure := pytest.fail.Exception("unexpected command")))
        with pytest.raises(pytest.fail.Exception) as caught:
            bench.calls()
        assert caught.value is failure


def test_a_loop_that_never_ends_meets_the_watchdog(tmp_path, runtime):
    code = (
        "import time\ndef read():\n  for _ in range(10**9):\n    try:\n      time.sleep_ms(99)\n    except:\n      pass"
    )
    with bench_of(code_in(tmp_path, code), runtime, PICO) as bench:
        [call] = bench.calls()
        assert "so the watchdog reset the board" in call.failure
        assert call.duration_ms == pytest.approx(8300, abs=20) and bench.board.watchdog_resets == 1


def test_a_module_that_a_board_lacks_is_not_the_hosts(tmp_path, runtime):
    with bench_of(code_in(tmp_path, "import json\nimport socket\ndef read(): pass"), runtime) as bench:
        assert "line 2, in <module>\nImportError: no module named 'socket'\nThis board" in bench.calls()[0].failure


# The cpython runtime has to imitate what the others get from MicroPython itself.
LANGUAGE = r"""
import struct, binascii, errno, math, json, gc, pyb, sys, time
from array import array
from micropython import const

def raised(call):
    try:
        call()
    except Exception as error:
        return type(error).__name__

def read():
    assert struct.pack("<bH", 200, 65536 + 7) == b"\xc8\x07\0", "numbers are cut down to size"
    assert struct.unpack("<H", b"\1\0 and more") == (1,), "bytes may be left over"
    assert struct.calcsize("<l") == 4 and struct.pack("2s", "abc") == b"ab"
    assert raised(lambda: struct.unpack("<H", b"\1")) == "ValueError"
    assert raised(lambda: struct.pack("?", 1)) == "ValueError"
    assert raised(lambda: struct.pack("B", 1.5)) == "TypeError"
    assert raised(lambda: time.monotonic) == raised(lambda: math.hypot) == "AttributeError"
    assert raised(lambda: TimeoutError) == "NameError"
    assert (errno.ETIMEDOUT, errno.ENODEV) == (110, 19)
    assert binascii.hexlify(array("H", [1])) == b"0100" and json.loads("[1]") == [1]
    buffer = bytearray([0x1FF, 0])
    buffer[1] = ~4
    assert buffer == b"\xff\xfb" and isinstance(buffer[:1], bytearray) and sys.implementation.version[0] == 1
    assert tuple(time.gmtime(86_400 * 60 + 61)) == (2000, 3, 1, 0, 1, 1, 2, 61)
    assert time.mktime((2000, 3, 1, 0, 1, 1, 0, 0)) == 86_400 * 60 + 61
    pyb.Pin("A1", pyb.Pin.OUT_PP, pyb.Pin.PULL_NONE).high()
    pyb.delay(1)
    gc.enable()
    return sys.implementation.name.encode()
"""


def test_the_modules_are_micropythons(tmp_path, runtime):
    with bench_of(code_in(tmp_path, LANGUAGE), runtime) as bench:
        assert bench.calls()[0].failure is None
        assert bench.received() == [b"micropython"]


@pytest.mark.parametrize(
    ("returned", "words"),
    [
        ("'text'", "returned str"),
        ("bytes(241)", "241 bytes, but a reading holds at most 240"),
        ("machine.mem8", "The emulator has only the common ones"),
        ("machine.Pin('A1').mode()", "The emulator has only the common ones"),
    ],
)
def test_what_is_no_reading_or_not_emulated_is_named(tmp_path, runtime, returned, words):
    with bench_of(code_in(tmp_path, f"import machine\ndef read():\n    return {returned}"), runtime) as bench:
        assert words in bench.calls()[0].failure
