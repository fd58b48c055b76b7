"""Turns the rates that nodes use, which are never exact, into rates and powers that meet every constraint."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, eye_array
from scipy.sparse.linalg import spsolve

from motelife.emulator.dual_updates.physics import Floats, Site
from motelife.emulator.dual_updates.schedules import Send

_CAP_TOLERANCE = 1e-6
_MAX_RATE = 100.0
_DENSE_NODES = 150


@dataclass(frozen=True)
class OperatingPoint:
    """Rates and powers in the order of the schedule's sends."""

    rates: Floats
    powers: Floats
    lifetime: float


class Constraints:
    """The flow and SINR constraints of a schedule with equal slots."""

    def __init__(self, site: Site, sends: list[Send], slot_count: int) -> None:
        self._site, self._slot_count, self._node_count = site, slot_count, len(site.ids)
        self._tx, self._rx, slots = np.array([(send.tx, send.rx, send.slot) for send in sends]).T
        self._sources = site.source_rates * slot_count
        self._circuits = self._by_node(self._tx) * site.tx_circuit + self._by_node(self._rx) * site.rx_circuit
        self._own_gains = site.sinr_factor * site.gains[self._tx, self._rx]
        # Slots with equally many links are solved as one stack of small systems.
        self._stacks = []
        sizes = np.bincount(slots)[slots]
        for size in np.unique(sizes):
            members = np.flatnonzero(sizes == size).reshape(-1, size)
            cross_gains = site.gains[self._tx[members][:, None, :], self._rx[members][:, :, None]] * (1 - np.eye(size))
            self._stacks.append((members, cross_gains))

    def shortfall(self, rates: Floats, capacities: Floats) -> float:
        """The larger violation, of the flow constraints or of the SINR constraints, as a share of all traffic."""
        surplus = self._sources + self._by_node(self._rx, rates) - self._by_node(self._tx, rates)
        surplus[self._site.sink] = 0.0
        beyond_capacity = np.clip(rates - capacities, 0.0, _MAX_RATE).sum()
        return float(max(np.abs(surplus).sum(), beyond_capacity) / (self._sources.sum() or 1.0))

    def nearby_point(self, rates: Floats) -> OperatingPoint | None:
        """Each node splits its real traffic as its rates do, at the least powers that hold. None if that fails."""
        exact_rates = self._conserving(rates)
        powers = None if exact_rates is None else self._least_powers(exact_rates)
        if exact_rates is None or powers is None:
            return None
        draw = (self._site.amplifier * self._by_node(self._tx, powers) + self._circuits) / self._slot_count
        return OperatingPoint(exact_rates, powers, float(self._site.lifetimes(draw).min()))

    def _conserving(self, rates: Floats) -> Floats | None:
        reaches_sink = np.arange(self._node_count) == self._site.sink
        while (found := (rates > 0) & reaches_sink[self._rx] & ~reaches_sink[self._tx]).any():
            reaches_sink[self._tx[found]] = True
        if self._sources[~reaches_sink].any():
            return None
        useful = np.where(reaches_sink[self._rx] & (self._tx != self._site.sink), rates, 0.0)
        splits = np.divide(useful, self._by_node(self._tx, useful)[self._tx], out=useful, where=useful > 0)
        size = self._node_count
        if size <= _DENSE_NODES:  # SciPy's set-up would cost more than a whole round of the firmware
            onward = np.bincount(self._rx * size + self._tx, splits, size * size).reshape(size, size).astype(float)
            through = _solve(onward, self._sources)
        else:
            system = eye_array(size, format="csc") - csc_array((splits, (self._rx, self._tx)), shape=(size, size))
            through = spsolve(system, self._sources)
        exact_rates: Floats = np.maximum(splits * through[self._tx], 0.0)
        return exact_rates if (exact_rates < _MAX_RATE).all() else None

    def _least_powers(self, rates: Floats) -> Floats | None:
        """P = γ (1 + Σ G P) / G has a solution without negative powers exactly when the rates can be held."""
        against_noise = (np.expm1(rates) if self._site.shannon else np.exp(rates)) / self._own_gains
        powers = np.empty_like(rates)
        for members, cross_gains in self._stacks:
            powers[members] = _solve(against_noise[members][:, :, None] * cross_gains, against_noise[members])
        powers[against_noise == 0] = 0.0
        return powers if ((powers >= 0) & (powers <= self._site.max_power * (1 + _CAP_TOLERANCE))).all() else None

    def _by_node(self, nodes: np.ndarray, values: Floats | None = None) -> Floats:
        return np.bincount(nodes, values, self._node_count).astype(float)


def _solve(feedback: Floats, given: Floats) -> Floats:
    """x = feedback·x + given, for one system or a stack. Not-a-number where there is no single solution."""
    try:
        return np.linalg.solve(np.eye(given.shape[-1]) - feedback, given[..., None])[..., 0].astype(float)
    except np.linalg.LinAlgError:
        return np.full_like(given, np.nan)
