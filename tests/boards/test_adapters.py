"""The real main.py and adapters under MicroPython, against each known trap of the two ports."""

import random

import pytest
from mpremote.transport_serial import SerialTransport

from motelife.emulator.run import emulate
from motelife.fleet import image
from motelife.planning import make_plan
from motelife.synthetic import chain
from tests.boards.bench import NODE, two_nodes

OPEN_BOARD = f"""
sys.path.insert(0, {image.FOLDER!r})
from motelife_firmware.boards.start import open_board, since
board = open_board()
def part_number():
    answer = bytearray(1)
    board.spi_read(b"\\x00\\x0d", answer)
    return answer[0]
"""


def on_board(bench, code, expression="result"):
    with bench.repl() as repl:
        repl.exec(OPEN_BOARD + code)
        return repl.value_of(expression)


def assert_flawless(result):
    assert result.delivered == result.generated > 0
    assert (result.duplicates, result.missed_slots, result.slot_violations, result.findings) == (0, 0, 0, ())


def test_a_network_runs_as_under_cpython_while_its_ticks_wrap(model):
    plan = make_plan(chain(3, board={"model": model, "sleep_ma": 0.01}))

    real, reference = (emulate(plan, 1200, runtime=runtime) for runtime in ("micropython", "cpython"))

    assert_flawless(real)
    assert real.nodes["3"].drain["sampling"] == pytest.approx(reference.nodes["3"].drain["sampling"], rel=0.02)
    assert real.lifetime_measured == pytest.approx(reference.lifetime_measured, rel=0.05)  # their retries differ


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
    before_us = board.slow_us()
    while total_us > 0:
        board.feed_watchdog()
        board.sleep(board.longest_sleep_ms)
        total_us -= since(board.slow_us(), before_us)
        before_us = board.slow_us()
    board.feed_watchdog()
    return -total_us
"""
    with bench.repl() as repl:
        repl.exec(OPEN_BOARD + code)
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
before_us = board.slow_us()
board.sleep(1000)
slept_us = since(board.slow_us(), before_us)
steps_us = set()
for _ in range(3000):  # past the end of a second
    before_us = board.slow_us()
    board.await_step()
    steps_us.add(since(board.slow_us(), before_us))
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


def test_the_pico_drops_output_rather_than_block_on_a_host_that_does_not_read(pico):
    code = """
console = sys.stdout.buffer
taken = bytearray()
def write(data):
    assert len(taken) + len(data) <= 10, "this would block for half a second"
    taken.extend(data)
console.write, console.is_ready = write, lambda event: len(taken) < 10
try:
    board.serial_write(bytes(range(40)))
finally:
    del console.write, console.is_ready
"""
    assert on_board(pico, code, "bytes(taken)") == bytes(range(10))


def test_serial_bytes_pass_untranslated_and_reading_never_waits(bench):
    with bench.repl() as repl:
        repl.exec(OPEN_BOARD + "import micropython\nassert board.serial_read() == b''")
        repl.exec_raw_no_follow(
            "micropython.kbd_intr(-1); board.pause(100_000, 0); board.serial_write(board.serial_read())"
        )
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
    with bench.repl() as repl:
        repl.exec(OPEN_BOARD + "board.write_file('note.1', b'abc' * 400)\nboard.write_file('note.1', b'def', True)")
        bench.site.power_on(NODE)

    reads = "[board.read_file('note.1', 1198), board.read_file('note.1', 1, 2), board.read_file('note.1', 1203, 1)]"
    assert on_board(bench, "", reads + " + [board.read_file('staged.0')]") == [b"bcdef", b"bc", b"", b""]


def test_a_wait_ends_at_the_radios_interrupt(bench):
    code = """
board.reset_radio()
began_us = board.ticks_us()
board.pause(900_000, 1)
early_us = since(board.ticks_us(), began_us)
board.spi_read(b"\\x00\\x00", bytearray(4))
began_us = board.ticks_us()
board.pause(900_000, 3)
result = early_us, since(board.ticks_us(), began_us)
"""
    early_us, full_us = on_board(bench, code)

    assert early_us < 800 and 900_000 <= full_us < 900_500
