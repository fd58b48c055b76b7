"""Judges whether a run was long enough to measure a lifetime, and how long would do."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from motelife.emulator.real.steady import Steady
from motelife.model.node_figures import beacon_gap_s
from motelife.model.real_plan import RealPlan

_ENOUGH_GAPS = 7  # between beacons
_ENOUGH_PERIODS = 4
_RECOVERY_SLOTFRAMES = 40  # what is allowed for a recovery whose end the run did not see
_STANDARD_ERRORS = 2
_WIDEST_MARGIN = 0.05
_MUCH_SEARCHING = 0.1  # of a node's drain
_AIMED_MARGIN = 0.03  # narrower, since a short run knows its own scatter only roughly


@dataclass(frozen=True)
class Verdict:
    margin: float | None  # the share by which chance may have moved the shortest lifetime
    is_too_short: bool = False  # to give any lifetime that can be trusted
    needed_s: float | None = None
    finding: str | None = None


def judge_length(
    plan: RealPlan, periods_s: Mapping[str, float], duration_s: float, steady: Steady, lifetimes: Mapping[str, float]
) -> Verdict:
    gap_s = max(plan.frame_s, beacon_gap_s(plan.scenario.radio.phy, plan.frame_s))
    slowest = max(periods_s, key=lambda name: periods_s[name])
    enough_s = max(_ENOUGH_GAPS * gap_s, _ENOUGH_PERIODS * periods_s[slowest])
    # Only whole slotframes are counted, and the interval in which a fault strikes is not.
    from_s = steady.calm_from_s + 2 * gap_s if steady.calm_from_s else 0.0
    is_too_short = steady.calm_s < enough_s - 1.01 * plan.frame_s
    margin = None if is_too_short else _margin(steady, lifetimes)
    if not steady.has_recovered:
        needed_s = _rounded_up(max(2 * duration_s, from_s + _RECOVERY_SLOTFRAMES * plan.frame_s + enough_s))
        cause = "The run is too short to show a fault's whole cost: the network had not recovered by its end"
        return Verdict(margin, is_too_short, needed_s, f"{cause}. Try a duration of {needed_s:.0f} s.")
    if is_too_short:
        if duration_s >= enough_s:
            why = f"its faults leave only {steady.calm_s:,.0f} s of steady running"
        elif enough_s > _ENOUGH_GAPS * gap_s:
            why = f"node {slowest} takes a reading only every {periods_s[slowest]:,g} s"
        else:
            why = f"beacons and slots come round only every {gap_s:,.0f} s"
        needed_s = _rounded_up(from_s + enough_s)
        cause = f"The run is too short to measure a lifetime, as {why}"
        return Verdict(None, True, needed_s, f"{cause}. Give it a duration of {needed_s:.0f} s.")
    if margin is None or margin <= _WIDEST_MARGIN:
        return Verdict(margin)
    name = min(lifetimes, key=lambda each: lifetimes[each] / (1 + _STANDARD_ERRORS * (steady.nodes[each].error or 0)))
    drain_ma = steady.nodes[name].drain_ma
    if name in steady.adrift and drain_ma.get("searching", 0.0) > _MUCH_SEARCHING * sum(drain_ma.values()):
        # Searches grow rarer and longer for days, so no duration can be promised.
        cause = f"Node {name} searches for the network in bursts, so its drain has not settled"
        return Verdict(margin, finding=f"{cause}. Over months it may draw much less, or more, than in this run.")
    needed_s = _rounded_up(from_s + steady.calm_s * (margin / _AIMED_MARGIN) ** 2)
    cause = "The drain varies too much for a close measure of the lifetime"
    return Verdict(margin, False, needed_s, f"{cause}. For that, give the run a duration of {needed_s:.0f} s.")


def _margin(steady: Steady, lifetimes: Mapping[str, float]) -> float | None:
    """The shortest lifetime rests on its own node's drain, and on that of any other that chance could put first."""
    spreads = {name: _STANDARD_ERRORS * error for name in lifetimes if (error := steady.nodes[name].error) is not None}
    if not spreads:
        return None
    shortest = min(lifetimes.values())
    least = min(life / (1 + spreads.get(name, 0.0)) for name, life in lifetimes.items())
    most = min(life * (1 + spreads.get(name, 0.0)) for name, life in lifetimes.items())
    return max(1 - least / shortest, most / shortest - 1)


def _rounded_up(duration_s: float) -> float:
    """To two digits."""
    step_s = 10.0 ** max(0, math.floor(math.log10(duration_s)) - 1)
    return math.ceil(duration_s / step_s) * step_s
