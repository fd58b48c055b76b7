"""Extra slots for urgent nodes: those whose latency limit is tighter than the site's loosest.

The links that carry an urgent node's readings stand together in a wave, which runs from that node to the sink. The main
wave follows the slotframe's other data slots. Extra waves repeat it as often as the limit needs, evenly spread.
"""

from dataclasses import dataclass, replace

import numpy as np

from motelife.planning.real.energy.link_tuning import Tuning
from motelife.planning.real.network.arrays import Flags, Floats, Ints, Network
from motelife.planning.real.network.radio_settings import Settings
from motelife.planning.real.network.routes import Routes
from motelife.planning.real.network.traffic import Traffic
from motelife.planning.real.timetable.window_sizes import Packing, busy_us
from motelife_protocol.schedule import MAX_SLOTS

Span = tuple[float, float]  # from and until, in µs

_HALVINGS = 12  # in the search for the most even spread


def is_urgent(network: Network) -> Flags:
    return network.latency_limit_s < network.max_latency_s


def slots_needed(network: Network, slotframe_s: float) -> Ints:
    """By node: the fewest slots in a slotframe that each link on its way to the sink needs. It is 1 for most."""
    needed = np.ceil(slotframe_s / network.latency_limit_s - 1e-9)
    return np.where(is_urgent(network), needed, 1).astype(np.intp)


def path_limits_s(routes: Routes) -> Floats:
    """By node: the tightest limit of the urgent nodes whose readings may pass through it, or infinity."""
    urgent = is_urgent(routes.network)
    limits_s = np.where(urgent, routes.network.latency_limit_s, np.inf)
    for node in routes.upstream_first if urgent.any() else ():
        if limits_s[node] < np.inf:
            np.minimum.at(limits_s, routes.rx[routes.outbound[node]], limits_s[node])
    return limits_s


def link_limits_s(routes: Routes) -> Floats:
    """The same by link. A backup link has none, since no limit holds after a failure."""
    return np.where(routes.is_backup, np.inf, path_limits_s(routes)[routes.tx])


def by_window(routes: Routes, tuning: Tuning, link: Ints) -> tuple[Routes, Tuning]:
    """The links' ends and settings with a row for each window. Such routes serve for costs, but not for paths."""
    data, ack = (
        Settings(each.mcs[link], each.step[link], each.gain_db[link], each.rates) for each in (tuning.data, tuning.ack)
    )
    ends = Routes(routes.network, routes.tx[link], routes.rx[link], routes.share[link])
    return ends, Tuning(data, ack, tuning.offset[link])


def open_us(routes: Routes, slotframe_s: float, traffic: Traffic, tuning: Tuning, packing: Packing) -> Floats:
    """By link: `busy_us`, but with room for a retry wherever an urgent reading could not wait for another slotframe."""
    usual_us = busy_us(routes, traffic, tuning, packing)
    if not packing.no_retries or not (is_pressed := link_limits_s(routes) < 2 * slotframe_s).any():
        return usual_us
    return np.where(is_pressed, busy_us(routes, traffic, tuning, _retrying(packing)), usual_us)


def extra_open_us(routes: Routes, tuning: Tuning, link: Ints, loads: Traffic, packing: Packing) -> Floats:
    """By extra window: its length between the guards. `link` and `loads` are by window."""
    ends, settings = by_window(routes, tuning, link)
    return busy_us(ends, loads, settings, _retrying(packing))[len(routes.tx) :]


def _retrying(packing: Packing) -> Packing:
    return replace(packing, no_retries=False, few_retries=packing.few_retries or packing.no_retries)


@dataclass(frozen=True)
class Waves:
    """Places the waves. A wave's links run from the loosest limit to the tightest, and it may leave out the first ones.

    The arrays are by link, in that order. A link's time counts from its start to the wave's end.
    """

    limit_us: Floats
    main_us: Floats  # in the main wave
    extra_us: Floats  # in an extra one
    slotframe_us: float
    closed_us: list[Span]  # no wave may overlap these, in this slotframe or the next

    def spread(self, main_end_us: float, reserve_us: float) -> tuple[list[tuple[float, int]], float]:
        """The fewest extra waves that keep `reserve_us` of each limit unused, and the reserve that they really keep.

        Each wave is given by its end and the place of its first link. The largest reserve spreads them most evenly.
        """
        waves, most_us = self._latest(main_end_us, reserve_us), float(self.limit_us.min())
        for _ in range(_HALVINGS if waves else 0):
            tried = self._latest(main_end_us, tried_us := (reserve_us + most_us) / 2)
            if tried and self._windows(tried) <= self._windows(waves or []):
                waves, reserve_us = tried, tried_us
            else:
                most_us = tried_us
        return sorted((end_us % self.slotframe_us, first) for end_us, first in waves or []), reserve_us

    def _windows(self, waves: list[tuple[float, int]]) -> int:
        return sum(len(self.limit_us) - first for _, first in waves)

    def _latest(self, main_end_us: float, reserve_us: float) -> list[tuple[float, int]] | None:
        """Each wave as late as the limits allow, up to the next slotframe's main wave. None if they cannot be kept."""
        # A link must never be due later than one that feeds it.
        after_main_us, after_extra_us = (
            np.minimum.accumulate(self.limit_us - taken_us - reserve_us) for taken_us in (self.main_us, self.extra_us)
        )
        due_us, last_us, next_main_us = main_end_us + after_main_us, main_end_us, main_end_us + self.slotframe_us
        waves: list[tuple[float, int]] = []
        while due_us[-1] < next_main_us:
            end_us = min(due_us[-1], next_main_us - self.main_us[0])
            first = int(np.argmax(due_us < min(next_main_us, max(due_us[-1] + 1, end_us + after_extra_us[-1]))))
            for closes_us, reopens_us in self.closed_us[::-1]:
                if end_us > closes_us and end_us - self.extra_us[first] < reopens_us:
                    end_us = closes_us
            if end_us - self.extra_us[first] < last_us or len(waves) == MAX_SLOTS:
                return None
            waves.append((last_us := float(end_us), first))
            due_us[first:] = end_us + after_extra_us[first:]
            due_us = np.minimum.accumulate(due_us)
        return waves
