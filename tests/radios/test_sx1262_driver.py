"""The SX1262's driver on emulated boards, against figures worked out by hand from Semtech's commands."""

import ast
from contextlib import contextmanager
from pathlib import Path

import pytest

from motelife import synthetic
from motelife.emulator.hardware.radio.chip import SLEEP
from motelife.emulator.real.site import Site
from motelife.emulator.runtimes.cpython.runtime import Runtime
from motelife.model.radios.sx1262 import Sx1262Radio
from tests.micropython import run_script

PICO, NUCLEO = "pico", "nucleo-l452re"
PRELUDE = """
import json
from motelife_firmware.boards.start import open_board
from motelife_firmware.radios.fitted import open_radio
from motelife_firmware.radios.interface import RadioError
from motelife_firmware.ticks import after

settings = json.load(open("motelife/settings.json"))
board, is_sink = open_board(), settings["id"] == "0"
radio, phy = open_radio(board, settings["region"]["band"], settings["region"]["option"])
packet = memoryview(bytearray(range(255)))

def send(mcs, step=23, channel=13, length=20):
    radio.wake(mcs, step, channel)
    radio.load(packet[:length])
    radio.key_at(board.ticks_us())
    radio.transmit_at(board.ticks_us(), phy.airtime_us(mcs, length))

def hear(mcs):
    radio.wake(mcs, 23, 13)
    radio.listen_at(board.ticks_us())
    board.await_radio(after(board.ticks_us(), 3_000_000))
    return radio.unload(packet)

def main():
"""
ENDING = """
print(repr(main()))
while True:
    board.feed_watchdog()
    board.sleep(1000)
"""


@contextmanager
def running(program, model=NUCLEO, cpu_speed=1, **radio):
    """`program` is the body of a function, which both nodes run. The site has not started yet."""
    tables = {"board": {"model": model, "cpu_speed": cpu_speed}, "channel": {"fading_db": 0}}
    scenario = synthetic.chain(1, 50, radio={"model": "sx1262", "max_sf": 12, **radio}, **tables)
    main = PRELUDE + "".join(f"    {line}\n" for line in program.strip().splitlines()) + ENDING
    with Site(scenario, runtime=Runtime(main=main), on_bench=True) as site:
        yield site
        assert not any(board.chip.rejected or board.watchdog_resets for board in site.boards.values())


def result_of(site, node="1"):
    return ast.literal_eval(site.boards[node].host_read().decode())


def packets_of(program, *arguments, **radio):
    with running(f"if is_sink:\n    return\n{program}", *arguments, **radio) as site:
        site.medium.observers.append((sent := []).append)
        site.run_for(20)
        assert result_of(site) is None
    return sent


def commands_of(program, *arguments, **radio):
    """Node 1's, in hex, without those that only read."""
    with running(f"if is_sink:\n    return\n{program}", *arguments, **radio) as site:
        chip, transactions = site.boards["1"].chip, []
        select, transfer = chip.select, chip.transfer
        chip.select = lambda now_us: (transactions.append(bytearray()), select(now_us))
        chip.transfer = lambda data, from_us: (transactions[-1].extend(data), transfer(data, from_us))[1]
        site.run_for(20)
    return [each.hex().upper() for each in transactions if each and not 0x11 <= each[0] <= 0x1E]


def hex_of(*commands):
    return [command.replace(" ", "") for command in commands]


SETUP = ("96 01", "9D 01", "8A 01", "93 30", "8F 00 00", "08 0073 0023 0000 0000", "0D 0740 1424", "0D 08AC 96")
RETENTION_AND_CLAMP = ("0D 029F 03 08AC 0889 0736", "0D 08D8 DE")
STOP = ("80 01", "02 03FF")


def test_the_commands_of_a_first_packet_on_a_pico():
    """5 ms are 320 × 15.625 µs. 868.425 MHz × 2^25 / 32 MHz is 0x3646CCCD. 14 dBm is duty 1, size 4, value 20."""
    assert commands_of("send(6, 23, 13, 3)\nradio.sleep()", PICO) == hex_of(
        *("97 02 000140", "07 0000", "89 7F", "98 D7DB", *SETUP, *RETENTION_AND_CLAMP, "0D 0889 04", "0D 0736 0D"),
        *("80 01", "86 3646CCCD", "95 01 04 00 01", "0D 08E7 38", "8E 14 02"),
        *("8B 07 04 01 00", "8C 0008 00 03 01 00", "0E 00 000102", "83 000000", *STOP, "84 04"),
    )


def test_the_commands_of_a_first_packet_at_500_khz_on_a_nucleo():
    """902.8 MHz is 0x386CCCCD. -9 dBm is duty 2, size 2, value -5."""
    assert commands_of("send(8, 0, 0, 1)", NUCLEO, bandwidth_khz=500, band=915) == hex_of(
        *("98 E1E9", *SETUP, *RETENTION_AND_CLAMP, "0D 0889 00", "0D 0736 0D"),
        *("80 01", "86 386CCCCD", "95 02 02 00 01", "0D 08E7 38", "8E FB 02"),
        *("8B 05 06 01 00", "8C 000C 00 01 01 00", "0E 00 00", "83 000000", *STOP),
    )


def test_a_wake_sends_only_what_has_changed_and_listens_at_the_peers_rate():
    commands = commands_of("send(6)\nradio.sleep()\nradio.wake(6, 23, 13, 1)\nradio.listen_at(board.ticks_us())")
    assert commands[commands.index("8404") + 1 :] == hex_of(
        "80 01", "8B 0C 04 01 01", "8C 0008 00 FF 01 00", "82 000000"
    )


@pytest.mark.parametrize(
    ("widest_khz", "mcs", "length", "rate", "symbols", "symbol_us"),
    [
        (250, 6, 20, "SF7 at 125 kHz", 8 + 4.25 + 8 + 5 * 7, 1024),  # 176 bits in groups of 28
        (250, 3, 20, "SF10 at 125 kHz", 8 + 4.25 + 8 + 5 * 5, 8192),  # 164 in groups of 40
        (125, 2, 20, "SF11 at 125 kHz", 8 + 4.25 + 8 + 5 * 5, 16_384),  # 160 in groups of 36, at the low rate
        (125, 1, 255, "SF12 at 125 kHz", 8 + 4.25 + 8 + 5 * 51, 32_768),  # 2,036 in groups of 40: beyond the watchdog
        (250, 7, 20, "SF6 at 125 kHz", 12 + 6.25 + 8 + 5 * 8, 512),  # 172 in groups of 24
        (250, 10, 20, "SF5 at 250 kHz", 12 + 6.25 + 8 + 5 * 9, 128),  # 176 in groups of 20
        (500, 1, 20, "SF12 at 500 kHz", 8 + 4.25 + 8 + 5 * 4, 8192),  # 156 in groups of 48
        (500, 6, 255, "SF7 at 500 kHz", 8 + 4.25 + 8 + 5 * 74, 256),  # 2,056 in groups of 28
    ],
)
def test_airtime(widest_khz, mcs, length, rate, symbols, symbol_us):
    [packet] = packets_of(f"send({mcs}, length={length})", PICO, bandwidth_khz=widest_khz, band=915)
    phy = Sx1262Radio(model="sx1262", bandwidth_khz=widest_khz, max_sf=12).phy
    assert (packet.modulation.rate_name, packet.data, packet.cut_short) == (rate, bytes(range(length)), False)
    assert packet.end_us - packet.start_us == pytest.approx(symbols * symbol_us)
    assert phy.airtime_us(mcs, length) == symbols * symbol_us


def test_each_power_step_is_a_whole_db():
    sent = packets_of("for step in range(32):\n    send(10, step)")
    assert [packet.power_dbm for packet in sent] == list(range(-9, 23))


@pytest.mark.parametrize("band", [863, 915])
@pytest.mark.parametrize("widest_khz", [125, 250, 500])
def test_each_channel_lies_where_the_plan_has_it(widest_khz, band):
    radio = Sx1262Radio(model="sx1262", bandwidth_khz=widest_khz, band=band)
    channels = [0, 1, radio.mode.rasters[band][-1] - 1]
    sent = packets_of(f"for channel in {channels}:\n    send(8, 0, channel)", bandwidth_khz=widest_khz, band=band)
    assert [packet.frequency_khz for packet in sent] == [radio.frequency_khz(channel) for channel in channels]


@pytest.mark.parametrize("level_dbm", [-135, -125, -119, -117, -114, -110, -100, -60])
def test_the_level_is_right_below_and_above_the_noise(level_dbm):
    program = "if is_sink:\n    board.pause(100)\n    return send(1, 9)\nreturn hear(1), radio.level_dbm()"
    with running(program, PICO) as site:
        site.gains_db[0, 1] = level_dbm
        site.run_for(5)
        assert result_of(site) == (20, pytest.approx(level_dbm + site.boards["1"].chip.level_offset_db, abs=1))


@pytest.mark.parametrize("model", [PICO, NUCLEO])
def test_the_fastest_board_still_keeps_the_chips_times(model):
    """Its code alone gives the chip no time to fall asleep, to wake or to finish a command."""
    assert len(packets_of("for step in range(3):\n    send(10, step)\n    radio.sleep()", model, 100)) == 3


def test_a_short_reset_pulse_is_rejected():
    with running("board._rstn(0)\nboard._rstn(1)") as site:
        site.run_for(10)
        for board in site.boards.values():
            assert board.chip.rejected.pop("a reset pulse of less than 100 µs") == 1


def test_an_exchange_allocates_only_one_slice_under_micropython():
    mode = Sx1262Radio(model="sx1262").phy.mode
    length, exchange_bytes, slice_bytes = run_script(Path(__file__).with_name("slot_garbage.py"), mode)
    assert length == 20 and exchange_bytes == slice_bytes > 0


def test_a_sleeping_shield_draws_nothing_for_its_switch():
    with running("radio.sleep()") as site:
        site.run_for(10)
        chip = site.boards["1"].chip
        assert chip.state == SLEEP and chip.charge_nc(2e7) == pytest.approx(chip.charge_nc(1e7))


@pytest.mark.parametrize("fault", ["hang", "reset"])
@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("radio.wake(10, 0, 13)", "send(10)"),
        ("radio.wake(10, 0, 13)\nradio.listen_at(board.ticks_us())", "radio.require_listening()"),
        ("radio.wake(10, 0, 13)\nradio.listen_at(board.ticks_us())", "radio.stop()"),
        ("radio.sleep()", "send(10)"),
    ],
    ids=["idle", "listening", "stopping", "asleep"],
)
def test_a_chip_that_hangs_or_resets_sends_nothing_wrong_and_is_recovered(fault, before, after):
    program = f"""
if is_sink:
    return
{before}
board.pause(4000)
try:
    {after}
except RadioError:
    failed = radio.rested
else:
    failed = False
send(10)
return failed
"""
    with running(program, PICO) as site:
        site.medium.observers.append((sent := []).append)
        site.run_for(2)
        chip = site.boards["1"].chip
        if fault == "hang":
            chip.hung = True
        else:
            chip.reset(2e6)
        site.run_for(5)
        is_harmless = (fault, before) == ("reset", "radio.sleep()")
        assert result_of(site) != is_harmless
    assert [(packet.frequency_khz, packet.power_dbm) for packet in sent] == [(868_425, 14)] * (1 + is_harmless)
