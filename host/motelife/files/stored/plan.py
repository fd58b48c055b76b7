"""Plans as JSON files."""

import json
from pathlib import Path
from typing import Any

from motelife.errors import InputError
from motelife.files.documents import parse_json
from motelife.files.output import write_whole
from motelife.files.size_limits import MAX_PLAN_BYTES
from motelife.files.source import read_text
from motelife.files.stored.validation import require_format, validate
from motelife.model.figures import AS_PLANNED
from motelife.model.ideal_plan import IdealPlan
from motelife.model.plan import PLAN_FORMAT, Plan
from motelife.model.radios.table import RADIOS
from motelife.model.real_plan import COST_MODEL, RealPlan

_PLAN_TYPES: dict[str, type[Plan]] = {"ideal": IdealPlan, **dict.fromkeys(RADIOS, RealPlan)}


def is_plan_file(path: Path) -> bool:
    """For a path that may name a plan or a scenario. Only a plan is JSON."""
    return read_text(path, MAX_PLAN_BYTES).lstrip().startswith("{")


def load_plan(path: Path) -> Plan:
    """An IdealPlan or a RealPlan. Only its form is validated: `planning.check_plan` judges what it says."""
    not_a_plan = InputError(f"{path} is not a plan. Make one with: motelife plan SCENARIO -o PLAN")
    text = read_text(path, MAX_PLAN_BYTES)
    if not text.lstrip().startswith("{"):
        raise not_a_plan
    contents = parse_json(text, path)
    require_format(contents, PLAN_FORMAT, path)
    try:
        plan_type = _PLAN_TYPES[contents["scenario"]["radio"]["model"]]
    except (KeyError, TypeError):
        raise not_a_plan from None
    cost_model = contents.get("cost_model")
    if isinstance(cost_model, int) and cost_model > COST_MODEL:
        raise InputError(
            f"{path}: this plan has cost model {cost_model}, and this motelife knows up to cost model {COST_MODEL}. "
            "Upgrade motelife."
        )
    implied = {"format": 1}
    if issubclass(plan_type, RealPlan) and contents.get("format", 1) == 1:
        implied["cost_model"] = 1
    context = AS_PLANNED if contents.get("format", 1) == 1 else None
    return validate(plan_type, implied | contents, lambda key: str(path), context).read_from(contents)


def save_plan(plan: Plan, path: Path) -> None:
    write_whole(path, _layout(plan.document()) + "\n")


def _layout(value: Any, indent: str = "") -> str:
    """JSON with a line for each node, slot, level or gain, which keeps large plans small and easy to diff."""
    inner = indent + " "
    if isinstance(value, dict) and value and (len(indent) < 2 or "measured" in value or "gains" in value):
        lines = [f"{inner}{json.dumps(key)}: {_layout(entry, inner)}" for key, entry in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict | list | str):
        return "[\n" + ",\n".join(inner + json.dumps(entry, allow_nan=False) for entry in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)
