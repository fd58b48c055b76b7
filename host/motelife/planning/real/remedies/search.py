"""Finding changes that give a refused scenario a plan, and wording the refusal with them.

Each change is planned with the user's own method and seed, so following it gives the plan that was found here.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from pydantic import ValidationError

from motelife.errors import InfeasibleError, MotelifeError, Remedy
from motelife.model.changes import remedied, show_relays
from motelife.model.options import Options
from motelife.model.plan import Plan
from motelife.model.scenario import RealScenario
from motelife.planning.real.network.reach import CutOffError
from motelife.planning.real.placement.depth import shallower, too_deep
from motelife.planning.real.remedies.dividing import dividing
from motelife.planning.real.remedies.levers import Lever, levers_for
from motelife.planning.real.remedies.reconnecting import leaving_out, reconnecting
from motelife.planning.real.timetable.constraints import Constraint, ConstraintViolationError

Planner = Callable[[RealScenario, Options], Plan]

# These are choices. More takes longer, and may find more ways out. None depends on the clock, so a refusal repeats.
_MOST_REMEDIES = 3
_ENOUGH_NODE_PLANS = 400  # nodes, summed over the trials: from here, no search starts for a further remedy
_MOST_NODE_PLANS = 30_000  # and from here, the search ends even with none
_LEAST_TRIALS = 6  # however large the site
_MOST_LEVERS_TOGETHER = 5

_OVERLOADS = (Constraint.CAPACITY, Constraint.SERIAL_LINE, Constraint.MEMORY, Constraint.DUTY_CYCLE)


def with_remedies(scenario: RealScenario, options: Options, error: InfeasibleError, plan: Planner) -> InfeasibleError:
    if not isinstance(error, CutOffError | ConstraintViolationError):
        return error
    cause = str(error) if isinstance(error, CutOffError) else f"No plan: {error.cause}"
    if not options.tries_remedies:
        return InfeasibleError(f"{cause}\n`motelife plan` tries ways out.")
    options.on_progress(f"{cause.splitlines()[0]} Trying ways out.")
    search = _Search(scenario, options, plan)
    with suppress(_Stop):
        search.require_time()
        if isinstance(error, CutOffError):
            search.reconnect(error)
        else:
            search.relieve(Remedy(), error)
    if isinstance(error, ConstraintViolationError) and _is_for_latency(error, search.levers_that_work):
        cause = (
            f"No plan: the latency limit of {scenario.latency_limits_s().min():g} s leaves too little time for the "
            f"slots of {len(scenario.nodes) - 1:,} nodes, however few readings they carry."
        )
    remedies = tuple(replace(each, text=f"{each.text[0].upper()}{each.text[1:]}.") for each in search.found)
    refusal = InfeasibleError("\n".join([cause, *search.notes, *_ways_out(remedies, options.should_stop())]))
    refusal.remedies = remedies
    return refusal


def _is_for_latency(error: ConstraintViolationError, works: dict[str, bool]) -> bool:
    """Whether what looks like too much traffic is a slotframe too short for even empty slots."""
    is_full = error.constraint in (Constraint.CAPACITY, Constraint.SERIAL_LINE)
    return is_full and works.get("latency", False) and not works.get("period", True)


def _ways_out(remedies: Sequence[Remedy], is_stopped: bool) -> list[str]:
    if not remedies:
        if is_stopped:
            return ["The search for a way out was stopped before it had found one. Allow more time."]
        return ["None of the changes that were tried gave a plan."]
    lines = [f"- {each.text} It then lasts {(each.lifetime or 0) / 86_400:,.0f} days." for each in remedies]
    return [
        "This was tried, and gives a plan:" if len(lines) == 1 else "Each of these was tried, and gives a plan:",
        *lines,
    ]


class _Stop(Exception):
    """The time or the trials are used up."""


def _joined(*parts: Remedy) -> Remedy:
    return Remedy(
        ", and ".join(part.text for part in parts if part.text),
        tuple(dict(each for part in parts for each in part.settings).items()),
        tuple(each for part in parts for each in part.node_values),
        tuple(each for part in parts for each in part.relays),
        tuple(each for part in parts for each in part.without),
        next((part.method for part in parts if part.method), None),
    )


class _Search:
    """`found` holds only changes that gave a plan, so the search can be stopped at any point."""

    def __init__(self, scenario: RealScenario, options: Options, plan: Planner) -> None:
        self.found: list[Remedy] = []
        self.notes: list[str] = []
        self.levers_that_work: dict[str, bool] = {}
        self._scenario, self._options, self._plan = scenario, options, plan
        self._outcomes: dict[Remedy, Remedy | Exception] = {}
        self._node_plans = 0

    def require_time(self) -> None:
        if self._options.should_stop():
            raise _Stop

    def reconnect(self, error: CutOffError) -> None:
        overloads = []
        for change in reconnecting(self._scenario, error, self._options.should_stop):
            if self._has_enough() or self._options.should_stop():
                return
            if change.relays and (why := too_deep(remedied(self._scenario, change))):
                self.notes.append(f"It takes {show_relays(len(change.relays))} to connect the site, but {why}.")
            elif isinstance(outcome := self._try(change), Remedy):
                self.found.append(outcome)
            elif isinstance(outcome, ConstraintViolationError):
                overloads.append((change, outcome))
        for change, violation in overloads:
            if not self.found:
                self.relieve(change, violation)
        if self._scenario.channel.measured is not None:
            self.notes.append("A relay's levels are not known until they are measured, so no relay could be tried.")
        if not self.found:
            self._leave_out(Remedy(), error)

    def relieve(self, base: Remedy, violation: ConstraintViolationError) -> None:
        """Looks for changes that work on top of `base`: single ones, or else several together."""
        options = self._options
        if options.method != "best" or options.schedule is not None:
            text = "use --method best" if options.schedule is None else "leave out --schedule"
            if isinstance(outcome := self._try(_joined(base, Remedy(text, method="best"))), Remedy):
                self.found.append(outcome)
        changed = remedied(self._scenario, base)
        levers = dividing(changed) if violation.constraint in _OVERLOADS else []
        for lever in levers + levers_for(changed, violation.constraint, violation.excess):
            # Whether less traffic helps decides what the refusal blames, so that is tried unless the site is divided.
            # If rarer readings do not help, smaller ones are not worth the wait.
            is_hopeless = lever.name == "payload" and bool(self.found) and not self.levers_that_work.get("period", True)
            is_telling = lever.name == "period" and not self.levers_that_work.get("sinks")
            if is_telling or not (is_hopeless or self._has_enough()):
                self.levers_that_work[lever.name] = self._pull(base, lever)
        if not self.found:
            self._pull_together(base, violation)
        if violation.constraint is Constraint.GUARD and not self.found and not (base.relays or base.without):
            self._make_shallower(base)

    def _make_shallower(self, base: Remedy) -> None:
        self.require_time()
        for change in shallower(remedied(self._scenario, base)):
            if self.found:
                return
            if isinstance(outcome := self._try(change := _joined(base, change)), Remedy):
                self.found.append(outcome)
            elif isinstance(outcome, ConstraintViolationError) and outcome.constraint is not Constraint.GUARD:
                self.relieve(change, outcome)

    def _leave_out(self, base: Remedy, error: CutOffError) -> None:
        change = _joined(base, leaving_out(remedied(self._scenario, base), error))
        if isinstance(outcome := self._try(change), Remedy):
            self.found.append(outcome)
        elif isinstance(outcome, ConstraintViolationError):
            self.relieve(change, outcome)
        elif isinstance(outcome, CutOffError) and not base.without:
            self._leave_out(change, outcome)

    def _pull(self, base: Remedy, lever: Lever) -> bool:
        """Adds the lever's smallest step that works. The first often does; if the last does not, none is likely to."""
        for step in (0, len(lever.steps) - 1):
            if isinstance(outcome := self._try(_joined(base, lever.steps[step])), Remedy):
                self.found.append(outcome)
                self._narrow(lever.steps[1:step], lambda smaller: _joined(base, smaller))
                return True
        return False

    def _pull_together(self, base: Remedy, violation: ConstraintViolationError) -> None:
        """Pulls lever after lever to its end until there is a plan, then lets each back as far as it can go."""
        pulled: dict[str, Lever] = {}
        outcome: Remedy | Exception = violation
        while isinstance(outcome, ConstraintViolationError) and len(pulled) < _MOST_LEVERS_TOGETHER:
            levers = levers_for(remedied(self._scenario, base), outcome.constraint, 1.0)
            if not (lever := next((each for each in levers if each.name not in pulled), None)):
                return
            pulled[lever.name] = lever
            outcome = self._try(_joined(base, *(each.steps[-1] for each in pulled.values())))
        if not isinstance(outcome, Remedy):
            return
        self.found.append(outcome)
        steps = {name: lever.steps[-1] for name, lever in pulled.items()}
        for name, lever in reversed(pulled.items()):  # the later ones cost the user more, and go back first

            def with_step(step: Remedy, name: str = name) -> Remedy:
                return _joined(base, *(steps | {name: step}).values())

            steps[name] = self._narrow((Remedy(), *lever.steps[:-1]), with_step) or steps[name]

    def _narrow(self, steps: Sequence[Remedy], change_for: Callable[[Remedy], Remedy]) -> Remedy | None:
        """Bisects for the first step that works, which then replaces the last remedy that was found."""
        least = None
        while steps:
            middle = (len(steps) - 1) // 2
            if isinstance(outcome := self._try(change_for(steps[middle])), Remedy):
                self.found[-1], least, steps = outcome, steps[middle], steps[:middle]
            else:
                steps = steps[middle + 1 :]
        return least

    def _has_enough(self) -> bool:
        return len(self.found) >= _MOST_REMEDIES or (bool(self.found) and self._node_plans >= _ENOUGH_NODE_PLANS)

    def _try(self, change: Remedy) -> Remedy | Exception:
        """The change with its plan's lifetime, or the reason why it has no plan."""
        if change in self._outcomes:
            return self._outcomes[change]
        self.require_time()
        if self._node_plans >= _MOST_NODE_PLANS and len(self._outcomes) >= _LEAST_TRIALS:
            raise _Stop
        self._options.on_progress(f"trying: {change.text}")
        options = replace(self._options, advises=False, tries_remedies=False, on_progress=lambda message: None)
        if change.method:
            options = replace(options, method=change.method, schedule=None)
        self._node_plans += len(self._scenario.nodes) + len(change.relays) - len(change.without)
        try:
            lifetime = self._plan(remedied(self._scenario, change), options).lifetime
            self._outcomes[change] = replace(change, lifetime=lifetime)
        except (MotelifeError, ValidationError) as error:
            self.require_time()
            # Its traceback would keep the whole trial's arrays alive.
            self._outcomes[change] = error.with_traceback(None)
        return self._outcomes[change]
