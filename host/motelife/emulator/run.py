"""Emulates a plan, whatever its radio."""

import math
from collections.abc import Sequence
from importlib import import_module

from motelife.emulator.faults import Fault, parse_fault
from motelife.emulator.overrides import world_of
from motelife.emulator.runtimes.choice import runtimes_in_use
from motelife.emulator.runtimes.user_code import UserCode
from motelife.errors import InputError
from motelife.model.emulation import Emulation
from motelife.model.plan import Plan
from motelife.model.radios.table import RADIOS

# By name, so that a run imports only the radio that it meets. Each module has an `emulate`.
_MODULES = {
    "ideal": "motelife.emulator.dual_updates.emulate",
    **dict.fromkeys(RADIOS, "motelife.emulator.real.emulate"),
}


def emulate(
    plan: Plan,
    duration_s: float,
    *,
    seed: int = 0,
    faults: Sequence[str | Fault] = (),
    overrides: Sequence[str] = (),
    runtime: str = "cpython",
    runtime_nodes: Sequence[str] = (),
    replay: bool = False,
    code: UserCode | None = None,
) -> Emulation:
    """`faults` are spelt as for `--fault`, and `overrides` as for `--set`: they change the world, not the plan."""
    if not 0 < duration_s < math.inf:
        raise InputError(f"The duration must be a number of seconds above zero, not {duration_s:g}.")
    parsed = [parse_fault(fault) if isinstance(fault, str) else fault for fault in faults]
    for fault in parsed:
        if fault.at_s > duration_s:
            raise InputError(f"The {fault.kind} fault comes at {fault.at_s:g} s, after the run's {duration_s:g} s.")
    if plan.scenario.radio.model == "ideal" and (runtime_nodes or runtime == "cortex-m"):
        raise InputError("The ideal radio runs on no board, so it has neither --runtime cortex-m nor --runtime-node.")
    if plan.scenario.radio.model == "ideal" and replay:
        raise InputError("--replay needs a trace, and the ideal radio has a path-loss law instead.")
    if plan.scenario.radio.model == "ideal" and code:
        raise InputError("--reading runs on a board, and the ideal radio has none.")
    plan.require_current()
    world = world_of(plan, overrides, runtimes=runtimes_in_use(runtime, runtime_nodes), has_code=code is not None)
    radio = import_module(_MODULES[plan.scenario.radio.model])
    options = {"runtime_nodes": runtime_nodes, "replay": replay, "code": code}
    chosen = {name: value for name, value in options.items() if value}
    result: Emulation = radio.emulate(
        plan, world=world, duration_s=duration_s, seed=seed, faults=parsed, runtime=runtime, **chosen
    )
    return result.model_copy(update={"faults": tuple(map(str, parsed)), "settings": tuple(overrides)})
