"""Where a driver that would fail on a board must fail on emulated pins and buses too."""

import pytest

from motelife.emulator.real.sensor_findings import sensor_findings
from motelife.errors import InputError
from tests.emulator.user_code.bench import PICO, Fake, bench_of, code_in

L452 = ("board.model=nucleo-l452re",)


def running(tmp_path, body, settings=(), setup=""):
    source = f"import time\nfrom machine import ADC, I2C, SPI, UART, Pin, Timer\n{setup}\ndef read():\n    {body}\n"
    return bench_of(code_in(tmp_path, source), settings=settings)


@pytest.mark.parametrize(
    ("settings", "body", "words"),
    [
        ((), "I2C(0)", "ValueError: I2C(0) doesn't exist"),
        ((), "I2C(1, scl=Pin('PB6'), sda=Pin('PB7'))", "explicit choice of scl/sda"),
        ((), "Pin(4)", "ValueError: Pin(4) doesn't exist"),
        ((), "ADC(Pin('PB6'))", "does not have ADC"),
        ((), "UART(2, 9600)", "the node's console"),
        ((), "Timer(-1)", "a board has machine.Timer, but the emulator does not"),
        ((), "import asyncio", "A board has that module, but the emulator does not."),
        ((), "class Mine(Pin): pass", "on a board a class can extend Pin"),
        (L452, "Pin('D3')", "doesn't exist"),
        (PICO, "I2C(0, scl=Pin(7), sda=Pin(6))", "ValueError: bad SCL pin"),
        (PICO, "SPI(1, sck=Pin(2))", "ValueError: bad SCK pin"),
        (PICO, "UART(0, tx=Pin(4))", "ValueError: bad TX pin"),
        (PICO, "I2C(0).readfrom(9, 1)", "OSError: [Errno 5] EIO\nNothing is attached at I2C address 0x09."),
        (PICO, "time.sleep_ms(1.5)", "TypeError"),
    ],
)
def test_what_a_board_or_the_emulator_lacks_is_named(tmp_path, settings, body, words):
    with running(tmp_path, body, settings) as bench:
        assert words in bench.calls()[0].failure


@pytest.mark.parametrize(
    ("body", "words"),
    [("Pin(17, Pin.IN)", "took pin 17 for an input"), ("SPI(0, 1_000_000, polarity=1)", "set up SPI(0) anew")],
)
def test_code_that_takes_the_radios_lines_is_named(tmp_path, body, words):
    with running(tmp_path, f"{body}; return b'x'", PICO) as bench:
        bench.calls(2)
        assert any(words in finding for finding in sensor_findings(bench.site.boards))


def test_a_pin_that_the_radio_needs_silences_the_node(tmp_path):
    with running(tmp_path, "Pin(19, Pin.OUT); return b'x'", PICO) as bench:
        bench.calls(30)
        assert bench.payloads == []


def test_a_transfer_takes_the_time_of_its_bits(tmp_path):
    with running(tmp_path, "return I2C(1, freq=10_000).readfrom(8, 99)") as bench:
        bench.devices.attach_i2c(8, Fake(b"ab"))
        assert bench.calls()[0].duration_ms == pytest.approx(100 * 9 / 10, abs=1)
        assert bench.received() == [b"ab".ljust(99, b"\xff")]  # the bus stays high


def test_a_uart_gives_only_what_has_had_time_to_arrive(tmp_path):
    with running(tmp_path, "uart = UART(3, 1200); time.sleep_ms(45); return uart.read(uart.any())") as bench:
        bench.devices.attach_uart(3, Fake(b"0123456789"))
        assert bench.received() == [b"01234"]  # a byte takes 8.3 ms


def test_a_pulse_wakes_a_handler_between_readings(tmp_path):
    setup = "pulses = []\nPin('PA0', Pin.IN, Pin.PULL_DOWN).irq(pulses.append, Pin.IRQ_RISING)"
    with running(tmp_path, "return bytes([len(pulses)])", setup=setup) as bench:
        assert bench.received() == [b"\0"]
        for pulse in range(20):
            bench.devices.set_pin("PA0", 1, after_ms=100 * pulse)
            bench.devices.set_pin("PA0", 0, after_ms=100 * pulse + 50)
        assert bench.received(6)[-1] == bytes([20])


@pytest.mark.parametrize(
    ("misuse", "words"),
    [
        (lambda devices: devices.attach_i2c(0x88, Fake(b"")), "0 to 0x7f"),
        (lambda devices: devices.attach_i2c(8, Fake), "an object with write"),
        (lambda devices: devices.attach_spi(5, Fake(b"")), "no pin 5"),
        (lambda devices: devices.attach_uart(2, Fake(b"")), "no UART 2"),
        (lambda devices: devices.set_adc("PB6", 1.0), "has no ADC"),
        (lambda devices: devices.set_adc("A0", float("nan")), "number of volts"),
        (lambda devices: devices.set_pin("A0", 2), "level 0 or 1"),
    ],
)
def test_a_fake_in_the_wrong_place_is_refused(tmp_path, misuse, words):
    with running(tmp_path, "pass") as bench, pytest.raises(InputError, match=words):
        misuse(bench.devices)
