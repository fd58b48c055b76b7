"""What a report is about: a plan, the baselines beside it, and what an emulation measured."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from motelife.errors import InfeasibleError, InputError, MotelifeError, NotApplicableError, SolverError
from motelife.model.emulation import Emulation
from motelife.model.options import Options
from motelife.model.plan import Plan
from motelife.model.real_plan import RealPlan
from motelife.model.view import LinkView, NodeView, PlanView
from motelife.planning.planner import check_plan, make_plan, runnable
from motelife.planning.radios import radio_of

_BASELINES = {
    "min-energy": "each reading takes its cheapest path",
    "uniform-tdma": "every link gets an equal share of the slotframe",
    "periodic": "a pattern of slots repeats along the routes",
}
_RARE_PER_S = 0.1  # if the busiest link carries less, loads read better by the hour


@dataclass(frozen=True)
class Baseline:
    method: str
    lifetime: float | None
    remark: str  # what the method does, or why it found no plan


@dataclass(frozen=True)
class Subject:
    """Each part is worked out when a figure or the page first asks for it."""

    plan: Plan
    emulation: Emulation | None = None
    with_baselines: bool = True
    on_progress: Callable[[str], None] = lambda message: None
    is_retimed: bool = False  # re-timing has verified it, and kept its old id, which is no longer its digest

    def __post_init__(self) -> None:
        slots = self.plan.model_dump(include={"slots"})["slots"]
        ends = {sent[end] for slot in slots for sent in slot for end in ("tx", "rx")}
        if (
            not (self.is_retimed or self.plan.id == self.plan.digest())
            or not ends
            or not ends <= set(self.plan.scenario.ids)
        ):
            raise MotelifeError(f"No report, as the plan is not valid: {self.problems[0]}")
        if self.problems:  # an intact plan from a version with other figures can still be shown
            logging.getLogger("motelife").warning(f"This plan does not pass `motelife check`: {self.problems[0]}")
        elif self.plan.needs_retiming:
            logging.getLogger("motelife").warning(self.timing_note)
        if self.emulation and self.emulation.plan != self.plan.id:
            raise InputError(
                f"The emulation ran plan {self.emulation.plan}, but this is plan {self.plan.id}. Emulate this one."
            )

    @cached_property
    def problems(self) -> list[str]:
        return [] if self.is_retimed else check_plan(self.plan)

    @property
    def timing_note(self) -> str | None:
        if self.plan.needs_retiming:
            return (
                "This plan was made for earlier firmware, and is shown as it was made, with that firmware's costs. "
                "Any baselines have today's costs. The command motelife check gives its lifetime once it is re-timed."
            )
        return "This plan was made for earlier firmware, and is shown re-timed." if self.is_retimed else None

    @cached_property
    def view(self) -> PlanView:
        return radio_of(self.plan.scenario).view(self.plan)

    @cached_property
    def by_lifetime(self) -> list[NodeView]:
        """The nodes that draw on a battery, with the first to run out first."""
        return sorted((node for node in self.view.nodes if node.lifetime), key=lambda node: node.lifetime or 0)

    @cached_property
    def links(self) -> list[LinkView]:
        """All but the backups; the heaviest first."""
        return [link for link in self.all_links if not link.is_backup]

    @cached_property
    def load_unit(self) -> tuple[str, float]:
        """The unit in which the page and the map show loads, and their factor. Files keep the view's own."""
        if self.view.time_unit == "s" and max(link.load for link in self.links) < _RARE_PER_S:
            return "readings/h", 3600
        return self.view.load_unit, 1

    @cached_property
    def backups(self) -> dict[str, str]:
        """The backup parent of each node that has one."""
        return {link.tx: link.rx for link in self.all_links if link.is_backup}

    @cached_property
    def all_links(self) -> list[LinkView]:
        """One for each pair of nodes, however many slots it has; the heaviest first."""
        merged: dict[tuple[str, str], LinkView] = {}
        for link in sorted(self.view.links, key=lambda link: link.margin_db):
            weakest = merged.get((link.tx, link.rx))
            merged[link.tx, link.rx] = replace(weakest, load=weakest.load + link.load) if weakest else link
        return sorted(merged.values(), key=lambda link: -link.load)

    @cached_property
    def parents(self) -> dict[str, str]:
        """The node to which each sends most. A relay with nothing to relay still sends its health reports."""
        relays = {node.id for node in self.view.nodes if not node.senses}
        return {link.tx: link.rx for link in reversed(self.links) if link.load > 0 or link.tx in relays}

    @cached_property
    def hops(self) -> dict[str, int]:
        """Each node's hops to the sink from parent to parent, nearest first. A node that sends nothing is absent."""
        children: dict[str, list[str]] = {}
        for child, parent in self.parents.items():
            children.setdefault(parent, []).append(child)
        hops: dict[str, int] = {}
        ring, count = [self.plan.scenario.sink], 0
        while ring:
            hops |= dict.fromkeys(ring, count)
            ring, count = [child for name in ring for child in children.pop(name, ())], count + 1
        return hops

    @cached_property
    def baselines(self) -> list[Baseline]:
        """Those that apply, planned afresh for the plan's own scenario and objective; the longest-lived first."""
        if not self.with_baselines:
            return []
        self.on_progress("Planning the baselines for comparison.")
        scenario = self.plan.current_scenario() if isinstance(self.plan, RealPlan) else self.plan.scenario
        found = []
        for method in [method for method in _BASELINES if method != self.plan.method]:
            try:
                lifetime = make_plan(scenario, Options(method, self.plan.objective)).lifetime
                found.append(Baseline(method, lifetime, _BASELINES[method]))
            except (InfeasibleError, SolverError) as error:
                found.append(Baseline(method, None, str(error)))
            except NotApplicableError:
                continue
        return sorted(found, key=lambda baseline: -(baseline.lifetime or 0))


def subject_of(
    plan: Plan,
    emulation: Emulation | None = None,
    with_baselines: bool = True,
    on_progress: Callable[[str], None] = lambda message: None,
) -> Subject:
    """If the emulation ran the plan re-timed, its measurements belong beside the re-timed predictions."""
    ran_retimed = emulation and emulation.plan == plan.id and emulation.lifetime_predicted != plan.lifetime
    if plan.needs_retiming and ran_retimed and plan.id == plan.digest():
        return Subject(runnable(plan), emulation, with_baselines, on_progress, is_retimed=True)
    return Subject(plan, emulation, with_baselines, on_progress)
