"""Plan, deploy and emulate battery-powered sensor networks for the longest life.

The names in `__all__` are the Python API. Every module below this one is private, and may change.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from motelife.api import (
        Plan,
        Scenario,
        build_scenario,
        check,
        compare,
        distribute,
        draw,
        emulate,
        load_plan,
        load_scenario,
        place,
        plan,
        save_plan,
        sweep,
        write_report,
    )
    from motelife.emulator.dual_updates.results import Distribution
    from motelife.errors import InfeasibleError, InputError, MotelifeError
    from motelife.model.changes import Placement
    from motelife.model.emulation import Emulation
    from motelife.studies.comparison import Outcome
else:

    def __getattr__(name: str) -> object:
        """The API is imported on first use, so that the command starts quickly."""
        from importlib import import_module

        if name not in __all__:
            raise AttributeError(f"module 'motelife' has no attribute '{name}'")
        return getattr(import_module("motelife.errors" if name.endswith("Error") else "motelife.api"), name)

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "Distribution",
    "Emulation",
    "InfeasibleError",
    "InputError",
    "MotelifeError",
    "Outcome",
    "Placement",
    "Plan",
    "Scenario",
    "build_scenario",
    "check",
    "compare",
    "distribute",
    "draw",
    "emulate",
    "load_plan",
    "load_scenario",
    "place",
    "plan",
    "save_plan",
    "sweep",
    "write_report",
]
