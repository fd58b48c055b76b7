"""The SX1262's model and LoRa in the medium, driven by hand with Semtech's commands."""

from random import Random

import numpy as np
import pytest

from motelife.emulator.hardware.radio.chip import RX, SLEEP
from motelife.emulator.hardware.radio.medium import Medium
from motelife.emulator.hardware.radio.sx1262 import CRYSTAL_STANDBY, RC_STANDBY, Chip
from motelife.emulator.hardware.timeline import Timeline
from motelife.model.radios.sx1262 import Sx1262Radio

TCXO = ("97 02 000140", "07 0000", "89 7F")
SETUP = (
    *("96 01", "9D 01", "8A 01", "98 D7DB", "93 30", "08 03FF 0023 0000 0000", "0D 08AC 96", "0D 08D8 DE"),
    *("86 3646CCCD", "95 02010001", "8E 0B02", "8B 07040100", "8C 0008 00 14 01 00", "80 01"),
)  # 868.425 MHz, 0 dBm, SF7 at 125 kHz, and 20 bytes
LOAD, SEND, LISTEN = "0E 00" + "5A" * 20, "83 000000", "82 000000"
WARM_SLEEP, COLD_SLEEP, RETAIN = "84 04", "84 00", "0D 029F 03 08AC 0889 0736"
SENT, RECEIVED, HEADER, BAD_HEADER, BAD_CRC = 0x01, 0x02, 0x10, 0x20, 0x40
SYMBOL_US, AIRTIME_US = 1024, 56_576


class Bench:
    """Three chips with the same gain between any two. Each command waits for BUSY, unless it is sent with `at_once`."""

    def __init__(self, gain_db=-80.0, port="stm32", without=(), seed=1, **figures):
        self.timeline = Timeline()
        self.medium = Medium(self.timeline, np.full((3, 3), gain_db), 0.0, Random(seed))
        self.sent = []
        self.medium.observers.append(self.sent.append)
        radio = Sx1262Radio(model="sx1262", max_sf=12, **figures)
        self.chips = [Chip(i, self.medium, radio, Random(i), port) for i in range(3)]
        self.chip = self.chips[0]
        for i, chip in enumerate(self.chips):
            chip.reset(self.now_us)
            chip.supply_switch(port == "stm32", self.now_us)
            self.tell(i, *(command for command in TCXO * (port == "rp2") + SETUP if not command.startswith(without)))
        self.busy_us(2)

    @property
    def now_us(self):
        return self.timeline.now_us

    def wait(self, duration_us):
        self.timeline.run_until(self.now_us + duration_us)

    def busy_us(self, chip=0):
        """Waits for BUSY to fall, and returns how long that took."""
        waited_us = next(us for us in range(20_000) if not self.chips[chip].busy(self.now_us + us))
        self.wait(waited_us)
        return waited_us

    def at_once(self, chip, command):
        self.chips[chip].select(self.now_us)
        reply = self.chips[chip].transfer(bytes.fromhex(command), self.now_us)
        self.chips[chip].deselect(self.now_us)
        return reply

    def tell(self, chip, *commands):
        for command in commands:
            self.busy_us(chip)
            reply = self.at_once(chip, command)
        return reply

    def flags(self, chip):
        return self.tell(chip, "12 00 0000")[3]

    def wake(self):
        self.wait(500)
        self.at_once(0, "")
        return self.busy_us()

    def current_ma(self):
        return (self.chip.charge_nc(self.now_us + 1) - self.chip.charge_nc(self.now_us)) + self.chip.steady_ma

    def hears(self, send=lambda bench: bench.tell(0, LOAD, SEND)):
        """Whether chip 1 takes in a whole packet of chip 0's."""
        self.tell(1, "80 01", "02 03FF", LISTEN)
        send(self)
        self.wait(1e7)
        return self.flags(1) & (RECEIVED | BAD_CRC) == RECEIVED and self.tell(1, "1E 00 00 00")[3] == 0x5A

    def share_heard(self, tries, *send):
        return sum(self.hears(*send) for _ in range(tries)) / tries


def test_a_packet_arrives_and_both_ends_fall_back():
    bench = Bench()
    assert bench.hears()
    [packet] = bench.sent
    assert (packet.frequency_khz, packet.power_dbm, packet.end_us - packet.start_us) == (868_425, 0, AIRTIME_US)
    assert bench.tell(1, "13 00 0000")[2:] == bytes((20, 0))
    assert bench.flags(0) == bench.flags(0) == SENT and bench.chip.irq(bench.now_us)  # reading does not clear them
    bench.tell(0, "02 0001")
    assert not bench.chip.irq(bench.now_us)
    assert [chip.state for chip in bench.chips] == [CRYSTAL_STANDBY] * 3
    assert not any(chip.rejected for chip in bench.chips)


# Modes and their times


@pytest.mark.parametrize(
    ("port", "before", "command", "busy_us"),
    [
        ("stm32", "80 00", "80 01", 31),
        ("stm32", "80 00", LISTEN, 83),
        ("stm32", "80 00", SEND, 126),
        ("stm32", "80 00", "89 7F", 3500),
        ("rp2", "80 00", "80 01", 5031),
        ("rp2", "80 00", SEND, 5126),
        ("rp2", "80 01", LISTEN, 62),
        ("rp2", "80 01", SEND, 105),
    ],
)
def test_a_change_of_mode_takes_its_time_and_a_tcxo_starts_anew_from_rc_standby(port, before, command, busy_us):
    bench = Bench(port=port)
    bench.tell(0, LOAD, before, command)
    assert bench.busy_us() == busy_us and not bench.chip.rejected


def test_without_the_fall_back_mode_each_packet_stops_the_tcxo():
    bench = Bench(port="rp2", without="93")
    assert bench.hears() and bench.flags(0) and bench.chip.state == RC_STANDBY
    bench.tell(0, LISTEN)
    assert bench.busy_us() == 5083


def test_a_tcxo_makes_the_first_calibration_fail():
    assert Bench(port="rp2", without="07").tell(0, "17 00 0000")[2:] == b"\x00\x20"
    assert Bench(port="rp2").tell(0, "17 00 0000")[2:] == b"\x00\x00"


def test_a_timeout_raises_the_pin_and_ends_listening():
    bench = Bench()
    bench.tell(0, "08 0200 0200 0000 0000", "82 000040")
    assert bench.chip.irq_rises_us(bench.now_us) == bench.now_us + 62 + 1000
    bench.wait(1062)
    assert bench.tell(0, "12 00 0000")[2:] == b"\x02\x00" and bench.chip.state == CRYSTAL_STANDBY


def test_the_first_status_after_the_rx_command_is_stale():
    bench = Bench()
    bench.tell(0, LISTEN)
    assert [bench.tell(0, "C0 00")[1] >> 4 for _ in range(2)] == [CRYSTAL_STANDBY, RX]


@pytest.mark.parametrize(
    ("commands", "wake_us", "packet_type", "gain"),
    [((RETAIN, WARM_SLEEP), 340, 1, 0x96), ((WARM_SLEEP,), 340, 1, 0x94), ((RETAIN, COLD_SLEEP), 3500, 0, 0x94)],
)
def test_what_each_sleep_keeps(commands, wake_us, packet_type, gain):
    bench = Bench()
    bench.tell(0, LOAD, *commands)
    bench.wait(1e6)
    assert bench.chip.state == SLEEP and bench.chip.busy(bench.now_us)
    assert bench.wake() == wake_us
    assert (bench.tell(0, "11 00 00")[2], bench.tell(0, "1D 08AC 00 00")[4]) == (packet_type, gain)
    assert bench.tell(0, "1E 00 00 00")[3] == 0 and not bench.chip.rejected


def test_a_hung_chip_stays_busy_until_it_is_reset():
    bench = Bench()
    bench.chip.hung = True
    bench.at_once(0, WARM_SLEEP)
    assert bench.chip.busy(1e9) and bench.chip.state == CRYSTAL_STANDBY
    bench.chip.reset(bench.now_us)
    assert bench.busy_us() == 3500


@pytest.mark.parametrize(
    ("without", "commands", "current_ma"),
    [
        ((), (WARM_SLEEP,), 0.0006),
        ((), (COLD_SLEEP,), 0.00016),
        ((), ("80 00",), 0.6),
        ((), ("80 01",), 0.8),
        ((), (LISTEN,), 5.3),
        ("0D 08AC", (LISTEN,), 4.6),
        ("96", (LISTEN,), 10.1),
        (("96", "0D 08AC"), (LISTEN,), 8.9),
        ((), (LOAD, SEND), 23),
        ((), ("95 01040001", "8E 1402", LOAD, SEND), 57),
        ((), ("95 04070001", "8E 0E02", LOAD, SEND), 81),  # the same 14 dBm, from the amplifier at its full size
    ],
)
def test_each_state_draws_its_current(without, commands, current_ma):
    bench = Bench(port="rp2", without=without)
    bench.tell(0, *commands)
    assert bench.current_ma() == pytest.approx(current_ma, abs=1e-8)


def test_the_scenario_sets_the_currents_and_the_shields_switch_draws_its_own():
    bench = Bench(sleep_ma=0.002, idle_ma=2, rx_ma=7, tx_ma=range(100, 110))
    found_ma = []
    for commands in ((LISTEN,), ("80 01",), (LOAD, SEND), ("80 01", WARM_SLEEP)):
        bench.tell(0, *commands)
        found_ma.append(bench.current_ma())
    bench.chip.supply_switch(False, bench.now_us)
    assert [*found_ma, bench.current_ma()] == pytest.approx([7.009, 2.009, 102.009, 0.011, 0.002])


# What is forbidden


def told(*commands, **bench):
    def act():
        made = Bench(**bench)
        made.tell(0, *commands)
        return made

    return act


def then(start, *steps):
    def act():
        bench = start()
        for step in steps:
            step(bench)
        return bench

    return act


def hurried(wait_us, command):
    return lambda bench: (bench.wait(wait_us), bench.at_once(0, command))


def telling(*commands):
    return lambda bench: bench.tell(0, *commands)


AT_500_KHZ = ("8B 07060100", "0D 0889 00")
FORBIDDEN = [
    ("while BUSY was high", then(told("80 00", "80 01"), hurried(30, LOAD))),
    ("had not looked", then(told(LOAD), hurried(1024, SEND))),
    ("within 500 µs", then(told(WARM_SLEEP), hurried(499, ""))),
    ("within 100 µs", then(told(WARM_SLEEP), hurried(500, ""), hurried(99, "C0 00"))),
    ("while BUSY was high", then(told(WARM_SLEEP), hurried(500, ""), hurried(339, "C0 00"))),
    ("84 in mode 5", told(LISTEN, WARM_SLEEP)),
    ("8B in mode 5", told(LISTEN, "8B 07040100")),
    ("89 in mode 3", told("89 7F")),
    ("wrong number of bytes", told("86 3646CC")),
    ("wrong number of bytes", told("80 0100")),
    ("command C5", told("C5")),
    ("register that its model lacks", told("0D 0900 00")),
    ("fall-back mode", told("93 40")),
    ("interrupt at the preamble", told("08 03FF 0004 0000 0000")),
    ("on a board that has a crystal", told("80 00", TCXO[0])),
    ("too little time", told("80 00", "97 02 000040", port="rp2")),
    ("wrong voltage", told("80 00", "97 07 000140", port="rp2")),
    ("which has no supply", told("80 01", port="rp2", without=("97", "89", "98", "80"))),
    ("without a calibration", told(LISTEN, port="rp2", without="89")),
    ("image calibration", told(LISTEN, without="98")),
    ("image calibration", told("80 00", "89 7F", LISTEN)),
    ("without LoRa's settings", told(LISTEN, without="8A")),
    ("without LoRa's settings", told("80 00", "8A 01", LISTEN)),
    ("antenna switch", told(LISTEN, without="9D")),
    ("antenna switch", then(Bench, lambda bench: bench.chip.supply_switch(False, bench.now_us), telling(LISTEN))),
    ("spreading factor", told("8B 0D040101", LISTEN)),
    ("low-rate optimisation", told("8B 0B040100", LISTEN)),
    ("time to hear a packet", told("82 FFFFFF")),
    ("timeout for sending", told(LOAD, "83 00FFFF")),
    ("kind of packet", told("8C 0008 01 14 01 00", LISTEN)),
    ("preamble", told("8C 0004 00 14 01 00", LISTEN)),
    ("erratum 15.1", told(AT_500_KHZ[0], LOAD, SEND)),
    ("erratum 15.1", told(AT_500_KHZ[1], LOAD, SEND)),
    ("erratum 15.1", then(told(*AT_500_KHZ, WARM_SLEEP), Bench.wake, telling(LOAD, SEND))),
    ("erratum 15.2", told(LOAD, SEND, without="0D 08D8")),
    ("erratum 15.4", told("0D 0736 09", LISTEN)),
    ("erratum 15.4", told("8C 0008 00 14 01 01", LISTEN)),
    ("more current than its limit", told("0D 08E7 08", LOAD, SEND)),
    ("low-power amplifier", told("95 04000101")),
    ("without the amplifier's settings", told(LOAD, SEND, without="95")),
    ("power is not known", told("8E 0C02", LOAD, SEND)),
    ("not all in its buffer", told(LOAD[:-2], SEND)),
    ("not all in its buffer", then(told(LOAD, WARM_SLEEP), Bench.wake, telling(SEND))),
]


@pytest.mark.parametrize(("words", "act"), FORBIDDEN, ids=[words for words, _ in FORBIDDEN])
def test_what_the_chip_forbids_is_rejected(words, act):
    bench = act()
    [(what, count)] = bench.chip.rejected.items()
    assert words in what and count == 1 and not bench.sent


# The air


@pytest.mark.parametrize("other", ["8B 08040100", "8B 07050100", "86 364D3333", "0D 0740 3444"])
def test_only_its_own_spreading_factor_bandwidth_channel_and_sync_word_are_heard(other):
    bench = Bench()
    bench.tell(0, other)
    assert not bench.hears()
    bench.tell(1, "80 01", other)
    assert bench.hears()


@pytest.mark.parametrize(("late_us", "heard"), [(3 * SYMBOL_US - 1, True), (3 * SYMBOL_US + 1, False)])
def test_a_receiver_needs_the_last_five_symbols_of_the_preamble(late_us, heard):
    bench = Bench()
    bench.tell(0, LOAD, SEND)
    bench.timeline.run_until(bench.sent[0].start_us + late_us - 62)
    bench.tell(1, LISTEN)
    bench.wait(1e6)
    assert bool(bench.flags(1) & RECEIVED) == heard


def test_a_receiver_refuses_a_packet_above_its_length():
    bench = Bench()
    bench.tell(1, "8C 0008 00 13 01 00")
    assert not bench.hears() and bench.flags(1) & (HEADER | BAD_HEADER) == BAD_HEADER


def lag_us(bench, receiver):
    rises_us = []
    bench.chips[receiver].on_irq = rises_us.append
    bench.tell(receiver, "02 03FF", LISTEN)
    bench.tell(0, LOAD, SEND)
    bench.timeline.run_until(bench.sent[-1].end_us)
    chip, [rise_us] = bench.chips[receiver], rises_us
    assert not chip.irq(rise_us - 0.01) and chip.irq(rise_us)
    bench.wait(SYMBOL_US)
    return rise_us - bench.sent[-1].end_us


def test_the_interrupt_lags_by_a_share_of_a_symbol_that_only_the_seed_sets():
    lags_us = [lag_us(Bench(seed=seed), 1) for seed in range(12)]
    assert 0 < min(lags_us) < 0.25 * SYMBOL_US and 0.75 * SYMBOL_US < max(lags_us) < SYMBOL_US
    bench = Bench(seed=0)
    assert [lag_us(bench, receiver) for receiver in (2, 1, 1)] == pytest.approx([lags_us[0]] * 3)


@pytest.mark.parametrize(
    ("commands", "sensitivity_dbm"),
    [
        (("8B 07040100",), -124),
        (("8B 0C040101",), -137),
        (("8B 05050100",), -115.8),
        (("8B 0C060100", "0D 0889 00"), -129),
        (("0D 08AC 94",), -121),
    ],
)
def test_a_tenth_of_long_packets_is_lost_at_the_sensitivity(commands, sensitivity_dbm):
    def share_at(level_dbm, tries):
        bench = Bench(level_dbm)
        for chip in (0, 1):
            bench.tell(chip, *commands, "8C 0008 00 F8 01 00")
        return bench.share_heard(tries, lambda bench: bench.tell(0, "0E 00" + "5A" * 248, SEND))

    assert share_at(sensitivity_dbm, 250) == pytest.approx(0.9, abs=0.06)
    assert share_at(sensitivity_dbm - 3, 30) < 0.2


@pytest.mark.parametrize(("rival", "least_db"), [("8B 07040100", 5), ("8B 08040100", -7.5)])
def test_a_packet_needs_5_db_over_its_own_spreading_factor_and_takes_others_as_noise(rival, least_db):
    def both(bench):
        bench.tell(0, LOAD, SEND)
        bench.tell(2, "0E 00" + "A5" * 20, SEND)

    def share_at(above_db):
        bench = Bench()
        bench.medium.gains_db[2, 1] -= above_db
        bench.tell(2, rival)
        return bench.share_heard(40, both)

    assert share_at(least_db + 0.5) > 0.9 and share_at(least_db - 5.5) < 0.1


def test_a_damaged_packet_ends_the_wait_with_both_flags():
    bench = Bench()
    bench.medium.loss = 1.0
    assert not bench.hears() and bench.flags(1) & RECEIVED and bench.flags(1) & BAD_CRC
