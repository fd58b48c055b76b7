"""Files that each released format wrote. Later versions must go on opening them, so they are never edited."""

import json
from pathlib import Path

import pytest

import motelife
from motelife.files.stored.emulation import load_emulation
from motelife.model.real_plan import RealPlan

SCENARIOS = sorted(path for radio in ("real", "ideal") for path in Path(__file__).parent.glob(f"*/{radio}.toml"))

pytestmark = pytest.mark.parametrize("path", SCENARIOS, ids=lambda path: f"{path.stem}-{path.parent.name}")


def holds(new, old):
    """Whether every stored value is still there. Keys may have been added."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def test_a_stored_scenario_still_means_what_it_did(path):
    """Where it names no board figure, it means today's default."""
    plan = motelife.load_plan(path.with_suffix(".plan.json"))
    assert motelife.load_scenario(path) == (plan.current_scenario() if isinstance(plan, RealPlan) else plan.scenario)


def test_a_stored_plan_keeps_its_values_and_its_id(path):
    plan = motelife.load_plan(path.with_suffix(".plan.json"))
    assert holds(plan.model_dump(mode="json"), json.loads(path.with_suffix(".plan.json").read_text()))
    assert plan.digest() == plan.id


def test_a_stored_emulation_can_be_set_beside_its_plan(path):
    plan, emulation = motelife.load_plan(path.with_suffix(".plan.json")), load_emulation(path.with_suffix(".run.json"))
    measured_nodes = motelife.draw(plan, "measured", emulation=emulation).axes[0].lines[-1].get_xdata()
    assert len(measured_nodes) == len(plan.scenario.nodes) - 1
