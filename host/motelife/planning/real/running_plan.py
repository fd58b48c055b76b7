"""What a running plan's own timetable does on a site that has changed since it was made."""

from dataclasses import replace

import numpy as np

from motelife.model.real_plan import RealPlan
from motelife.model.scenario import RealScenario
from motelife.planning.real import check
from motelife.planning.real.energy.adaptation import TOLERATED_DB
from motelife.planning.real.network.arrays import ROUNDING_DB, Floats, Ints, network_of
from motelife.planning.real.network.radio_settings import Settings
from motelife.planning.real.timetable.drain import plan_of, total_drain_ma
from motelife.planning.real.timetable.slotframe import Timetable


def timetable_on(plan: RealPlan, scenario: RealScenario) -> Timetable | None:
    """The plan's timetable on this scenario, if it keeps every rule there and has the spares and backups asked for."""
    before, after = (
        (set(each.ids), each.sink, each.frame.spare_links, each.frame.backup_parents)
        for each in (plan.scenario, scenario)
    )
    if before != after or check.lasting_problems(moved := plan.model_copy(update={"scenario": scenario})):
        return None
    table = check.timetable_of(moved)
    return None if check.problems(plan_of(table, plan.method, plan.objective)) else table


def drains_after_fading_ma(plan: RealPlan, revised: RealScenario) -> dict[str, float]:
    """By node: its drain under the plan's loads, once the firmware has boosted the links that are weaker in `revised`.

    It is zero on mains power. A link that is gone, or that no boost can save, counts as planned.
    """
    table, links, index = check.timetable_of(plan), plan.links, revised.index()
    gains_db = network_of(revised).gains_db
    data_db, ack_db = np.array(
        [
            (gains_db[index[sent.tx], index[sent.rx]], gains_db[index[sent.rx], index[sent.tx]])
            if sent.tx in index and sent.rx in index
            else (-np.inf, -np.inf)
            for sent in links
        ]
    ).T
    slowest_mcs, can_fall_back = np.array([sent.slowest_mcs for sent in links]), table.network.rates.can_fall_back
    data_dbm, ack_dbm = np.array([(sent.max_power_dbm, sent.max_ack_power_dbm) for sent in links]).T
    tuning = replace(
        table.tuning,
        data=_boosted(table.tuning.data, data_db, data_dbm, slowest_mcs),
        ack=_boosted(table.tuning.ack, ack_db, ack_dbm, slowest_mcs if can_fall_back else table.tuning.ack.mcs),
    )
    return dict(zip(table.network.ids, total_drain_ma(replace(table, tuning=tuning)).tolist(), strict=True))


def _boosted(planned: Settings, gain_db: Floats, limit_dbm: Floats, slowest_mcs: Ints) -> Settings:
    """As the firmware does it: more power first, and then a slower MCS, until the level is as planned."""
    mcs, step = planned.mcs.copy(), planned.step.copy()
    for link in np.flatnonzero(planned.gain_db - gain_db > TOLERATED_DB).tolist():
        for slower in range(planned.mcs[link], min(planned.mcs[link], slowest_mcs[link]) - 1, -1):
            needed_dbm = planned.surplus_db[link] + planned.rates.sensitivity_dbm[slower] - gain_db[link]
            mcs[link], powers_dbm = slower, planned.rates.power_dbm[slower]
            wanted_dbm = min(needed_dbm, limit_dbm[link]) + ROUNDING_DB
            step[link] = powers_dbm[: max(1, np.searchsorted(powers_dbm, wanted_dbm, side="right"))].argmax()
            if powers_dbm[step[link]] >= needed_dbm - TOLERATED_DB:
                break
    holds = Settings(mcs, step, gain_db, planned.rates).surplus_db > 0
    return Settings(
        np.where(holds, mcs, planned.mcs),
        np.where(holds, step, planned.step),
        np.where(holds, gain_db, planned.gain_db),
        planned.rates,
    )
