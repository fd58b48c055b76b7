"""Seeded random sites, and the trial of one: plan it, or follow its refusal's remedy, and emulate the plan."""

import math
import random
from dataclasses import dataclass

from motelife.emulator.run import emulate
from motelife.errors import InfeasibleError
from motelife.model.changes import remedied
from motelife.model.emulation import Emulation
from motelife.model.options import Options
from motelife.model.real_plan import RealPlan
from motelife.model.scenario import RealScenario
from motelife.planning.planner import make_plan
from motelife.planning.real import check
from motelife.planning.real.energy import costs

LEAST_DELIVERED, MOST_ERROR = 0.999, 0.05

_SHAPES = ("chain", "star", "clusters")
_PERIODS_S = (2, 5, 10, 15, 30, 60, 120, 300)
_PAYLOADS_BYTES = (4, 16, 32, 64, 128, 240)
_LINK_BUDGET_DB = 124.5  # the highest power, less the best sensitivity
_LOSS_AT_1M_DB = 40.0

_NOISE = 0.011  # the standard deviation that the luck of single packets may leave in a node's drain
_CONTENDERS = 1.1  # times the network's lifetime
_LEAST_SLOTFRAMES = 150


def shape_of(seed: int) -> str:
    return _SHAPES[seed % len(_SHAPES)]


def random_site(seed: int) -> RealScenario:
    """Each node draws its own period and payload. A hop may be longer than the radio's range."""
    chance = random.Random(seed)
    margin_db, fading_db, exponent = (round(chance.uniform(*ends), 1) for ends in ((3, 12), (2, 6), (2.8, 3.8)))
    range_m = 10 ** ((_LINK_BUDGET_DB - margin_db - _LOSS_AT_1M_DB) / (10 * exponent))
    periods_s = _PERIODS_S[(first := chance.randrange(len(_PERIODS_S) - 2)) : first + 4]
    nodes = [
        {
            "id": str(number),
            "x": round(range_m * place.real, 1),
            "y": round(range_m * place.imag, 1),
            "period_s": chance.choice(periods_s),
            "payload_bytes": chance.choice(_PAYLOADS_BYTES),
        }
        for number, place in enumerate([0j, *_places(shape_of(seed), chance)])
    ]
    law = {"path_loss_exponent": exponent, "loss_at_1m_db": _LOSS_AT_1M_DB}
    return RealScenario.model_validate(
        {
            "sink": "0",
            "nodes": nodes,
            "channel": law | {"fade_margin_db": margin_db, "fading_db": fading_db},
            "radio": {"model": "at86rf215"},
            "board": {"model": "nucleo-l476rg"},
            "frame": {"backup_parents": chance.randrange(2), "max_latency_s": chance.choice((None, None, 30, 120))},
            "defaults": {"payload_bytes": 64, "period_s": 60, "battery_mah": 2500},
        }
    )


def _places(shape: str, chance: random.Random) -> list[complex]:
    """In units of the radio's range, with the sink at 0."""

    def step(least: float, most: float, turn: float = math.pi) -> complex:
        angle = chance.uniform(-turn, turn)
        return chance.uniform(least, most) * complex(math.cos(angle), math.sin(angle))

    if shape == "star":
        return [step(0.1, 1.02) for _ in range(chance.randint(3, 10))]
    places, centre = [], 0j
    for _ in range(chance.randint(2, 7) if shape == "chain" else chance.randint(2, 3)):
        centre += step(0.4, 1.02, 0.6)
        places += [centre] if shape == "chain" else [centre + step(0.02, 0.15) for _ in range(chance.randint(2, 4))]
    return places


@dataclass(frozen=True)
class Outcome:
    remedy: str  # the one that was followed, if the site was refused
    plan: RealPlan
    result: Emulation

    @property
    def error(self) -> float:
        return self.result.lifetime_measured / self.plan.lifetime - 1

    @property
    def missed(self) -> list[str]:
        holds = {
            "delivery": self.result.delivered >= LEAST_DELIVERED * self.result.generated > 0,
            "lifetime": abs(self.error) <= MOST_ERROR,
        }
        return [what for what, does in holds.items() if not does]


def trial(seed: int) -> Outcome:
    """Raises InfeasibleError if the site is refused with no remedy, or with one that does not work."""
    scenario, followed = random_site(seed), ""
    try:
        plan = make_plan(scenario, Options(advises=False, tries_remedies=True))
    except InfeasibleError as refusal:
        if not refusal.remedies:
            raise
        remedy = refusal.remedies[0]
        plan = make_plan(remedied(scenario, remedy), Options(method=remedy.method or "best", advises=False))
        followed = remedy.text
    return Outcome(followed, plan, emulate(plan, run_length_s(plan), seed=seed))


def run_length_s(plan: RealPlan) -> float:
    """Long enough to average out the retries of the nodes that may die first. It depends on the plan alone."""
    table = check.timetable_of(plan)
    routes, slotframes = (
        table.routes,
        max(_LEAST_SLOTFRAMES, 4 * table.network.health_period_s(plan.frame_s) / plan.frame_s),
    )
    failure = 1 - 1 / costs.attempts(table.network, table.traffic.mean, table.tuning.data, table.tuning.ack)
    for node, name in enumerate(plan.scenario.ids):
        budget = plan.nodes[name]
        if budget.lifetime and budget.lifetime < _CONTENDERS * plan.lifetime:
            # The tries of an exchange have a variance of `failure` times their mean squared.
            variance = sum(
                failure[links].max(initial=0) * (budget.drain_ma[cause] / sum(budget.drain_ma.values())) ** 2
                for cause, links in (("sending", routes.outbound[node]), ("receiving", routes.inbound[node]))
            )
            slotframes = max(slotframes, variance / _NOISE**2)
    return plan.frame_s * math.ceil(slotframes)
