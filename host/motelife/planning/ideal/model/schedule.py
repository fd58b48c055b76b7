"""Which links are on in which slots, and the least powers that give them their rates."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from motelife.planning.ideal.model.network import Bools, Floats, Ints, Network

Mode = tuple[int, ...]  # links that are on together, in rising order
Slots = Sequence[dict[int, float]]  # for each slot, its links' rates


@dataclass(frozen=True)
class Schedule:
    """The paper's L^n. Slots with the same mode get the same rates, so solvers see each mode once."""

    slots: tuple[Mode, ...]
    slot_shares: tuple[float, ...] | None = None  # of the slotframe, where slots are unequal

    @staticmethod
    def of(slots: Iterable[Iterable[int]]) -> "Schedule":
        return Schedule(tuple(tuple(sorted(slot)) for slot in slots))

    @cached_property
    def modes(self) -> dict[Mode, float]:
        """Each mode's share of the slotframe, except the empty mode's."""
        if self.slot_shares is None:
            return {mode: count / len(self.slots) for mode, count in Counter(self.slots).items() if mode}
        shares: dict[Mode, float] = {}
        for mode, share in zip(self.slots, self.slot_shares, strict=True):
            shares[mode] = shares.get(mode, 0.0) + share
        return shares

    def fingerprint(self) -> int:
        """The same for schedules that differ only in the order of their slots."""
        return hash(frozenset(self.modes.items()))


@dataclass(frozen=True)
class ModeTable:
    """Modes as rows, padded to one width so that NumPy treats them all at once."""

    link: Ints  # -1 in the padding
    on: Bools
    tx: Ints  # the sink in the padding: it has no flow to balance and no battery
    rx: Ints
    unit_power: Floats
    coupling: Floats  # [mode, l, k]: the power that l needs, per unit of its SINR and of k's power

    @staticmethod
    def of(network: Network, modes: Sequence[Mode]) -> "ModeTable":
        width = max(map(len, modes))
        link = np.array([mode + (-1,) * (width - len(mode)) for mode in modes], dtype=np.intp)
        on = link >= 0
        tx, rx = np.where(on, network.tx[link], network.sink), np.where(on, network.rx[link], network.sink)
        unit_power = np.where(on, network.unit_power[link], 1.0)
        others = on[:, :, None] & on[:, None, :] & ~np.eye(width, dtype=bool)
        coupling = network.gain[tx[:, None, :], rx[:, :, None]] * unit_power[:, :, None] * others
        return ModeTable(link, on, tx, rx, unit_power, coupling)

    def take(self, rows: Ints | Bools) -> "ModeTable":
        return ModeTable(
            self.link[rows], self.on[rows], self.tx[rows], self.rx[rows], self.unit_power[rows], self.coupling[rows]
        )


@dataclass(frozen=True)
class Powers:
    """Power control: the least powers for given rates, which meet each rate constraint with equality."""

    sinr: Floats  # K times the SINR
    per_sinr: Floats  # the power that one unit of `sinr` takes, interference included
    power: Floats
    echo: Floats  # [mode, l, k]: the rise in l's `per_sinr` for one more unit of k's power, once all have adjusted
    possible: Bools  # by mode: whether any powers within the cap give these rates

    def full_price(self, price: Floats) -> Floats:
        """The price of a link's power, with what it forces the others in its mode to add."""
        passed_on: Floats = ((price * self.sinr)[:, None, :] @ self.echo)[:, 0]
        return price + passed_on


def least_powers(network: Network, table: ModeTable, rates: Floats) -> Powers:
    sinr = network.sinr_for(rates) * table.on
    system = np.eye(sinr.shape[1]) - table.coupling * sinr[:, None, :]
    try:
        inverse = np.linalg.inv(system)
    except np.linalg.LinAlgError:  # some mode is exactly on the limit of feasibility: make it infeasible
        inverse = np.linalg.inv(system - 1e-12 * np.eye(sinr.shape[1]))
    per_sinr = (inverse @ table.unit_power[:, :, None])[:, :, 0]
    power = sinr * per_sinr
    # A positive solution exists exactly when coupling × sinr has a spectral radius below 1 (Perron–Frobenius).
    possible = ((per_sinr > 0) & (power < network.max_power)).all(axis=1)
    return Powers(sinr, per_sinr, power, inverse @ table.coupling, np.asarray(possible))
