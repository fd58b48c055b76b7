"""The chip model and the medium, against the datasheet's figures."""

from functools import partial
from itertools import product
from random import Random

import numpy as np
import pytest

from motelife.emulator.hardware.radio import at86rf215_registers as reg
from motelife.emulator.hardware.radio.at86rf215 import Chip
from motelife.emulator.hardware.radio.medium import Medium, Transmission
from motelife.emulator.hardware.timeline import Timeline
from motelife.model.radios.at86rf215 import At86rf215Radio
from motelife_protocol.phy import ofdm
from tests.spectrum.datasheet import AIRTIMES_US, REGISTERS, SENSITIVITIES_DBM


class Bench:
    """Three chips with the same gain between any two, set up by hand as the datasheet says."""

    def __init__(self, gain_db=-80.0, options=(3, 3, 3)):
        self.timeline = Timeline()
        self.medium = Medium(self.timeline, np.full((3, 3), gain_db), 0.0, Random(1))
        self.sent = []
        self.medium.observers.append(self.sent.append)
        self.chips = [Chip(i, self.medium, At86rf215Radio(model="at86rf215"), Random(i)) for i in range(3)]
        for i, (chip, option) in enumerate(zip(self.chips, options, strict=True)):
            own = REGISTERS[option]
            chip.reset(-500)  # its crystal has to start
            self.read(i, 0, 4)
            self.write(i, reg.RXBWC, own["RXBWC"], own["RXDFE"])
            self.write(i, reg.TXCUTC, own["TXCUTC"], own["TXDFE"])
            self.write(i, reg.BBC0_IRQM, 0x12, 0x5E)
            self.write(i, reg.OFDMC, own["OFDMC"], own["OFDMSW"])

    def wait(self, duration_us):
        self.timeline.run_until(self.timeline.now_us + duration_us)

    def write(self, chip, address, *values):
        self.chips[chip].write(address, bytes(values), self.timeline.now_us)

    def read(self, chip, address, length=1):
        return bytes(self.chips[chip].read(address, length, self.timeline.now_us))

    def load(self, chip, length, mcs, pac=0x72):
        self.write(chip, reg.CMD, reg.TRXOFF)
        self.write(chip, reg.PAC, pac)
        self.write(chip, reg.OFDMPHRTX, mcs)
        self.write(chip, reg.TXFLL, length & 255, length >> 8)
        self.write(chip, reg.TX_BUFFER, *bytes([chip + 1]) * length)

    def send(self, chip, length=127, mcs=3, pac=0x72):
        """At 0 dBm unless told otherwise."""
        self.load(chip, length, mcs, pac)
        self.write(chip, reg.CMD, reg.TXPREP)
        self.write(chip, reg.CMD, reg.TX)

    def hears(self, send):
        self.write(1, reg.CMD, reg.TRXOFF)
        self.write(1, reg.CMD, reg.RX)
        self.wait(300)
        send()
        self.wait(400_000)
        return bool(self.read(1, 0, 4)[2] & reg.RXFE)


@pytest.mark.parametrize(("option", "length"), AIRTIMES_US)
def test_airtime_and_the_rates_that_each_option_has(option, length):
    phy = ofdm.MrOfdm(option)
    for mcs, airtime_us in enumerate(AIRTIMES_US[option, length]):
        bench = Bench(options=(option,) * 3)
        bench.send(0, length, mcs)
        if airtime_us is None:
            assert not bench.sent and bench.chips[0].rejected.total() == 1 and mcs < phy.sturdiest_mcs
        else:
            assert bench.sent[0].end_us - bench.sent[0].start_us == pytest.approx(airtime_us)
            assert mcs == 0 or phy.airtime_us(mcs, length - ofdm.FCS_BYTES) == airtime_us


@pytest.mark.parametrize(("option", "flag_us"), [(1, 1080 + 92), (2, 1440 + 62), (3, 1440 + 52), (4, 1440 + 50)])
def test_a_receiver_notices_a_packet_soon_after_its_header(option, flag_us):
    bench = Bench(options=(option,) * 3)
    bench.write(1, reg.CMD, reg.RX)
    bench.wait(300)
    bench.send(0)
    bench.timeline.run_until(bench.sent[0].start_us + flag_us - 1)
    assert not bench.read(1, 0, 4)[2]
    bench.wait(2)
    assert bench.read(1, 0, 4)[2] == reg.RXFS
    assert flag_us + 32 <= ofdm.MrOfdm(option).header_us[0] <= flag_us + 60  # with the amplifier's ramp


@pytest.mark.parametrize("option", REGISTERS)
def test_each_rate_needs_the_datasheets_level(option):
    for mcs, level_dbm in enumerate(SENSITIVITIES_DBM[option]):
        if level_dbm and mcs:
            above, below = (Bench(level_dbm + more_db, (option,) * 3) for more_db in (1, -3))
            assert sum(above.hears(partial(above.send, 0, 250, mcs)) for _ in range(20)) >= 17
            assert sum(below.hears(partial(below.send, 0, 250, mcs)) for _ in range(20)) <= 3
            assert ofdm.MrOfdm(option).sensitivity_dbm[mcs] == level_dbm


@pytest.mark.parametrize(("sent", "awaited"), list(product(REGISTERS, repeat=2)))
def test_only_its_own_option_is_heard(sent, awaited):
    bench = Bench(options=(sent, awaited, 3))
    assert bench.hears(lambda: bench.send(0)) == (sent == awaited)
    assert not any(chip.rejected for chip in bench.chips)


@pytest.mark.parametrize(("channel", "heard"), [(2, False), (4, True)])
def test_a_wide_option_interferes_as_far_as_it_reaches(channel, heard):
    """The channels are 200 kHz apart after a reset, and the two bandwidths meet at 688 kHz."""
    bench = Bench(options=(3, 3, 1))
    bench.write(2, reg.CNL, channel, 0)
    assert bench.hears(lambda: (bench.send(0), bench.send(2, 1000, pac=0x7F))) == heard


@pytest.mark.parametrize(
    ("mcs", "pac", "dbm"), [(3, 0x7F, 11.5), (4, 0x7D, 10), (5, 0x7B, 9), (6, 0x79, 7), (6, 0, -21)]
)
def test_power_comes_from_the_registers(mcs, pac, dbm):
    bench = Bench()
    bench.send(0, mcs=mcs, pac=pac)
    assert (bench.sent[0].mcs, bench.sent[0].power_dbm) == (mcs, dbm)


def test_a_packet_arrives_and_leaves_the_receiver_deaf():
    bench = Bench()
    assert bench.hears(lambda: bench.send(0, 10))
    assert bench.read(1, reg.RXFLL, 2) == bytes((10, 0))
    assert bench.read(1, reg.RX_BUFFER, 8) == b"\1" * 8
    assert bench.read(1, reg.EDV)[0] - 256 == round(-80 + bench.chips[1].level_offset_db)
    assert bench.read(1, reg.STATE)[0] == reg.TXPREP
    bench.send(0)
    bench.wait(20_000)
    assert bench.read(1, 0, 4)[2] == 0


@pytest.mark.parametrize(("level_dbm", "length", "share"), [(-107, 250, 0.9), (-108, 250, 0.717), (-107, 1000, 0.656)])
def test_the_error_curve_passes_through_the_datasheets_point(level_dbm, length, share):
    bench = Bench(level_dbm)
    heard = sum(bench.hears(lambda: bench.send(0, length)) for _ in range(1000))
    assert heard / 1000 == pytest.approx(share, abs=0.04)


@pytest.mark.parametrize(
    ("other_pac", "delay_us", "heard"), [(0x72, 3000, False), (0x72, 8000, True), (0x00, 3000, True)]
)
def test_what_overlaps_interferes(other_pac, delay_us, heard):
    bench = Bench()
    bench.medium.spoils = lambda packet: packet.sender == 2

    def both():
        bench.send(0)
        bench.wait(delay_us)
        bench.send(2, pac=other_pac)

    assert bench.hears(both) == heard


def test_another_channel_is_not_heard_once_it_is_applied():
    bench = Bench()
    bench.write(1, reg.CNL, 5)
    assert bench.hears(lambda: bench.send(0))
    bench.write(1, reg.CNM, 0)
    assert not bench.hears(lambda: bench.send(0))


def test_deep_sleep_forgets_the_registers_and_draws_next_to_nothing():
    bench = Bench()
    chip = bench.chips[0]
    bench.write(0, reg.RF_CLKO, 0)
    bench.write(0, reg.PAC, 0)
    bench.write(0, reg.CMD, reg.SLEEP)
    bench.wait(1000)
    assert chip.charge_nc(1000) == pytest.approx(3000)  # the other radio is still awake
    bench.write(0, reg.RF24_CMD, reg.SLEEP)
    bench.wait(1e6)
    assert chip.charge_nc(bench.timeline.now_us) == pytest.approx(3030)
    assert bench.read(0, 0, 4) == b"\xff" * 4
    bench.write(0, reg.CMD, reg.TRXOFF)
    assert not chip.irq(bench.timeline.now_us + 499)
    bench.wait(500)
    assert bench.read(0, 0)[0] == reg.WAKEUP
    assert chip.irq(bench.timeline.now_us)  # the other radio's flag holds the pin
    assert bench.read(0, reg.PAC) + bench.read(0, reg.PC) + bench.read(0, reg.RF_CLKO) == b"\x7f\x54\x00"
    assert chip.frequency_khz == 902_200


def test_a_reset_takes_500_us_only_if_the_crystal_was_off():
    bench = Bench()
    chip = bench.chips[0]
    chip.reset(0)
    assert chip.irq(0) and bench.read(0, reg.PAC) == b"\x7f"

    bench.write(0, reg.RF24_CMD, reg.SLEEP)
    bench.write(0, reg.CMD, reg.SLEEP)
    chip.reset(0)
    bench.wait(499)
    bench.write(0, reg.CMD, reg.TRXOFF)
    assert bench.read(0, reg.PAC) == b"\xff" and not chip.irq(499) and chip.rejected.total() == 2
    bench.wait(1)
    assert bench.read(0, reg.PAC) == b"\x7f" and chip.irq(500) and chip.rejected.total() == 2


FORBIDDEN = {
    "TX from TRXOFF": lambda bench: (bench.load(0, 20, 3), bench.write(0, reg.CMD, reg.TX)),
    "SLEEP from RX": lambda bench: (bench.write(0, reg.CMD, reg.RX), bench.write(0, reg.CMD, reg.SLEEP)),
    "power in TXPREP": lambda bench: (bench.write(0, reg.CMD, reg.TXPREP), bench.write(0, reg.PAC, 1)),
    "MCS in RX": lambda bench: (bench.write(0, reg.CMD, reg.RX), bench.write(0, reg.OFDMPHRTX, 1)),
    "MCS 0": lambda bench: bench.send(0, mcs=0),
    "too much power for 16-QAM": lambda bench: bench.send(0, mcs=6, pac=0x7D),
    "a write while asleep": lambda bench: (bench.write(0, reg.CMD, reg.SLEEP), bench.write(0, reg.PAC, 1)),
    "the front end of another option": lambda bench: (bench.write(0, reg.TXDFE, 0x83), bench.send(0)),
    "another option with this front end": lambda bench: (bench.write(0, reg.OFDMC, 0), bench.send(0)),
    "another option's receiver": lambda bench: (bench.write(0, reg.RXBWC, 0x17, 0x43), bench.write(0, reg.CMD, reg.RX)),
    "the option in RX": lambda bench: (bench.write(0, reg.CMD, reg.RX), bench.write(0, reg.OFDMC, 0)),
    "an underrun": lambda bench: (
        bench.load(0, 20, 3),
        bench.write(0, reg.TXFLL, 20, 0),
        bench.write(0, reg.CMD, reg.TXPREP),
        bench.write(0, reg.CMD, reg.TX),
    ),
}


@pytest.mark.parametrize("name", FORBIDDEN)
def test_what_the_datasheet_forbids_is_rejected(name):
    bench = Bench()
    FORBIDDEN[name](bench)
    assert bench.chips[0].rejected.total() == 1
    assert not bench.sent


@pytest.mark.parametrize("interferes", [False, True])
def test_a_long_packet_is_spoilt_by_a_short_one_however_many_others_follow(interferes):
    bench = Bench()
    bench.medium.gains_db[2, 1] = -60

    def send():
        bench.send(0, length=2000, mcs=1)
        for number in range(40):
            bench.wait(7000)
            power_dbm = 10.0 if interferes and not number else -90.0
            now_us, khz = bench.timeline.now_us, bench.chips[0].frequency_khz
            bench.medium.send(Transmission(2, now_us, now_us + 1000, khz, bench.sent[0].modulation, power_dbm, 3, b"x"))

    assert bool(bench.hears(send)) != interferes
