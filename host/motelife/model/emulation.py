"""What an emulation measured, whatever the radio."""

from typing import Any, Literal

from pydantic import Field

from motelife.model.value import Value

EMULATION_FORMAT = 2
_NOTABLE_MARGIN = 0.02
_USELESS_MARGIN = 0.2


class NodeMeasurement(Value):
    generated: int
    delivered: int
    late: int = 0  # delivered after its own latency limit
    max_latency_s: float | None = None  # None if it delivered nothing
    drain: dict[str, float]  # by cause, in the plan's unit: mA on the real radio. Empty for the sink.
    # None on mains power, and for a node that was killed, drew nothing, or had no reading in too short a run
    lifetime: float | None
    steady_drain: dict[str, float] | None = None  # as `drain`, but what the lifetime rests on; None in older results
    one_off_mah: float | None = None  # what passing faults cost it beyond that. None if there were none.
    counters: dict[str, int] = Field(default_factory=dict)  # the firmware's own, where they are not zero
    charge_mah: float | None = None  # all that it drew in the counted seconds
    heap_free_least_bytes: int | None = None  # its heap less the most that was live, where the runtime has a real one


class Emulation(Value):
    """Counts are of the readings that were due in `duration_s`. Lifetimes are in the plan's unit."""

    format: Literal[1, 2] = 2
    plan: str  # its id
    duration_s: float
    faults: tuple[str, ...] = ()  # as for --fault
    settings: tuple[str, ...] = ()  # as for --set
    generated: int
    delivered: int
    duplicates: int
    late: int = 0  # delivered after their nodes' latency limits
    missed_slots: int
    max_latency_s: float
    worst_time_error_s: float | None = None  # of the sampling times that the host works out
    lifetime_predicted: float
    lifetime_measured: float | None
    bottleneck: str | None  # the node that would die first, as measured
    lifetime_margin: float | None = None  # the share by which chance may have moved it: two standard errors
    too_short: bool = False  # to measure a lifetime, so any that is given is only rough
    duration_needed_s: float | None = None  # None if this run's was enough
    first_death_s: float | None = None  # when a battery really ran out, if one did
    slot_violations: int = 0  # packets sent outside the sender's slots
    setting_violations: int = 0  # packets sent with a channel, power or MCS that the plan does not allow
    max_duty_cycle: float | None = None  # of any node in any hour
    out_of_step: tuple[str, ...] = ()  # nodes that were not synchronised when counting started
    findings: tuple[str, ...] = ()  # what went wrong and why, as sentences
    simulated_s: float
    wall_s: float
    nodes: dict[str, NodeMeasurement]

    def show_error(self) -> str:
        """The measured lifetime against the predicted one, such as "-4.0%, give or take 3%". Empty if it is unknown."""
        if self.too_short or self.lifetime_measured is None:
            return ""
        if (self.lifetime_margin or 0.0) > _USELESS_MARGIN:
            return "only a rough figure"
        ratio = self.lifetime_measured / self.lifetime_predicted
        margin = ratio * (self.lifetime_margin or 0.0)
        return f"{round(ratio - 1, 3) + 0:+.1%}" + f", give or take {margin:.0%}" * (margin >= _NOTABLE_MARGIN)

    def as_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json")
