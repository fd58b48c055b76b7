"""A node that is alone backs off, and still finds the network when it returns."""

import pytest

from motelife.emulator.real.site import Site
from motelife_protocol.link import packets
from tests.emulator.trials import PICO_AT_LOW_SLEEP, chain_plan, kind_of, trial_of

HOUR_S = 3600


def mean_ma_above_sleep(site, name, duration_s):
    before_nc = sum(site.boards[name].drawn_nc().values())
    site.run_for(duration_s)
    return (sum(site.boards[name].drawn_nc().values()) - before_nc) / (1e6 * duration_s) - site.scenario.board.sleep_ma


@pytest.mark.parametrize("board", [(), PICO_AT_LOW_SLEEP], ids=["nucleo", "pico"])
@pytest.mark.parametrize("away_h", [9.0, 9.4, 9.8, 10.2, 10.6])
def test_a_node_that_lost_its_parent(board, away_h):
    with trial_of(chain_plan(1, *board), "kill:0@0") as trial:
        site = trial.site
        site.run_for(HOUR_S)
        assert mean_ma_above_sleep(site, "1", (away_h - 1) * HOUR_S) <= 0.5
        site.power_on("0")
        site.run_for(2 * HOUR_S)
        assert site.runtime.nodes["1"].parts.time.state == packets.SYNCHRONISED


@pytest.mark.parametrize("away_h", [9.0, 9.5, 10.0, 10.5])
def test_a_flashed_node_with_no_schedule(away_h):
    world = chain_plan(2, *PICO_AT_LOW_SLEEP).scenario
    with Site(world) as site:
        site.run_for(HOUR_S)
        assert mean_ma_above_sleep(site, "2", (away_h - 1) * HOUR_S) <= 0.5
        sent = []
        site.medium.observers.append(sent.append)
        for name in "01":
            site.power_on(name)
        site.install(chain_plan(1, *PICO_AT_LOW_SLEEP))
        site.run_for(2 * HOUR_S)
    assert any(frame.sender == 2 and kind_of(frame) == packets.REPLY for frame in sent)
