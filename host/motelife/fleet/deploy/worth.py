"""Whether a new plan is worth deploying, or the running one should be kept."""

from dataclasses import dataclass

from motelife.fleet.deploy.replan import Revision
from motelife.fleet.deploy.schedules import node_schedules
from motelife.model.real_plan import RealPlan
from motelife.model.scenario import RealScenario
from motelife.planning.real.running_plan import drains_after_fading_ma, timetable_on

# A choice: every deployment costs charge and carries some risk, and a prediction errs by a few percent.
_LEAST_GAIN = 0.05


@dataclass(frozen=True)
class Verdict:
    keep: bool
    running_life_s: float | None  # on the charge that is left; None if no battery of the running plan survives
    gain: float | None  # of the new plan, by its objective: as a share of the life, or of the total drain


def verdict(
    running: RealPlan, wanted: RealScenario, revision: Revision, new: RealPlan, names_batteries: bool = False
) -> Verdict:
    """`wanted` is the running plan's scenario with the user's changes. Only a deployment records a named battery."""
    suited = _suited_to(running, wanted)
    drains_ma, site = drains_after_fading_ma(suited or running, new.scenario), new.scenario
    usable_mah = site.column("battery_mah") * site.column("usable_fraction") * site.column("charge_left")
    batteries = {
        name: float(mah)
        for name, mah, on_battery in zip(site.ids, usable_mah, site.on_battery(), strict=True)
        if on_battery and drains_ma.get(name)
    }
    if not batteries:
        return Verdict(False, None, None)
    life_s = min(3600 * mah / drains_ma[name] for name, mah in batteries.items())
    gain = new.lifetime / life_s - 1
    if new.objective == "energy":
        new_ma = sum(sum(node.drain_ma.values()) for node in new.nodes.values() if node.lifetime)
        gain = 1 - new_ma / sum(drains_ma[name] for name in batteries)
    is_called_for = revision.dead or revision.cut_off or names_batteries
    keep = suited is not None and _still_works(running, revision) and gain < (0 if is_called_for else _LEAST_GAIN)
    return Verdict(keep, life_s, gain)


def _still_works(running: RealPlan, revision: Revision) -> bool:
    """Whether all that a new plan would serve deliver, and no load has had to go round a lost relay."""
    kept = set(revision.scenario.ids)
    if revision.new or revision.relinked or revision.delivering < len(kept) - 1:
        return False
    return not any(sent.packets and sent.tx in kept and sent.rx not in kept for sent in running.links)


def _suited_to(running: RealPlan, wanted: RealScenario) -> RealPlan | None:
    """The running plan under the user's changes, unless it breaks a rule there or some node's schedule would differ.

    Other gains are no such change: like a fade, the nodes make up for them or stop delivering.
    """
    channel = running.scenario.channel.model_copy(
        update={key: getattr(wanted.channel, key) for key in ("fade_margin_db", "fading_db")}
    )
    scenario = wanted.model_copy(update={"channel": channel})
    if scenario == running.scenario:
        return running
    if not timetable_on(running, scenario):
        return None
    suited = running.model_copy(update={"scenario": scenario})
    return suited if node_schedules(suited) == node_schedules(running) else None
