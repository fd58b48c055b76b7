"""The emulated processor itself, on small programs that stand in the place of main.py."""

import ast
from contextlib import contextmanager
from textwrap import dedent

import pytest

from motelife import synthetic
from motelife.emulator.real.site import Site
from motelife.emulator.runtimes.cortex_m import guest
from motelife.emulator.runtimes.cortex_m.runtime import Runtime
from motelife.errors import MotelifeError

NUCLEO, PICO = "nucleo-l476rg", "pico"
WIRING = {
    NUCLEO: 'spi, pins = SPI(1, baudrate=5_000_000), ("PB6", "PA8", "PC7")',
    PICO: "spi, pins = SPI(0, baudrate=5_000_000, sck=Pin(18), mosi=Pin(19), miso=Pin(16)), (17, 20, 21)",
}
PREAMBLE = """
import gc, os, select, sys
from machine import SPI, WDT, Pin, idle, lightsleep, reset_cause, WDT_RESET
from time import sleep_ms, ticks_add, ticks_diff, ticks_us
{wiring}
seln, rstn, irq = Pin(pins[0], Pin.OUT, value=1), Pin(pins[1], Pin.OUT, value=1), Pin(pins[2], Pin.IN)
def say(value):
    print("=", repr(value))
def timed(action):
    began = ticks_us()
    action()
    return ticks_diff(ticks_us(), began)
def command(code):
    seln(0); spi.write(bytes((0x81, 0x03, code))); seln(1)
def clear_irq():
    seln(0); spi.write(b"\\0\\0"); spi.readinto(bytearray(4)); seln(1)
"""

on_both_boards = pytest.mark.parametrize("model", [NUCLEO, PICO])


class Bench:
    """Node 0 runs the program, and its neighbour is off."""

    def __init__(self, site, runtime):
        self.site, self.board, self.usage = site, site.boards["0"], runtime.usage["0"]

    def said(self, duration_s):
        self.site.run_for(duration_s)
        lines = self.board.host_read().decode().splitlines()
        return [ast.literal_eval(line[2:]) for line in lines if line.startswith("= ")]


@contextmanager
def running(program, model=NUCLEO, ballast_bytes=0, **board):
    main = PREAMBLE.format(wiring=WIRING[model]) + dedent(program)
    runtime = Runtime(ballast_bytes, files={"main.py": main.encode()})
    with Site(synthetic.chain(1, board={"model": model, **board}), runtimes={"0": runtime}) as site:
        site.power_off("1")
        yield Bench(site, runtime)


@on_both_boards
def test_it_has_the_boards_heap_and_numbers(model):
    with running("say((gc.mem_free() + gc.mem_alloc(), 2.0**24 + 1 == 2.0**24, sys.maxsize))", model) as bench:
        [(heap_bytes, rounds_as_32_bits, largest)] = bench.said(2)
    assert 0 <= bench.board.profile.heap_bytes - heap_bytes < 64 + 16  # a table's byte stands for 64
    assert rounds_as_32_bits and largest == 2**31 - 1


@on_both_boards
@pytest.mark.parametrize("speed", [0.5, 1, 2])
def test_time_is_the_instructions_that_ran(model, speed):
    program = """
    def count():
        for _ in range(100_000):
            pass
    sys.stdin.buffer.read(1)
    say(timed(count))
    """
    with running(program, model, cpu_speed=speed) as bench:
        bench.said(2)
        before = bench.usage.instructions
        bench.board.host_write(b"x")
        [duration_us] = bench.said(5)
        executed = bench.usage.instructions - before
    cycles, mhz = {NUCLEO: (2.6, 80), PICO: (2.0, 125)}[model]
    assert 100 < executed / 100_000 < 400
    assert duration_us == pytest.approx(executed * cycles / mhz / speed, rel=0.01)


@on_both_boards
def test_stopping_the_processor_changes_neither_its_results_nor_its_count(model, monkeypatch):
    program = """
    from hashlib import sha256
    say(sha256(repr(sorted({str(i * i % 97): i / 3 for i in range(500)}.items())).encode()).digest())
    """
    outcomes = []
    for instructions in (7, 1_000_000):
        monkeypatch.setattr(guest, "_SLICE_INSTRUCTIONS", instructions)
        with running(program, model) as bench:
            outcomes.append((bench.said(3), bench.usage.instructions))
    assert outcomes[0][0] and outcomes[0] == outcomes[1]


@pytest.mark.parametrize("hang", ["while True: pass", "sum(range(1 << 29))"])
def test_the_watchdog_stops_a_program_that_calls_nothing(hang):
    with running(f"say(reset_cause() == WDT_RESET)\nWDT(timeout=500)\n{hang}") as bench:
        assert bench.said(1.7) == [False, True]


@on_both_boards
def test_files_outlive_a_loss_of_power_and_their_pages_take_time(model):
    program = """
    def write():
        with open("kept", "wb") as file:
            file.write(bytes(range(256)) * 64)
    say(open("kept", "rb").read() == bytes(range(256)) * 64 if "kept" in os.listdir() else timed(write))
    """
    with running(program, model) as bench:
        [duration_us] = bench.said(3)
        bench.site.power_off("0")
        bench.site.power_on("0")
        assert bench.said(3) == [True]
    assert 8 <= duration_us / bench.board.profile.flash_page_us < 14  # 16 kB, and the folder and the table


@on_both_boards
def test_a_hard_interrupt_breaks_into_code_that_calls_nothing_with_the_heap_locked(model):
    program = """
    seen = [None, None]
    def handler(pin):
        seen[0] = pin is irq
        try:
            bytearray(100)
        except MemoryError:
            seen[1] = "locked"
    sleep_ms(5)
    clear_irq()
    irq.irq(handler, Pin.IRQ_RISING, hard=True)
    del handler
    gc.collect()
    rstn(0); rstn(1)
    while seen[0] is None:
        pass
    say(seen)
    """
    with running(program, model) as bench:
        assert bench.said(2) == [[True, "locked"]]


@on_both_boards
def test_a_loop_round_idle_is_skipped_and_still_ends_on_time(model):
    program = """
    console = select.poll()
    console.register(sys.stdin, select.POLLIN)
    def wait():
        deadline = ticks_add(ticks_us(), 60_000_000)
        while not irq() and not any(console.ipoll(0)) and ticks_diff(deadline, ticks_us()) > 0:
            idle()
    sleep_ms(5)
    clear_irq()
    say(timed(wait))
    """
    with running(program, model) as bench:
        bench.said(2)
        before = bench.usage.instructions
        [duration_us] = bench.said(60)
    assert 0 <= duration_us - 60e6 < 1500 and bench.usage.instructions - before < 1_000_000


def test_a_peak_between_two_collections_is_seen_without_one():
    program = """
    def hold(count):
        return len([bytearray(1000) for _ in range(count)])
    for count in (0, 30, 10):
        sys.stdin.buffer.read(1)
        gc.collect()
        say(gc.mem_free())
        hold(count)
    """
    with running(program) as bench:
        bench.said(2)
        bench.usage.end_phase()
        held = []
        for _ in range(3):
            bench.board.host_write(b"x")
            [free_bytes] = bench.said(1)
            held.append(free_bytes - bench.usage.end_phase())
        collections = bench.usage.collections
    assert held[1] == pytest.approx(30 * 1024, abs=600) and [each.is_automatic for each in collections] == [False] * 3
    assert bench.usage.heap_free_least_bytes == pytest.approx(free_bytes - 30 * 1024, abs=1200)


def test_collections_are_booked_and_those_inside_an_exchange_are_told_apart():
    program = """
    def litter():
        for _ in range(100):
            bytearray(1000)
    litter()  # as the imports do, before anything is said to the radio
    clear_irq()
    gc.collect()
    litter()
    command(1)  # the radio sleeps
    litter()
    """
    with running(program) as bench:
        bench.said(2)
        collections, drawn_nc = bench.usage.collections, bench.board.drawn_nc()["collecting"]
    kinds = [(each.is_automatic, each.radio_awake) for each in collections]
    assert kinds == [(True, False), (False, True), (True, True), (True, False)]
    assert bench.usage.collections_in_exchanges == [collections[2]]
    assert drawn_nc == pytest.approx(sum(each.duration_us for each in collections) * bench.board.ledger.awake_ma)


def test_ballast_takes_its_bytes():
    program = """
    sys.path.append("motelife/sensor")
    import reading
    gc.collect()
    say((gc.mem_free(), len(reading.read())))
    """
    said = []
    for ballast_bytes in (0, 8000):
        with running(program, ballast_bytes=ballast_bytes) as bench:
            said += bench.said(2)
    assert 8000 <= said[0][0] - said[1][0] < 8300 and said[0][1] == 64


def test_the_nucleos_registers_and_battery_are_the_models():
    program = """
    import pyb, stm
    for _ in range(1000):
        volts = pyb.ADCAll(12, 0x70000).read_vref()
    try:
        WDT(timeout=100_000)
    except ValueError as error:
        say((volts, stm.mem32[stm.RTC + stm.RTC_PRER], str(error)))
    """
    with running(program) as bench:
        assert bench.said(3) == [(pytest.approx(3.6, abs=0.05), 127 << 16 | 255, "WDT timeout too long")]


@on_both_boards
def test_a_crash_is_an_error_with_its_traceback(model):
    program = "def grow():\n    return [bytearray(1000) for _ in range(300)]\ngrow()"
    with running(program, model) as bench, pytest.raises(MotelifeError, match=r"(?s)node 0.*in grow.*MemoryError"):
        bench.said(3)


@on_both_boards
def test_ctrl_c_leads_to_the_repl(model):
    with running("while True: ticks_us()", model) as bench:
        bench.said(0.7)
        bench.board.host_write(b"\x03")
        bench.said(0.1)
        bench.board.host_write(b"say(6 * 7)\r")
        assert bench.said(0.5) == [42]
