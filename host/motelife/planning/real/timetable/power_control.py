"""Power control: settings under which the links that share given slots all keep their SINR."""

from dataclasses import replace

import numpy as np

from motelife.planning.real.energy.link_tuning import Tuning
from motelife.planning.real.network.arrays import ROUNDING_DB, Ints
from motelife.planning.real.network.radio_settings import top_steps
from motelife.planning.real.network.routes import Routes
from motelife.planning.real.timetable.constraints import Constraint, ConstraintViolationError
from motelife.planning.real.timetable.slot_sharing import Slots, spread_over_offsets, suffered_interference


def coexisting(routes: Routes, tuning: Tuning, slots: Slots) -> Tuning:
    """The tuning with powers raised until every SINR holds.

    A link that runs out of power takes a slower MCS, and its slot starts again from the lowest powers.
    """
    mcs, step = np.array([tuning.data.mcs, tuning.ack.mcs]), np.array([tuning.data.step, tuning.ack.step])
    # These are views of `mcs` and `step`, so they follow every change.
    data, ack = replace(tuning.data, mcs=mcs[0], step=step[0]), replace(tuning.ack, mcs=mcs[1], step=step[1])
    result = spread_over_offsets(routes, Tuning(data, ack, tuning.offset), slots)
    for slot in slots:
        if len(slot) > 1:
            _settle(routes, result, mcs, step, np.array(slot))
    return result


def _settle(routes: Routes, tuning: Tuning, mcs: Ints, step: Ints, links: Ints) -> None:
    network, rates, top = routes.network, routes.network.rates, top_steps(routes.network)
    gain_db = np.array([tuning.data.gain_db[links], tuning.ack.gain_db[links]])
    is_least = False  # the first try starts from the tuned powers, which are a little above the least
    while True:
        rise_db = 10 * np.log10(1 + suffered_interference(routes, tuning, links))
        needed_dbm = rates.sensitivity_dbm[mcs[:, links]] + network.margin_db + rise_db - gain_db - ROUNDING_DB / 2
        needed = (rates.power_dbm[mcs[:, links]] < needed_dbm[..., None]).sum(axis=-1)
        beyond = needed > top[mcs[:, links]]
        if not beyond.any():
            if (needed <= step[:, links]).all():
                return
            step[:, links] = np.maximum(step[:, links], needed)
            continue
        if is_least:
            # Slow the links that lack power. If they can go no slower, slow the fastest, which then need less.
            slower = beyond & (mcs[:, links] > rates.sturdiest_mcs)
            if not slower.any():
                slower = (mcs[:, links] > rates.sturdiest_mcs) & (mcs[:, links] == mcs[:, links].max())
            if not slower.any():
                raise _clash(routes, links, beyond.any(axis=0).argmax())
            mcs[:, links] -= slower
        step[:, links], is_least = 0, True


def _clash(routes: Routes, links: Ints, victim: np.intp) -> ConstraintViolationError:
    ids = routes.network.ids
    names = [f"{ids[routes.tx[link]]} → {ids[routes.rx[link]]}" for link in links]
    name = names.pop(victim)
    cause = f"link {name} cannot share a slot with {', '.join(names[:3])}: its SINR is too low at every rate and power."
    return ConstraintViolationError(Constraint.INTERFERENCE, cause, 1.0)
