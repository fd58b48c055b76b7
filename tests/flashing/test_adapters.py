"""The real main.py and adapters under MicroPython, against each known trap of the two ports."""

import random
from contextlib import contextmanager
from functools import cache

import pytest
from mpremote.transport_serial import SerialTransport

from motelife.emulator.real.site import Site
from motelife.emulator.run import emulate
from motelife.emulator.runtimes.cpython.runtime import Runtime
from motelife.fleet.flashing import image
from motelife.planning.planner import make_plan
from motelife.synthetic import chain
from tests.flashing.bench import NODE, two_nodes, write_files

# The linker renames everything, so tests that call an adapter bring their own copy of its source, compiled.
ADAPTER_MODULES = (
    *(f"motelife_firmware.{name}" for name in ("ticks", "boards.adapter", "boards.fat_store")),
    *(f"motelife_firmware.radios.{name}" for name in ("interface", "at86rf215")),
    *(f"motelife_protocol.{name}" for name in ("board_limits", "timing", "link.auth", "link.packets", "phy.ofdm")),
)
OPEN_BOARD = """
sys.path.insert(0, "plain")
from motelife_firmware.radios.at86rf215 import wiring
from motelife_firmware.ticks import after, since
if sys.platform == "rp2":
    from motelife_firmware.boards.pico import Pico as ThisBoard
else:
    from motelife_firmware.boards.nucleo import Nucleo as ThisBoard
board = ThisBoard(wiring())
def part_number():
    register = bytearray(1)
    board.spi_read(b"\\x00\\x0d", register)
    return register[0]
"""


@cache
def adapter_files(model):
    sources = image.program_for(model).sources
    names = [*ADAPTER_MODULES, f"motelife_firmware.boards.{model.partition('-')[0]}"]
    return {f"plain/{name.replace('.', '/')}.mpy": image.compile_module(sources[name], name) for name in names}


@contextmanager
def board_at_repl(bench):
    with bench.repl() as repl:
        if "plain" not in repl.value_of("os.listdir()"):
            write_files(repl, adapter_files(repl.model))
        repl.exec(OPEN_BOARD)
        yield repl


def on_board(bench, code, expression="result"):
    with board_at_repl(bench) as repl:
        repl.exec(code)
        return repl.value_of(expression)


def assert_flawless(result):
    assert result.delivered == result.generated > 0
    assert (result.duplicates, result.missed_slots, result.slot_violations, result.findings) == (0, 0, 0, ())


def test_a_network_runs_as_under_cpython_while_its_ticks_wrap(model):
    # Without fading, as one chance retry more in either run would outweigh what is compared.
    plan = make_plan(chain(3, board={"model": model, "sleep_ma": 0.01}, channel={"fading_db": 0.0}))

    real, reference = (emulate(plan, 1200, runtime=runtime) for runtime in ("micropython", "cpython"))

    assert_flawless(real)
    assert real.nodes["3"].drain["sampling"] == pytest.approx(reference.nodes["3"].drain["sampling"], rel=0.02)
    assert real.lifetime_measured == pytest.approx(reference.lifetime_measured, rel=0.01)


def test_a_nucleo_whose_finer_steps_do_not_take_keeps_time_with_the_coarse_ones():
    plan = make_plan(chain(3, board={"clock_step_us": 3906.25}))

    result = emulate(plan, 1200, runtime="micropython")

    assert_flawless(result)
    assert result.lifetime_measured == pytest.approx(plan.lifetime, rel=0.05)


def test_a_run_with_a_reboot_repeats_exactly_and_the_node_rejoins_from_its_files(model):
    plan = make_plan(two_nodes(model))

    first, second = (emulate(plan, 600, runtime="micropython", faults=["reboot:1@100"]) for _ in range(2))

    assert first.nodes == second.nodes
    assert first.generated - 8 <= first.delivered < first.generated  # only its queue is lost


def test_noise_with_ctrl_c_in_it_stops_no_node_even_while_it_boots(bench):
    noise = b"\x03\x03\x01\x04\r\n" + random.Random(1).randbytes(3000)
    bench.site.power_on(NODE)

    bench.board.host_write(noise * 3)
    bench.site.run_for(2)

    assert bench.status().boots == 2


def test_a_node_left_at_the_repl_starts_again_by_itself(bench):
    bench.board.host_write(b"\r\x03\r")
    bench.site.run_for(1)
    assert b">>> " in bench.cables[NODE].read()

    bench.site.run_for(35)

    assert bench.board.watchdog_resets == 1 and bench.status().boots == 2


def test_plain_mpremote_gets_in_at_its_first_attempt(pico):
    transport = SerialTransport(NODE)
    transport.enter_raw_repl()

    assert transport.eval("6 * 7") == 42


def test_the_clock_runs_through_sleep_across_hours_and_the_watchdog_allows_the_longest_sleep(bench):
    code = """
def sleep_for(total_us):
    before_us = board.crystal_us()
    while total_us > 0:
        board.feed_watchdog()
        board.sleep(board.longest_sleep_ms)
        total_us -= since(board.crystal_us(), before_us)
        before_us = board.crystal_us()
    board.feed_watchdog()
    return -total_us
"""
    with board_at_repl(bench) as repl:
        repl.exec(code)
        repl.exec_raw_no_follow("print(sleep_for(7200_000_000))")
        started_s = bench.now_s()
        bench.site.run_for(7199)
        while not bench.cables[NODE].in_waiting:
            bench.site.run_for(0.02)
        overshoot_s = int(repl.follow(1)[0]) / 1e6

        assert bench.now_s() - started_s == pytest.approx(7200 + overshoot_s, abs=0.3)  # 30 ppm is 0.2 s
        assert bench.board.watchdog_resets == 0


def test_a_step_of_the_clock_is_awaited_and_never_read_stale(nucleo):
    code = """
before_us = board.crystal_us()
board.sleep(1000)
slept_us = since(board.crystal_us(), before_us)
steps_us = set()
for _ in range(3000):  # past the end of a second
    before_us = board.crystal_us()
    steps_us.add(since(board.await_step(), before_us))
"""
    slept_us, steps_us = on_board(nucleo, code, "(slept_us, steps_us)")

    assert slept_us == pytest.approx(1_001_500, abs=600)
    steps = [step_us / 122.07 for step_us in steps_us]  # the code itself takes a few
    assert all(1 <= round(each) <= 5 and each == pytest.approx(round(each), abs=0.01) for each in steps)


def test_spi_works_after_sleep_although_the_pico_changes_its_clocks(pico):
    code = """
board.reset_radio()
machine.lightsleep(5)
unmended = part_number()
board.sleep(5)
"""
    assert on_board(pico, code, "(unmended, part_number())") == (0, 0x34)


def test_the_pico_blocks_at_most_once_on_a_host_that_does_not_read(pico):
    code = """
console = sys.stdout.buffer
taken, blocked = bytearray(), []
def write(data):
    if len(taken) + len(data) > 10:
        blocked.append(data)  # for half a second
    taken.extend(data[: 10 - len(taken)])
console.write, console.is_ready = write, lambda event: len(taken) < 10
try:
    for first in range(0, 40, 4):
        board.serial_write(bytes(range(first, first + 4)))
finally:
    del console.write, console.is_ready
"""
    assert on_board(pico, code, "(bytes(taken), len(blocked))") == (bytes(range(10)), 1)


def test_serial_bytes_pass_untranslated_and_reading_never_waits(bench):
    with board_at_repl(bench) as repl:
        repl.exec("import micropython\nassert board.serial_read() == b''")
        repl.exec_raw_no_follow("micropython.kbd_intr(-1); board.pause(100); board.serial_write(board.serial_read())")
        bench.board.host_write(b"\r\n\x03\n\xff")

        assert repl.follow(1) == (b"\r\n\x03\n\xff", b"")


def test_the_nucleo_leaves_its_wake_up_timer_and_adc_off_but_not_the_users_adc(nucleo):
    code = """
import stm
adc_is_on = lambda: bool(stm.mem32[stm.RCC + stm.RCC_AHB2ENR] & 1 << 13)
board.sleep(5)
board.battery_mv()
result = [bool(stm.mem32[stm.RTC + stm.RTC_CR] & 1 << 10), adc_is_on()]
machine.ADC("A0")
board.battery_mv()
result.append(adc_is_on())
"""
    assert on_board(nucleo, code) == [False, False, True]


def test_files_are_in_flash_when_a_write_returns(bench):
    with board_at_repl(bench) as repl:
        repl.exec("board.write_file('note.1', b'abc' * 400)\nboard.write_file('note.1', b'def', True)")
        bench.site.power_on(NODE)

    reads = "[board.read_file('note.1', 1198), board.read_file('note.1', 1, 2), board.read_file('note.1', 1203, 1)]"
    assert on_board(bench, "", reads + " + [board.read_file('staged.0')]") == [b"bcdef", b"bc", b"", b""]


def test_a_wait_ends_at_the_radios_interrupt(bench):
    code = """
board.reset_radio()
began_us = board.ticks_us()
rose = board.await_radio(after(began_us, 900_000))
early_us = since(board.ticks_us(), began_us)
board.spi_read(b"\\x00\\x00", bytearray(4))
began_us = board.ticks_us()
rose_again = board.await_radio(after(began_us, 900_000))
result = early_us, since(board.ticks_us(), began_us), bool(rose), bool(rose_again)
"""
    early_us, full_us, *risen = on_board(bench, code)

    assert early_us < 800 and 900_000 <= full_us < 900_500 and risen == [True, False]


def test_the_nucleo_reads_its_battery_by_the_internal_reference_and_not_from_the_floating_pin(nucleo):
    code = """
supply_mv = [board.battery_mv() for _ in range(10)]
floating = [machine.ADC(machine.ADC.CORE_VREF).read_u16() for _ in range(10)]
"""
    nucleo.board.battery_mv = lambda: 3210

    supply_mv, floating = on_board(nucleo, code, "(supply_mv, floating)")

    assert supply_mv == pytest.approx([3210] * 10, abs=5) and max(floating) - min(floating) > 20_000
    assert nucleo.status().battery_mv == pytest.approx(3210, abs=5)


def test_a_chip_that_was_asleep_gets_its_500_us_after_a_reset(model):
    """The board is so fast that its code alone gives the crystal no time."""
    program = """
from motelife_firmware.boards.start import open_board
from motelife_firmware.radios.at86rf215 import At86rf215
board = open_board()
for _ in range(2):  # a new driver resets the chip, which the first has left in deep sleep
    At86rf215(board, 863).sleep()
    board.pause(5)
print("asleep")
"""
    with Site(two_nodes(model, board={"cpu_speed": 100}), runtime=Runtime(main=program), on_bench=True) as site:
        site.run_for(6)

        assert b"asleep" in site.boards[NODE].host_read() and not site.boards[NODE].chip.rejected
