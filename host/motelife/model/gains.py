"""Node-by-node gain matrices, indexed [transmitter, receiver] in the order of a scenario's nodes."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from motelife.model.scenario import ChannelLevels, IdealScenario, RealScenario, Scenario

if TYPE_CHECKING:
    from scipy.spatial import KDTree

MOST_NODES_IN_A_MATRIX = 2000  # 32 MB. Looking a gain up in a larger one is no quicker than working it out.
_ROWS_AT_ONCE = 32  # few enough that the steps between stay in the processor's cache


class LawGains:
    """The gains in dB under a path-loss law. It reads like their matrix, but works out only what is asked for."""

    def __init__(self, scenario: RealScenario) -> None:
        channel, positions_m = scenario.channel, scenario.positions_m()
        assert positions_m is not None and channel.loss_at_1m_db is not None and channel.path_loss_exponent is not None
        self._loss_at_1m_db, self._exponent = channel.loss_at_1m_db, channel.path_loss_exponent
        self._axes_m = [axis.copy() for axis in positions_m.T if np.ptp(axis)] or [positions_m[:, 0]]
        self._nodes = np.arange(len(positions_m))

    def __len__(self) -> int:
        return len(self._nodes)

    def __getitem__(self, key: Any) -> NDArray[np.float64]:
        """By transmitters, or by transmitters and receivers: numbers, arrays that broadcast, or slices."""
        tx, rx = key if isinstance(key, tuple) else (key, slice(None))
        if isinstance(rx, slice):
            tx, rx = self._nodes[tx][..., None], self._nodes[rx]
        elif isinstance(tx, slice):
            tx = self._nodes[tx].reshape(-1, *[1] * np.ndim(rx))
        first, *others = self._axes_m
        squares = (first[tx] - first[rx]) ** 2
        for axis in others:
            squares += (axis[tx] - axis[rx]) ** 2
        squares = np.where(np.equal(tx, rx), np.inf, squares)
        gains_db: NDArray[np.float64] = -self._loss_at_1m_db - 10 * self._exponent * np.log10(np.sqrt(squares))
        return gains_db

    def __array__(self, dtype: None = None, copy: bool | None = None) -> NDArray[np.float64]:
        matrix = np.empty((len(self), len(self)))
        for first in range(0, len(self), _ROWS_AT_ONCE):
            matrix[first : first + _ROWS_AT_ONCE] = self[first : first + _ROWS_AT_ONCE]
        return matrix

    def __ge__(self, least_db: float) -> NDArray[np.bool_]:
        mask = np.zeros((len(self), len(self)), dtype=bool)
        mask[self.at_least(least_db)] = True
        return mask

    def at_least(self, least_db: float) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The pairs with that much gain, in the order of transmitters and then of receivers."""
        decades = min((-self._loss_at_1m_db - least_db) / (10 * self._exponent), 100)
        near = self._tree.query_pairs(1.001 * 10**decades, output_type="ndarray")
        one, other = near[self[near[:, 0], near[:, 1]] >= least_db].T
        return np.divmod(np.sort(np.concatenate([one * len(self) + other, other * len(self) + one])), len(self))

    def nearest(self, nodes: NDArray[np.intp], rank: int) -> NDArray[np.intp]:
        """For each of these nodes, the other that has this rank by gain, from 0."""
        return np.asarray(self._tree.query(self._tree.data[nodes], k=[rank + 2])[1])[:, 0]

    @cached_property
    def _tree(self) -> "KDTree":
        from scipy.spatial import KDTree  # slow to import, and only large sites need it

        return KDTree(np.column_stack(self._axes_m))


Gains = NDArray[np.float64] | LawGains


def distances_m(scenario: Scenario) -> NDArray[np.float64]:
    """The diagonal is infinite, so that a node has no gain to itself."""
    positions = scenario.positions_m()
    assert positions is not None
    squares = np.zeros((len(positions), len(positions)))
    for axis in positions.T:
        squares += np.subtract.outer(axis, axis) ** 2
    np.fill_diagonal(squares, np.inf)
    return np.sqrt(squares, out=squares)


def ideal_gains(scenario: IdealScenario) -> NDArray[np.float64]:
    """Linear power gains: the scenario's own, or the paper's k / d^m."""
    channel = scenario.channel
    if channel.gains is None:
        assert channel.gain_at_1m is not None and channel.path_loss_exponent is not None
        by_law: NDArray[np.float64] = channel.gain_at_1m / distances_m(scenario) ** channel.path_loss_exponent
        return by_law
    index = scenario.index()
    gains = np.zeros((len(index), len(index)))
    for tx, rx, gain in channel.gains:
        gains[index[tx], index[rx]] = gain
    return gains


def pairs_with_gain(scenario: IdealScenario) -> NDArray[np.bool_]:
    """Which pairs hear each other at all: under a path-loss law, all."""
    if scenario.channel.gains is None:
        return ~np.eye(len(scenario.nodes), dtype=bool)
    return ideal_gains(scenario) > 0


def real_gains_db(scenario: RealScenario) -> NDArray[np.float64]:
    """A pair that was never heard interferes as strongly as the weakest pair that was."""
    channel = scenario.channel
    if channel.measured is None:
        return np.asarray(LawGains(scenario))
    assert channel.measured_tx_dbm is not None
    index = scenario.index()
    levels_dbm = np.full((len(index), len(index)), min(level for _, _, level in channel.measured))
    for tx, rx, level_dbm in channel.measured:
        levels_dbm[index[tx], index[rx]] = level_dbm
    np.fill_diagonal(levels_dbm, -np.inf)
    levels_dbm -= channel.measured_tx_dbm
    return levels_dbm


def measured_pairs(scenario: RealScenario) -> NDArray[np.bool_]:
    """Which pairs have a level of their own: under a path-loss law, all."""
    if scenario.channel.measured is None:
        return ~np.eye(len(scenario.nodes), dtype=bool)
    return _mask(scenario, [(tx, rx) for tx, rx, _ in scenario.channel.measured])


def heard_pairs(scenario: RealScenario) -> NDArray[np.bool_]:
    """Which pairs can carry a packet at all: in a trace, only those that were heard, and are not lossy."""
    if scenario.channel.measured is None:
        return measured_pairs(scenario)
    return measured_pairs(scenario) & ~_mask(scenario, list(scenario.channel.lossy or ()))


def rows_by_channel(scenario: RealScenario) -> Iterator[dict[tuple[int, int], ChannelLevels]]:
    """For each of the radio's channels: the rows that hold for it, by the indices of their measured pair."""
    channel, index = scenario.channel, scenario.index()
    measured = {(tx, rx) for tx, rx, _ in channel.measured or ()}
    rows = [row for row in channel.by_channel or () if (row.src, row.dst) in measured]
    for traced in channel.measured_channels or (None,) * len(scenario.radio.all_channels):
        yield {(index[row.src], index[row.dst]): row for each in (None, traced) for row in rows if row.channel == each}


def channel_gains_db(scenario: RealScenario) -> list[tuple[NDArray[np.float64], NDArray[np.bool_]]]:
    """For each of the radio's channels: the gains, and which pairs can carry a packet. Treat them as read-only.

    A pair that was not heard on a channel interferes there as strongly as the weakest that was, or the weakest mean.
    """
    mean_db, heard = real_gains_db(scenario), heard_pairs(scenario)
    if not scenario.channel.measured_channels:
        return [(mean_db, heard)] * len(scenario.radio.all_channels)
    measured = measured_pairs(scenario)
    index = scenario.index()
    with_rows = [row[:2] for row in scenario.channel.by_channel or () if row.src in index and row.dst in index]
    alike, channels = measured & ~_mask(scenario, with_rows), []
    for rows in rows_by_channel(scenario):
        gains_db, known = mean_db.copy(), alike.copy()
        for pair, row in rows.items():
            gains_db[pair] += row.mean_db
            known[pair] = True
        gains_db[~known] = max(mean_db[measured].min(), gains_db[known].min() if known.any() else -np.inf)
        np.fill_diagonal(gains_db, -np.inf)
        channels.append((gains_db, heard & known))
    return channels


def channel_lookups_db(scenario: RealScenario) -> list[tuple[Gains, NDArray[np.bool_]]]:
    """As `channel_gains_db`, but a large site under a path-loss law takes no memory for its pairs."""
    count = len(scenario.nodes)
    if scenario.channel.measured is not None or count <= MOST_NODES_IN_A_MATRIX:
        return list(channel_gains_db(scenario))
    all_but_itself = sliding_window_view(np.arange(1 - count, count) != 0, count)[::-1]
    return [(LawGains(scenario), all_but_itself)] * len(scenario.radio.all_channels)


def listed_pairs(scenario: Scenario) -> NDArray[np.bool_]:
    """Which pairs the scenario's `links` allows: all of them if it has none."""
    if scenario.links is None:
        return ~np.eye(len(scenario.nodes), dtype=bool)
    return _mask(scenario, list(scenario.links))


def _mask(scenario: Scenario, pairs: list[tuple[str, str]]) -> NDArray[np.bool_]:
    index = scenario.index()
    mask = np.zeros((len(index), len(index)), dtype=bool)
    for tx, rx in pairs:
        mask[index[tx], index[rx]] = tx != rx
    return mask
