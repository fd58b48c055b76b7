"""A key of `[radio]` that is "best": a plan in each mode that the radio may take, and the best of them."""

from dataclasses import replace

from motelife.errors import InfeasibleError, StoppedError
from motelife.model.options import Options
from motelife.model.radios.radio import RealRadio
from motelife.model.real_plan import RealPlan
from motelife.model.scenario import RealScenario
from motelife.model.view import show_number
from motelife.planning.real.network.rates import rates_of
from motelife.planning.real.network.reach import CutOffError
from motelife.planning.real.stages import Draft, drafted

# A choice. Where each mode only adds a slower rate to the one before, the search ends after so many that gain nothing.
_PATIENCE = 2


def in_best_mode(scenario: RealScenario, options: Options) -> RealPlan:
    """Its scenario names the mode that won. Its bound holds in every mode that gave a plan."""
    radios, are_nested = scenario.radio.candidates(), scenario.radio.mode_keys.get(scenario.radio.REACH_KEY) == "best"
    if are_nested:
        radios.sort(key=lambda radio: -rates_of(radio.mode).least_dbm)
    best: Draft | None = None
    refusals: list[InfeasibleError] = []
    outcomes, bound_s, without_gain = {}, 0.0, 0
    for radio in radios:
        name = _name(scenario.radio, radio)
        if best and are_nested and without_gain == _PATIENCE:
            outcomes[name] = "and beyond were not tried, as the two before gained nothing"
            break
        if best and options.should_stop():
            outcomes[name] = "was not tried for lack of time"
            continue
        without_gain += 1
        try:
            draft = drafted(scenario.model_copy(update={"radio": radio}), _reporting_as(name, options))
        except InfeasibleError as refusal:
            refusals.append(refusal.with_traceback(None))
            outcomes[name] = "has no plan"
        except StoppedError:
            if not best:
                raise
            outcomes[name] = "was stopped before it had a plan"
        else:
            outcomes[name] = f"lasts {show_number(draft.plan.lifetime / 86_400)} days"
            bound_s = max(bound_s, draft.plan.upper_bound or 0)
            if not best or _merit(draft.plan) > _merit(best.plan):
                best, without_gain = draft, 0
    if not best:
        raise min(refusals, key=lambda refusal: refusal.short_db if isinstance(refusal, CutOffError) else 0)
    plan = best.advised()
    chosen, listed = _name(scenario.radio, plan.scenario.radio), outcomes if are_nested else sorted(outcomes)
    others = ", ".join(f"{name} {outcomes[name]}" for name in listed if name != chosen)
    sentence = f"The radio's best is {chosen}: {others or 'no other may be used'}. Flash the nodes with this plan."
    return plan.model_copy(update={"upper_bound": bound_s or None, "advice": (*plan.advice, sentence)})


def _name(asked: RealRadio, radio: RealRadio) -> str:
    return " and ".join(f"{key} {value}" for key, value in radio.mode_keys.items() if asked.mode_keys[key] == "best")


def _reporting_as(name: str, options: Options) -> Options:
    return replace(options, on_progress=lambda message: options.on_progress(f"{name}: {message}"))


def _merit(plan: RealPlan) -> float:
    if plan.objective == "lifetime":
        return plan.lifetime
    return -sum(sum(node.drain_ma.values()) for node in plan.nodes.values() if node.lifetime)
