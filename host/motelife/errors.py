"""The errors that a user is meant to read. Each message names the cause, the place and the way out."""

import json
from dataclasses import dataclass


@dataclass(frozen=True)
class Remedy:
    """A change with which a refused scenario was planned again, and had a plan. All its parts go together."""

    text: str = ""
    settings: tuple[tuple[str, object], ...] = ()  # scenario keys, such as "frame.max_latency_s", and their values
    node_values: tuple[tuple[str, str, float], ...] = ()  # id, key and value, for nodes that have their own
    relays: tuple[tuple[float, float, float], ...] = ()  # x, y and z in metres, as `motelife place` adds them
    without: tuple[str, ...] = ()  # the nodes to leave out
    method: str | None = None  # in place of the method or the schedule that was asked for
    lifetime: float | None = None  # of that plan, in seconds

    @property
    def overrides(self) -> tuple[str, ...]:
        """The settings, as `--set` takes them."""
        return tuple(f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in self.settings)


class MotelifeError(Exception):
    """The job cannot be done: a failed check, a silent node, a solver that gave up."""

    exit_status = 1


class InputError(MotelifeError):
    """A file, a key or an argument is wrong."""

    exit_status = 2


class InfeasibleError(MotelifeError):
    """No plan exists for this scenario and method."""

    remedies: tuple[Remedy, ...] = ()


class NotApplicableError(MotelifeError):
    """The method is not defined for this scenario."""


class StoppedError(MotelifeError):
    """A step gave up because of the time limit or Ctrl-C."""


class SolverError(MotelifeError):
    """A solver failed. This says nothing about whether a plan exists."""
