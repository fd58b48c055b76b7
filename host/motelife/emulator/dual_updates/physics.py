"""A scenario's physics in the radio's own units, which keep every figure well inside 32-bit floats."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from motelife.model.gains import ideal_gains
from motelife.model.ideal_plan import IdealPlan
from motelife.model.scenario import IdealScenario

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Site:
    """Levels are multiples of the noise, and powers multiples of `power_unit`. A node's address is its index."""

    ids: list[str]
    sink: int
    power_unit: float
    gains: Floats  # [transmitter, receiver]
    sinr_factor: float  # the paper's K
    shannon: bool
    max_power: float
    amplifier: float  # 1 + α
    tx_circuit: float
    rx_circuit: float
    source_rates: Floats
    energies: Floats

    def capacity(self, sinr: float) -> float:
        """The rate that a link holds. Under the high-SINR law it is negative below an SINR of 1."""
        if self.shannon:
            return math.log1p(self.sinr_factor * sinr)
        return math.log(self.sinr_factor * sinr) if sinr > 0 else -math.inf

    def lifetimes(self, mean_draw: Floats) -> Floats:
        """Infinite for the sink, and for a node that draws nothing."""
        lifetimes = np.full(len(self.ids), np.inf)
        np.divide(self.energies, mean_draw, out=lifetimes, where=mean_draw > 0)
        lifetimes[self.sink] = np.inf
        return lifetimes


def power_unit(plan: IdealPlan) -> float:
    """The power at which the schedule's median link has an SINR of 1 against noise alone."""
    gains, index = ideal_gains(plan.scenario), plan.scenario.index()
    link_gains = [gains[index[sent.tx], index[sent.rx]] for slot in plan.slots for sent in slot]
    return plan.scenario.radio.noise / _sinr_factor(plan.scenario) / float(np.median(link_gains or [1.0]))


def site_of(scenario: IdealScenario, unit: float) -> Site:
    radio, sink = scenario.radio, scenario.index()[scenario.sink]
    source_rates = scenario.column("rate")
    source_rates[sink] = 0.0
    return Site(
        ids=scenario.ids,
        sink=sink,
        power_unit=unit,
        gains=ideal_gains(scenario) * (unit / radio.noise),
        sinr_factor=_sinr_factor(scenario),
        shannon=radio.rate_law == "shannon",
        max_power=(radio.max_power or math.inf) / unit,
        amplifier=1 + radio.amplifier_overhead,
        tx_circuit=radio.tx_circuit_power / unit,
        rx_circuit=radio.rx_circuit_power / unit,
        source_rates=source_rates,
        energies=scenario.column("energy") / unit,
    )


def _sinr_factor(scenario: IdealScenario) -> float:
    return 1.0 if scenario.radio.ber is None else -1.5 / math.log(5 * scenario.radio.ber)
