"""Section II's model as arrays, scaled so that a solver sees figures near 1 in any scenario."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from motelife.errors import InputError
from motelife.model.gains import distances_m, ideal_gains, listed_pairs, pairs_with_gain
from motelife.model.plan import Objective
from motelife.model.scenario import IdealRadio, IdealScenario

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

MAX_RATE = 300.0  # nats; beyond it, products of e^r leave the range of a float
_KEPT_BITS = 32  # of a float's 53


@dataclass(frozen=True)
class Network:
    """A scaled scenario. Nodes are numbered by position, sink last, so names and file order cannot change a plan.

    The noise is 1, a typical link needs a power of 1 for an SINR of 1, and the largest battery holds 1. Each node's
    drain is charged to an *account*, and planners minimise the largest account's load, the paper's q. For the lifetime
    objective each node has its own account. For the energy objective they all share one.
    """

    ids: tuple[str, ...]
    slotframe_slots: int  # N, the scenario's frame.slots
    source_rate: Floats  # s, by node; 0 at the sink
    gain: Floats  # by [transmitter, receiver]
    tx: Ints  # by link
    rx: Ints
    unit_power: Floats  # by link: what gives K·SINR = 1 with no interference
    shannon: bool
    max_power: float  # infinite without a cap
    tx_circuit: float
    rx_circuit: float
    account: Ints  # by node; the sink's is `accounts`, which is left out of the loads
    weight: Floats  # by node: its account's load per unit of drain; 0 at the sink
    power_unit: float  # the scenario's power for one of ours
    lifetime_unit: float  # lifetime = lifetime_unit / load

    @property
    def sink(self) -> int:
        return len(self.ids) - 1

    @property
    def accounts(self) -> int:
        return int(self.account[-1])

    @cached_property
    def link_at(self) -> Ints:
        """Each [transmitter, receiver] pair's link, or -1."""
        links = np.full(self.gain.shape, -1, dtype=np.intp)
        links[self.tx, self.rx] = np.arange(len(self.tx))
        return links

    @cached_property
    def max_rate(self) -> Floats:
        """By link, at full power with no interference."""
        return np.minimum(self.rate_at(self.max_power / self.unit_power), MAX_RATE)

    def sinr_for(self, rate: Floats) -> Floats:
        """K times the SINR that a rate needs."""
        return np.expm1(rate) if self.shannon else np.exp(rate)

    def rate_at(self, sinr: Floats) -> Floats:
        return np.log1p(sinr) if self.shannon else np.log(sinr)

    def link_name(self, link: int) -> str:
        return f"{self.ids[self.tx[link]]}→{self.ids[self.rx[link]]}"

    def with_traffic(self, fraction: float) -> Self:
        return replace(self, source_rate=self.source_rate * fraction)


def sinr_gap(radio: IdealRadio) -> float:
    """The paper's K."""
    return 1.0 if radio.ber is None else -1.5 / math.log(5 * radio.ber)


def allowed_pairs(scenario: IdealScenario) -> Bools:
    """Of the pairs with a gain, those that `links` lists or, without a list, those within `link_range_m`."""
    allowed = listed_pairs(scenario) & pairs_with_gain(scenario)
    if scenario.links is None and scenario.channel.link_range_m is not None:
        allowed &= distances_m(scenario) <= scenario.channel.link_range_m
    return allowed


def build_network(scenario: IdealScenario, objective: Objective = "lifetime") -> Network:
    radio, order = scenario.radio, _canonical_order(scenario)
    sink = len(order) - 1
    source_rate = np.append(scenario.column("rate")[order[:-1]], 0.0)
    if not source_rate.any():
        raise InputError("No node has anything to send. Set defaults.rate, or some node's own rate, above 0.")

    gain, power_unit = _scaled_gains(scenario, order)
    max_power = math.inf if radio.max_power is None else float(_rounded(radio.max_power / power_unit))
    usable = allowed_pairs(scenario)[np.ix_(order, order)]
    usable[sink] = False
    if radio.rate_law == "high-sinr" and radio.max_power is not None:
        usable &= sinr_gap(radio) * gain * max_power > 1 + 1e-8  # log(SINR) must be able to rise above 0
    tx, rx = np.nonzero(usable)

    drain_unit = (1 + radio.amplifier_overhead) * power_unit
    energy = scenario.column("energy")[order[:-1]] if objective == "lifetime" else np.ones(sink)
    return Network(
        ids=tuple(scenario.nodes[node].id for node in order),
        slotframe_slots=scenario.frame.slots,
        source_rate=source_rate,
        gain=gain,
        tx=tx,
        rx=rx,
        unit_power=1 / (sinr_gap(radio) * gain[tx, rx]),
        shannon=radio.rate_law == "shannon",
        max_power=max_power,
        tx_circuit=float(_rounded(radio.tx_circuit_power / drain_unit)),
        rx_circuit=float(_rounded(radio.rx_circuit_power / drain_unit)),
        account=np.arange(sink + 1) if objective == "lifetime" else (np.arange(sink + 1) == sink).astype(np.intp),
        weight=np.append(_rounded(energy.max() / energy), 0.0),
        power_unit=power_unit,
        lifetime_unit=float(energy.max()) / drain_unit,
    )


def _canonical_order(scenario: IdealScenario) -> Ints:
    """By position or, without positions, by the gain to the sink and then by the gains to the others."""
    is_sink = np.array(scenario.ids) == scenario.sink
    if (keys := scenario.positions_m()) is None:
        gains = ideal_gains(scenario)
        keys = np.hstack([gains[:, is_sink], np.sort(gains, axis=1)])
    return np.lexsort((*keys.T[::-1], is_sink))


def _scaled_gains(scenario: IdealScenario, order: Ints) -> tuple[Floats, float]:
    has_gain = pairs_with_gain(scenario)[np.ix_(order, order)]
    with np.errstate(all="ignore"):
        gain = ideal_gains(scenario)[np.ix_(order, order)]
        typical = np.median(gain.max(axis=1)[has_gain.any(axis=1)])
        gain = _rounded(gain / typical)
        power_unit = float(scenario.radio.noise / typical)
    between_nodes = gain[has_gain]
    if not (1e-100 < power_unit < 1e100 and between_nodes.min() > 1e-100 and between_nodes.max() < 1e100):
        law = "the positions, channel.gain_at_1m, channel.path_loss_exponent"
        raise InputError(
            "The gains and the noise span over 100 orders of magnitude. "
            f"Check {'channel.gains' if scenario.channel.gains else law} and radio.noise."
        )
    return gain, power_unit


def _rounded(values: Floats | float) -> Floats:
    """Rounds to `_KEPT_BITS`. A change of units alters the last bits, which could otherwise change a search's path."""
    mantissa, exponent = np.frexp(values)
    return np.asarray(np.ldexp(np.round(mantissa * 2.0**_KEPT_BITS), exponent - _KEPT_BITS))
