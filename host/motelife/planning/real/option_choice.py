"""`radio.option = "best"`: a plan in each option that the radio may take, and the best of them."""

from dataclasses import replace

from motelife.errors import InfeasibleError, StoppedError
from motelife.model.options import Options
from motelife.model.real_plan import RealPlan
from motelife.model.scenario import RealScenario
from motelife.model.view import show_number
from motelife.planning.real.stages import planned


def in_best_option(scenario: RealScenario, options: Options) -> RealPlan:
    """Its scenario names the option that won. Its bound holds in every option that gave a plan."""
    plans: list[RealPlan] = []
    refusals: list[InfeasibleError] = []
    outcomes = {}
    for radio in scenario.radio.candidates():
        name = radio.mode.name
        if plans and options.should_stop():
            outcomes[name] = "was not tried for lack of time"
            continue
        try:
            plans.append(planned(scenario.model_copy(update={"radio": radio}), _reporting_as(name, options)))
        except InfeasibleError as refusal:
            refusals.append(refusal)
            outcomes[name] = "has no plan"
        except StoppedError:
            if not plans:
                raise
            outcomes[name] = "was stopped before it had a plan"
        else:
            outcomes[name] = f"lasts {show_number(plans[-1].lifetime / 86_400)} days"
    if not plans:
        raise refusals[0]
    best = max(plans, key=_merit)
    chosen = best.scenario.radio.mode.name
    others = ", ".join(f"{name} {outcome}" for name, outcome in sorted(outcomes.items()) if name != chosen)
    sentence = f"The radio's best is {chosen}: {others or 'no other may be used'}. Flash the nodes with this plan."
    bound_s = best.upper_bound and max(plan.upper_bound or 0 for plan in plans)
    return best.model_copy(update={"upper_bound": bound_s, "advice": (*best.advice, sentence)})


def _reporting_as(name: str, options: Options) -> Options:
    return replace(options, on_progress=lambda message: options.on_progress(f"{name}: {message}"))


def _merit(plan: RealPlan) -> float:
    if plan.objective == "lifetime":
        return plan.lifetime
    return -sum(sum(node.drain_ma.values()) for node in plan.nodes.values() if node.lifetime)
