"""The result of the dual updates. docs/dual-updates.md describes each field."""

from dataclasses import dataclass, field

from motelife.model.ideal_plan import IdealTransmission


@dataclass(frozen=True)
class Round:
    """One slotframe of data, and the one exchange of prices that follows it."""

    round: int  # counted from 1
    lifetime: float | None  # of the nearby rates and powers that meet every constraint, if there are any
    shortfall: float  # by how much the nodes' own rates miss the constraints, as a share of all traffic
    gap: float | None  # the largest relative error; None without a lifetime, or while a node uses the plan's rates
    control_bytes: int  # so far
    energy_prices: dict[str, float]  # by node, and scaled as a plan's are
    flow_prices: dict[str, float]
    rates: tuple[float, ...]  # the nodes' own, for each transmission in the order of the plan's slots


@dataclass(frozen=True)
class Distribution:
    """What the nodes found by themselves on a plan's slots, and each round on the way there."""

    update: str
    converged: bool
    rounds: int  # from which every round was within the tolerance, or else all that were run
    rounds_run: int
    control_bytes: int  # that all nodes sent in `rounds`
    lifetime: float | None  # of `slots`
    central_lifetime: float
    shortfall: float  # in the last round
    fallen_back: tuple[str, ...]  # the nodes that ended on the plan's rates
    slots: tuple[tuple[IdealTransmission, ...], ...] | None = field(repr=False)  # from the last round that gave any
    history: tuple[Round, ...] = field(repr=False)
