"""The Python API's arguments, checked and turned into what the commands' flags give."""

import json
import re
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from numbers import Integral, Real
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from motelife.errors import InputError, MotelifeError
from motelife.files.stored.schedule import load_schedule, schedule_of
from motelife.model.options import METHODS, FixedSchedule
from motelife.model.plan import Plan
from motelife.model.scenario import Scenario

# How a flag in a message reads as an argument.
_SPELLINGS = (
    (r"--set ([\w.]+)=", r'settings["\1"]='),
    (r"--vary ([\w.]+)=", r'vary["\1"]='),
    (rf"--method ({'|'.join(METHODS)})\b", r'method="\1"'),
    (r"--set\b", "settings"),
    (r"--max-rounds\b", "max_rounds"),
    (r"--(method|period|schedule|seed|jobs|fault)\b", r"\1"),
)


@contextmanager
def flags_as_arguments() -> Iterator[None]:
    """The code that the commands share names their flags in its errors."""
    try:
        yield
    except MotelifeError as error:
        message = str(error)
        for flag, argument in _SPELLINGS:
            message = re.sub(flag, argument, message)
        error.args = (message,)
        raise


def require_scenario(function: str, scenario: object) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError(f"{function}() takes a scenario, from load_scenario() or build_scenario().")


def require_plan(function: str, plan: object) -> None:
    if not isinstance(plan, Plan):
        raise InputError(f"{function}() takes a plan, from plan() or load_plan().")


def whole_number(name: str, value: Any, least: int) -> int:
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or value < least:
        raise InputError(f"{name} must be a whole number, {least or 'zero'} or more, not {reprlib.repr(value)}.")
    return int(value)


def time_limit(limit_s: Any) -> float | None:
    if limit_s is not None and not (isinstance(limit_s, Real) and float(limit_s) >= 0):
        raise InputError(f"time_limit_s must be a number of seconds, zero or more, not {reprlib.repr(limit_s)}.")
    return None if limit_s is None else float(limit_s)


def number(name: str, value: Any) -> float:
    if not isinstance(value, Real):
        raise InputError(f"{name} must be a number, not {reprlib.repr(value)}.")
    return float(value)


def path(value: object) -> Path:
    if not isinstance(value, str | PathLike):
        raise InputError(f"path must name a file, but has the type {type(value).__name__}.")
    return Path(value)


def texts(name: str, values: Any) -> list[str]:
    """One text stands for a list of one."""
    listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    if not all(isinstance(value, str) for value in listed):
        raise InputError(f"{name} must be a list of texts, not {reprlib.repr(values)}.")
    return listed


def fixed_schedule(schedule: object) -> FixedSchedule | None:
    if isinstance(schedule, str | PathLike):
        return load_schedule(Path(schedule))
    return None if schedule is None else schedule_of(schedule)


def overrides(settings: Any) -> list[str]:
    if settings and not hasattr(settings, "items"):
        raise InputError('settings is a dictionary, such as {"board.sleep_ma": 0.01}.')
    return [f"{key}={as_typed(value)}" for key, value in (settings or {}).items()]


def variations(vary: object, most: int) -> dict[str, dict[str, Any]]:
    """For each key, its values by the text that the command would take for them."""
    if not isinstance(vary, Mapping) or not vary:
        raise InputError('vary is a dictionary of keys and their values, such as {"defaults.period_s": [10, 60]}.')
    axes = {}
    for key, given in vary.items():
        given = given.tolist() if hasattr(given, "tolist") else given
        is_list = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
        values = [json.loads(as_typed(value)) for value in islice(given, most + 1)] if is_list else []
        if not isinstance(key, str) or not 0 < len(values) <= most:
            raise InputError(f'vary["{key}"] must be a list of 1 to {most:,} values, not {reprlib.repr(given)}.')
        if key == "seed":
            values = [whole_number('Each of vary["seed"]', value, 0) for value in values]
        axes[key] = {str(value) if key == "method" else as_typed(value): value for value in values}
        if len(axes[key]) < len(values):
            raise InputError(f'vary["{key}"]: give each value once.')
    return axes


def as_typed(value: object) -> str:
    """A scenario's value, as it would follow `--set KEY=`."""

    def plain(part: Any) -> Any:
        if isinstance(part, PathLike):
            return fspath(part)
        if hasattr(part, "tolist"):  # NumPy's arrays and numbers
            return part.tolist()
        raise InputError(f"A scenario holds no value of the type {type(part).__name__}.")

    return json.dumps(value, ensure_ascii=False, default=plain)
