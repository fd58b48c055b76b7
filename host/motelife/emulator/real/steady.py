"""Parts what the nodes drew into a steady drain, which sets their lifetimes, and the one-off cost of passing faults.

An interval of the log is calm unless a passing fault, or the recovery from one, reaches into it. A lasting fault begins
a new stage. The steady drain is the mean of the last stage's calm intervals. The one-off cost is what the upset
intervals drew beyond the calm ones of their own stage.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from motelife.emulator.faults import Course, Upset
from motelife.emulator.hardware.battery import NC_PER_MAH
from motelife.emulator.real.charge_log import ChargeLog, Floats
from motelife.model.node_figures import beacon_gap_s
from motelife.model.real_plan import RealPlan

Mask = NDArray[np.bool_]

_SLOTFRAMES_TO_NOTICE = 6  # a node says that it is cut off only after more than four, and then in its next beacon
_LEAST_INTERVALS = 4  # from which to judge the scatter
_LEAST_ROUNDS, _LONGEST_CYCLE = 3, 16  # of a pattern that repeats, in rounds and in intervals
_SAME_S = 1e-3


@dataclass(frozen=True)
class SteadyNode:
    drain_ma: dict[str, float]  # by cause. Empty if it had no power in any calm interval.
    error: float | None  # the standard error of their sum, as a share of it
    one_off_mah: float | None  # None without a passing fault, or with no calm interval to compare with
    lacks_reading: bool  # those intervals hardly hold its period, and it took no reading in them


@dataclass(frozen=True)
class Steady:
    nodes: dict[str, SteadyNode]
    calm_s: float  # on which the steady drain rests
    calm_from_s: float  # since counting started: when the last fault had struck or passed
    has_recovered: bool
    adrift: set[str]  # the nodes that lost the network, or never had it, in the calm intervals


def steady_of(
    log: ChargeLog,
    plan: RealPlan,
    periods_s: Mapping[str, float],
    course: Course,
    last_arrival_s: Callable[[float], float],
) -> Steady:
    """`last_arrival_s` tells when the last reading arrived of those that were taken before a moment."""
    ids, moments_s = log.ids, np.array(log.moments_s)
    starts_s, ends_s = moments_s[:-1] + _SAME_S, moments_s[1:] - _SAME_S
    upset = np.zeros(len(starts_s), dtype=bool)
    recoveries_s = [_recovery_s(each, log, plan, course, last_arrival_s) for each in course.upsets]
    for each, recovery_s in zip(course.upsets, recoveries_s, strict=True):
        upset |= (ends_s > each.start_s) & (starts_s < recovery_s)
    stages = np.searchsorted(course.changes_s, ends_s)
    calm = ~upset & (stages == np.searchsorted(course.changes_s, starts_s))
    counted = calm & (stages == len(course.changes_s))

    charges_nc, alive_us, taken = log.charges_nc(), log.alive_us(), log.readings_taken()
    stretches = int((np.diff(counted, prepend=False) & counted).sum())
    due = alive_us / np.array([1e6 * periods_s.get(name, math.inf) for name in ids])
    if "sampling" in charges_nc:
        charges_nc["sampling"] = _spread_evenly(charges_nc["sampling"], taken, due, calm, stages, stretches)
    total_nc = np.sum(list(charges_nc.values()), axis=0)
    drains_ma = {cause: _mean_ma(each_nc, alive_us, counted) for cause, each_nc in charges_nc.items()}
    errors = _errors(total_nc[counted], alive_us[counted], np.flatnonzero(counted))
    one_offs_nc = np.zeros(len(ids)) if upset.any() else np.full(len(ids), np.nan)
    for stage in np.unique(stages[upset]):
        usual_ma = _mean_ma(total_nc, alive_us, own if (own := calm & (stages == stage)).any() else calm)
        chosen = upset & (stages == stage)
        one_offs_nc += total_nc[chosen].sum(axis=0) - usual_ma * alive_us[chosen].sum(axis=0)
    nodes = {
        name: SteadyNode(
            drain_ma={cause: float(each[index]) for cause, each in drains_ma.items() if each[index] > 0},
            error=_known(errors[index]),
            one_off_mah=_known(one_offs_nc[index] / NC_PER_MAH),
            lacks_reading=0 < due[counted, index].sum() < 1.5 and not taken[counted, index].any(),
        )
        for index, name in enumerate(ids)
    }
    ends = [each.end_s if math.isinf(at_s) else at_s for each, at_s in zip(course.upsets, recoveries_s, strict=True)]
    return Steady(
        nodes=nodes,
        calm_s=float(np.diff(moments_s)[counted].sum()),
        calm_from_s=max([log.moments_s[0], *course.changes_s, *ends]) - log.moments_s[0],
        has_recovered=all(at_s <= moments_s[-1] for at_s in recoveries_s),
        adrift=set().union(*compress(log.adrift[1:], counted)),
    )


def _recovery_s(
    upset: Upset, log: ChargeLog, plan: RealPlan, course: Course, last_arrival_s: Callable[[float], float]
) -> float:
    """When every node was back to stay, and the readings that had piled up had arrived. Infinite if that never was."""
    notes = list(zip(log.moments_s, log.adrift, strict=True))
    before = [adrift for at_s, adrift in notes if at_s <= upset.start_s + _SAME_S][-1]
    excused = before | (log.adrift[-1] if course.changes_s else set())
    troubled_s = [at_s for at_s, adrift in notes if adrift - excused]
    notice_s = _SLOTFRAMES_TO_NOTICE * plan.frame_s + beacon_gap_s(plan.scenario.radio.phy, plan.frame_s)
    for back_s in log.moments_s:
        if back_s > upset.end_s and not any(back_s <= at_s <= back_s + notice_s for at_s in troubled_s):
            cleared_s = last_arrival_s(back_s)
            if cleared_s <= back_s + plan.scenario.max_latency_s + plan.frame_s:
                return max(back_s, cleared_s)
    return math.inf


def _spread_evenly(
    sampling_nc: Floats, taken: Floats, due: Floats, calm: Mask, stages: NDArray[np.intp], stretches: int
) -> Floats:
    """An interval holds a whole number of readings, and seldom of periods. So charge it for its share of a period.

    A node that took fewer readings than its period asks for, as with a failed sensor, is left as it was measured.
    """
    spread_nc = sampling_nc.copy()
    for stage in np.unique(stages[calm]):
        rows, chosen = stages == stage, calm & (stages == stage)
        count = taken[chosen].sum(axis=0)
        is_regular = (count > 0) & (np.abs(count - due[chosen].sum(axis=0)) < stretches + 1)
        each_nc = np.where(is_regular, sampling_nc[chosen].sum(axis=0) / count.clip(1), 0.0)
        spread_nc[rows] += each_nc * (due[rows] - taken[rows])
    return spread_nc


def _mean_ma(charges_nc: Floats, alive_us: Floats, chosen: Mask) -> Floats:
    """NaN for a node that had no power in those intervals."""
    with np.errstate(invalid="ignore", divide="ignore"):
        time_us = alive_us[chosen].sum(axis=0)
        return np.where(time_us > 0, charges_nc[chosen].sum(axis=0) / time_us, np.nan)


def _errors(charges_nc: Floats, alive_us: Floats, numbers: NDArray[np.intp]) -> Floats:
    """From the scatter among the intervals that have these numbers.

    Some work comes round every few slotframes, such as listening on a backup link. That is no matter of chance, so the
    scatter is taken about the cycle that fits best, and only an unfinished round of that cycle adds to the error.
    """
    if (count := len(numbers)) < _LEAST_INTERVALS:
        return np.full(charges_nc.shape[1], np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):
        total_nc = charges_nc.sum(axis=0)
        deviations_nc = charges_nc - alive_us * total_nc / alive_us.sum(axis=0)
        variances = []
        for cycle in range(1, min(count // _LEAST_ROUNDS, _LONGEST_CYCLE) + 1):
            phases = [deviations_nc[numbers % cycle == phase] for phase in np.unique(numbers % cycle)]
            scatter = sum(((each - each.mean(axis=0)) ** 2).sum(axis=0) for each in phases)
            unfinished_nc = count * np.mean([each.mean(axis=0) for each in phases], axis=0)
            variances.append(scatter * count / (count - len(phases)) + unfinished_nc**2)
        errors: Floats = np.sqrt(np.min(variances, axis=0)) / total_nc
    return errors


def _known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
