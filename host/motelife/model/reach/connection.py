"""Whether every node has a way to the sink with the fade margin, and the mode in which it first has."""

import math
from collections import defaultdict
from contextlib import suppress
from functools import cached_property

from pydantic import ValidationError

from motelife.model.gains import LawGains, rows_by_channel
from motelife.model.radios.radio import RealRadio
from motelife.model.reach.spanning import shortest_links
from motelife.model.scenario import RealScenario

_ROUNDING_DB = 1e-9
_MOST_RANGE_DECADES = 12  # beyond any site, and short of an overflow


def loudest_dbm(radio: RealRadio) -> float:
    phy, mcs = radio.phy, radio.phy.sturdiest_mcs
    return phy.quarter_dbm(mcs, phy.step_within(mcs, math.floor(4 * radio.limit_dbm + _ROUNDING_DB))) / 4


def weakest_gain_db(scenario: RealScenario) -> float:
    """The gain of the weakest link that keeps the fade margin."""
    radio = scenario.radio
    return radio.mode.sensitivity_dbm[radio.phy.sturdiest_mcs] + scenario.channel.fade_margin_db - loudest_dbm(radio)


def range_m(scenario: RealScenario) -> float:
    """The longest link that keeps the fade margin under the scenario's path-loss law."""
    channel = scenario.channel
    assert channel.loss_at_1m_db is not None and channel.path_loss_exponent is not None
    spare_db = -weakest_gain_db(scenario) - channel.loss_at_1m_db
    return float(10 ** min(spare_db / (10 * channel.path_loss_exponent), _MOST_RANGE_DECADES))


class Connection:
    """The work that a site takes once, whichever radio is then asked about."""

    def __init__(self, scenario: RealScenario) -> None:
        self._scenario = scenario

    @cached_property
    def widest_gap_m(self) -> float | None:
        """The longest link that any routes need. None unless distance alone decides what is a link."""
        scenario = self._scenario
        if scenario.channel.measured is not None or scenario.links is not None:
            return None
        positions_m = scenario.positions_m()
        assert positions_m is not None
        return float(shortest_links(positions_m)[1].max())

    def holds_with(self, radio: RealRadio) -> bool:
        scenario = self._scenario.model_copy(update={"radio": radio})
        if self.widest_gap_m is not None:
            return self.widest_gap_m <= range_m(scenario) * (1 + _ROUNDING_DB / 100)
        least_db = weakest_gain_db(scenario) - _ROUNDING_DB
        reached = edge = {scenario.index()[scenario.sink]}
        while edge := {tx for rx in edge for tx, gain_db in self._senders[rx] if gain_db >= least_db} - reached:
            reached |= edge
        return len(reached) == len(scenario.nodes)

    def first_that_holds(self) -> RealRadio:
        """The radio with the first value of its `REACH_KEY` that connects the site, or else with the sturdiest."""
        radio, tried = self._scenario.radio, []
        for value in dict.fromkeys(mode.keys[radio.REACH_KEY] for mode in radio.MODES):
            with suppress(ValidationError):
                tried.append(radio.model_validate(radio.model_dump(exclude_none=True) | {radio.REACH_KEY: value}))
                if self.holds_with(tried[-1]):
                    return tried[-1]
        return min(tried, key=lambda each: min(each.mode.sensitivity_dbm))

    @cached_property
    def _senders(self) -> dict[int, list[tuple[int, float]]]:
        """By node: those that may send to it, each with the gain of that link's weaker direction."""
        scenario, index = self._scenario, self._scenario.index()
        listed = None if scenario.links is None else [(index[tx], index[rx]) for tx, rx in scenario.links]
        if scenario.channel.measured is None:
            law = LawGains(scenario)
            both_ways_db = {pair: float(law[pair]) for pair in listed or ()}
        else:
            gains_db = _home_gains_db(scenario)
            both_ways_db = {
                (tx, rx): min(gains_db.get((tx, rx), -math.inf), gains_db.get((rx, tx), -math.inf))
                for tx, rx in (gains_db if listed is None else listed)
            }
        senders = defaultdict(list)
        for (tx, rx), gain_db in both_ways_db.items():
            senders[rx].append((tx, gain_db))
        return senders


def _home_gains_db(scenario: RealScenario) -> dict[tuple[int, int], float]:
    """Of the measured pairs that can carry a packet. A link must hold on the home channel, and needs no other."""
    channel, index, radio = scenario.channel, scenario.index(), scenario.radio
    assert channel.measured is not None and channel.measured_tx_dbm is not None
    lossy = set(channel.lossy or ())
    gains_db = {
        (index[tx], index[rx]): level_dbm - channel.measured_tx_dbm
        for tx, rx, level_dbm in channel.measured
        if (tx, rx) not in lossy
    }
    if not channel.measured_channels:
        return gains_db
    home = list(rows_by_channel(scenario))[radio.all_channels.index(radio.channel)]
    with_rows = {(index.get(row.src), index.get(row.dst)) for row in channel.by_channel or ()}
    return {
        pair: gain_db + (home[pair].mean_db if pair in home else 0.0)
        for pair, gain_db in gains_db.items()
        if pair in home or pair not in with_rows
    }
