"""Notes what each node has drawn at intervals of a run, and which nodes had lost the network then."""

import numpy as np
from numpy.typing import NDArray

from motelife.emulator.hardware.radio.medium import Transmission
from motelife.emulator.real.site import Site
from motelife_protocol.link import packets

Floats = NDArray[np.float64]


class ChargeLog:
    """An interval lies between two notes. Arrays have a row for each interval, and a column for each node."""

    def __init__(self, site: Site) -> None:
        self.moments_s: list[float] = []
        self.adrift: list[set[str]] = []  # at each moment: the nodes that had power, but no way to the sink
        self._site, self.ids = site, site.scenario.ids
        self._drawn_nc: list[dict[str, Floats]] = []
        self._cut_off: set[str] = set()
        site.medium.observers.append(self._observe)
        self.note()

    def note(self) -> None:
        site = self._site
        drawn = [board.drawn_nc() for board in site.boards.values()]
        causes = dict.fromkeys(cause for each in drawn for cause in each)
        self._drawn_nc.append({cause: np.array([each.get(cause, 0.0) for each in drawn]) for cause in causes})
        self.moments_s.append(site.now_s)
        senders = (board for board in site.boards.values() if board.powered and board.name != site.scenario.sink)
        self.adrift.append({each.name for each in senders if not each.was_acknowledged or each.name in self._cut_off})

    def charges_nc(self) -> dict[str, Floats]:
        """By cause."""
        nothing = np.zeros(len(self.ids))
        causes = self._drawn_nc[-1]
        return {cause: np.diff([each.get(cause, nothing) for each in self._drawn_nc], axis=0) for cause in causes}

    def alive_us(self) -> Floats:
        moments_us = 1e6 * np.array(self.moments_s)
        columns = [
            sum(np.diff(moments_us.clip(life.start_us, life.end_us)) for life in board.sensor.lives)
            for board in self._site.boards.values()
        ]
        return np.array(columns, dtype=float).T

    def readings_taken(self) -> Floats:
        moments_us = 1e6 * np.array(self.moments_s)
        columns = [
            sum(np.diff(np.searchsorted(life.taken_us, moments_us)) for life in board.sensor.lives)
            for board in self._site.boards.values()
        ]
        return np.array(columns, dtype=float).T

    def _observe(self, packet: Transmission) -> None:
        if packet.data[0] == packets.BEACON:
            beacon = packets.Beacon()
            beacon.read(packet.data)
            (self._cut_off.add if beacon.state == packets.CUT_OFF else self._cut_off.discard)(self.ids[packet.sender])
