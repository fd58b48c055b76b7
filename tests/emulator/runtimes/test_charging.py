"""What code and each peripheral cost, in time and in charge, under both interpreters."""

import pytest

from motelife.emulator.real.site import Site
from motelife.emulator.runtimes.cpython.runtime import Runtime as CPython
from motelife.emulator.runtimes.micropython.runtime import Runtime as MicroPython
from motelife.errors import MotelifeError
from motelife.synthetic import chain
from tests.emulator.runtimes.programs import NUCLEO, PICO, PRELUDE, output_of, printed, running

TIMES = """
def count():
    for _ in range(1000):
        pass
print([time_of(each) for each in (count, gc.collect, gc.mem_free, lambda: write(0x2800, bytes(1000)))])
print([time_of(lambda: sha256(bytes(size)).digest()) for size in (55, 56, 119, 120, 6400)])
"""


@pytest.mark.parametrize("cpu_speed", [1, 0.25])
def test_code_collections_and_hashing_follow_the_processors_speed(model, runtime, cpu_speed):
    opcode_us, collect_us, block_us = (2.3, 14_000, 96) if model == PICO else (2.9, 13_500, 76.8)

    (counting_us, collecting_us, asking_us, writing_us), hashing_us = output_of(
        TIMES, model, runtime, 1, cpu_speed=cpu_speed
    )

    assert counting_us * cpu_speed == pytest.approx(4000 * opcode_us, rel=0.01)
    assert (collecting_us * cpu_speed, asking_us * cpu_speed) == pytest.approx((collect_us, collect_us / 8), abs=10)
    assert (writing_us - 2004) * cpu_speed == pytest.approx(34 * opcode_us, abs=5)
    blocks = [(each_us - hashing_us[0]) * cpu_speed / block_us for each_us in hashing_us]
    assert blocks == pytest.approx([0, 1, 1, 2, 100], abs=0.03)


def test_only_what_exceeds_the_default_is_added_to_a_transaction():
    program = "print(time_of(lambda: read(0, 4)))"

    times_us = [output_of(program, spi_call_us=call_us)[0] for call_us in (50, 101, 301)]

    assert [each_us - times_us[1] for each_us in times_us] == pytest.approx([0, 0, 200], abs=2)


def test_both_runtimes_count_the_same_opcodes():
    executed = []
    for runtime in ("cpython", "micropython"):
        with running(TIMES + "wait(100_000)", NUCLEO, runtime) as site:
            site.run_for(1)
            executed.append(site.boards["1"].cpu.executed)

    assert executed[0] == executed[1] > 4000


def test_code_that_counts_nothing_still_sees_time_pass():
    spin = "end = ticks_add(ticks_us(), 50_000)\nwhile ticks_diff(end, ticks_us()) > 0: pass"

    assert output_of(f"print(time_of(lambda: exec({spin!r})))", NUCLEO, "micropython") == [
        pytest.approx(50_000, abs=99)
    ]


def test_the_nucleo_stalls_for_each_page_that_leaves_its_cache(runtime):
    program = """
with open("store", "wb") as file:
    file.write(bytes(32_768))
file = open("store", "r+b")
def change(*places):
    for place in places:
        file.seek(place)
        file.write(b"new")
    file.seek(20_000)
    file.read(1)
print([time_of(each) for each in (lambda: change(8192), os.sync, os.sync, lambda: change(8192, 8200, 12_288, 16_384))])
"""
    [times_us] = output_of(program, NUCLEO, runtime)

    assert [each_us / 45_000 for each_us in times_us] == pytest.approx([0, 1, 0, 2], abs=0.02)


def test_the_pico_stalls_when_a_file_is_closed_which_outlives_a_reset(runtime):
    program = """
def save(size):
    with open("saved", "wb") as file:
        file.write(bytes(size) + b"end")
if "saved" in os.listdir():
    print(open("saved", "rb").read() == bytes(7000) + b"end")
else:
    print(round(time_of(lambda: save(7000)) / 45_000))
    machine.reset()
"""
    assert output_of(program, PICO, runtime) == [6, True]


def test_a_whole_wake_is_booked_to_what_it_was_for():
    program = """
import reading
def work(milliseconds):
    time.sleep_us(1000 * milliseconds)
def slot(action):
    work(400)
    write(0x103, b"\\x02")
    work(1)
    set_up_radio()
    action()
    machine.lightsleep(20)
    sleep_radio()
    gc.collect()
    work(400)
set_up_radio()
sleep_radio()
machine.lightsleep(1000)
for wake in (lambda: (work(200), reading.read(), work(300)), lambda: slot(lambda: send(b"\\x21" * 9))):
    machine.lightsleep(100)
    wake()
machine.lightsleep(20_000)
"""
    with running(program) as site:
        site.run_for(1)
        before_nc = site.boards["1"].drawn_nc()
        site.run_for(5)
        awake_ms = {cause: (nc - before_nc.get(cause, 0)) / 9990 for cause, nc in site.boards["1"].drawn_nc().items()}

    assert awake_ms["sampling"] == pytest.approx(501.3, abs=1) and awake_ms["collecting"] == pytest.approx(13.5)
    assert awake_ms["sending"] == pytest.approx(806 + 69, abs=3)  # the radio draws as much as 69 ms awake
    assert awake_ms["sleep"] == pytest.approx(5 + 1.3, abs=0.4) and awake_ms["searching"] == 0


def test_only_pyb_tells_the_nucleos_supply(runtime):
    program = """
import pyb, stm
print(pyb.ADCAll(12, 0x70000).read_vref())
print(stm.mem32[stm.RCC + stm.RCC_AHB2ENR] >> 13 & 1)
print([machine.ADC(machine.ADC.CORE_VREF).read_u16() for _ in range(20)])
"""
    supply_v, is_clocked, floating = output_of(program, NUCLEO, runtime)

    assert supply_v == pytest.approx(3.6, abs=0.04) and is_clocked and max(floating) - min(floating) > 30_000


def test_the_boards_limits_are_raised_in_the_program(runtime):
    program = """
for action in (lambda: ticks_add(0, 1 << 29), lambda: machine.WDT(timeout=8389), lambda: __import__("stm")):
    try:
        action()
    except Exception as error:
        print(repr(type(error).__name__))
"""
    assert output_of(program, PICO, runtime) == ["OverflowError", "ValueError", "ImportError"]


def test_an_uncaught_error_ends_the_emulation(runtime):
    with pytest.raises(MotelifeError, match=r"(?s)firmware of node . crashed.*ZeroDivisionError"):
        output_of("1 / 0", PICO, runtime)


def test_ctrl_c_leaves_the_board_at_its_repl_until_the_watchdog_fires(model, runtime):
    with running("machine.WDT(timeout=3000)\nprint(1)\nwhile True:\n time.sleep_ms(500)", model, runtime) as site:
        board = site.boards["1"]
        site.run_for(1)
        assert printed(site) == [1]

        board.host_write(b"\x03")
        site.run_for(0.1)
        executed = board.cpu.executed
        site.run_for(1.5)
        assert (board.cpu.executed, board.watchdog_resets) == (executed, 0)

        site.run_for(1.5)
        assert board.watchdog_resets == 1 and board.host_read().endswith(b"1\r\n")


def test_each_board_pays_for_loading_a_module_whenever_it_has_dropped_it():
    program = """
def load():
    import motelife_protocol.control.serial_framing
def drop():
    sys.modules.pop("motelife_protocol.control.serial_framing", None)
    delattr(sys.modules["motelife_protocol.control"], "serial_framing")
print([time_of(each) for each in (load, load, drop, load)])
"""
    with running(program) as site:
        site.run_for(1)

        for name in site.boards:
            [(first_us, again_us, _, after_dropping_us)] = printed(site, name)
            assert min(first_us, after_dropping_us) > 2000 and again_us < 50


def test_a_site_has_its_own_copy_of_the_firmware():
    program = "from motelife_protocol.control import serial_framing\nprint(serial_framing.WAKE_BYTE)"
    with running(program) as site:
        site.runtime.module("motelife_protocol.control.serial_framing").WAKE_BYTE = "'patched'"
        site.run_for(1)

        assert printed(site) == ["patched"] != output_of(program)


def test_chosen_nodes_run_on_another_runtime():
    program = "print(hasattr(sys, 'byteorder'))"  # only the real one has it
    runtimes = {"1": MicroPython(main=PRELUDE + program)}
    with Site(chain(1), runtime=CPython(main=PRELUDE + program), runtimes=runtimes) as site:
        site.run_for(1)

        assert printed(site, "0") == [False] and printed(site, "1") == [True]
