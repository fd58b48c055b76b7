"""A node that is alone backs off, and still finds the network when it returns."""

import pytest

from motelife.emulator.real.site import Site
from motelife_protocol.link import packets
from motelife_protocol.timing import SHORTEST_BEACON_GAP_S, rare_window_period_s
from tests.emulator.outage_drills import HOUR_S, drawn_mah
from tests.emulator.trials import PICO_AT_LOW_SLEEP, chain_plan, kind_of, trial_of

either_board = pytest.mark.parametrize("board", [(), PICO_AT_LOW_SLEEP], ids=["nucleo", "pico"])


def worst_mean_ma(site, name, hours):
    """The highest mean current from now on, whichever quarter of an hour after the first hour it is read at."""
    before_mah, means_ma = drawn_mah(site, name), []
    for quarters in range(1, round(4 * hours) + 1):
        site.run_for(HOUR_S / 4)
        means_ma.append((drawn_mah(site, name) - before_mah) / (quarters / 4))
    return max(means_ma[3:])


@either_board
@pytest.mark.parametrize("faults", [("kill:0@0",), ("kill:0@0", "reboot:1@0")], ids=["synchronised", "rebooted"])
@pytest.mark.parametrize("hours", [9.0, 10.25])
def test_a_node_that_lost_its_parent(board, faults, hours):
    with trial_of(chain_plan(1, *board), *faults) as trial:
        site = trial.site
        site.run_for(HOUR_S)
        assert worst_mean_ma(site, "1", hours) < 0.15
        site.power_on("0")
        back_s = site.now_s
        site.run_for(rare_window_period_s(SHORTEST_BEACON_GAP_S) + 600 if len(faults) > 1 else 600)
    assert trial.readings.first_arrival_s("1", back_s) < site.now_s


@either_board
@pytest.mark.long
def test_a_flashed_node_with_no_schedule(board):
    with Site(chain_plan(2, *board).scenario) as site:
        site.run_for(HOUR_S)
        assert worst_mean_ma(site, "2", 9.5) < 0.15
        sent = []
        site.medium.observers.append(sent.append)
        for name in "01":
            site.power_on(name)
        site.install(chain_plan(1, *board))
        site.run_for(rare_window_period_s(SHORTEST_BEACON_GAP_S) + 600)
    assert any(packet.sender == 2 and kind_of(packet) == packets.REPLY for packet in sent)
