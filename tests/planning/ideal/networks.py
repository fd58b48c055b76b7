"""The paper's scenarios and seeded random ones, for tests of the ideal radio."""

from pathlib import Path

import numpy as np

from motelife.files.stored.scenario import load_scenario
from motelife.model.options import Options
from motelife.model.scenario import IdealScenario
from motelife.planning.planner import make_plan

PAPER = Path(__file__).parents[3] / "examples" / "paper"


def paper(name, *overrides):
    return load_scenario(PAPER / f"{name}.toml", overrides)


def plan_with(scenario, method="best", **options):
    return make_plan(scenario, Options(method=method, **options))


def changed(scenario, **tables):
    """The scenario with some top-level keys replaced, or some keys of its tables."""
    contents = scenario.model_dump()
    for name, value in tables.items():
        contents[name] = contents[name] | value if isinstance(value, dict) else value
    return IdealScenario.model_validate(contents)


def random_scenario(seed, nodes, slots, *, layout="even", traffic=0.6, **radio):
    """Unequal batteries and rates. `traffic` is about what reaches the sink, which is node "0"."""
    random = np.random.default_rng(seed)
    side = nodes**0.5
    if layout == "clustered":
        places = random.uniform(0, side, (3, 2))[np.arange(nodes) % 3] + random.normal(0, 0.4, (nodes, 2))
    elif layout == "sparse":  # a winding path, on which only near neighbours are in range
        heading = np.cumsum(random.normal(0, 0.5, nodes))
        places = np.cumsum(random.uniform(0.7, 1.3, (nodes, 1)) * np.c_[np.cos(heading), np.sin(heading)], axis=0)
    else:
        places = random.uniform(0, side, (nodes, 2))
    rates = random.uniform(0.2, 1.8, nodes) * traffic / (nodes - 1) * (random.random(nodes) > 0.15)
    rates[-1] = traffic / (nodes - 1)
    return IdealScenario.model_validate(
        {
            "sink": "0",
            "nodes": [
                {"id": str(i), "x": x, "y": y, "rate": rate, "energy": random.uniform(20, 100)}
                for i, ((x, y), rate) in enumerate(zip(places, rates, strict=True))
            ],
            "radio": {"model": "ideal", "rate_law": "high-sinr", "noise": 1} | radio,
            "channel": {"path_loss_exponent": 4, "gain_at_1m": 1, "link_range_m": 2 if layout == "sparse" else None},
            "frame": {"slots": slots},
            "defaults": {"rate": 0, "energy": 50},
        }
    )
