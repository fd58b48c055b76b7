"""Which shorter slotframes may cost less than one that fits, by an estimate that needs no layout."""

from math import ceil, floor

import numpy as np

from motelife.model.plan import Objective
from motelife.planning.real.energy import costs
from motelife.planning.real.energy.link_tuning import Tuning, steady_ma
from motelife.planning.real.network.arrays import Floats
from motelife.planning.real.network.guards import guard_us
from motelife.planning.real.network.routes import Routes
from motelife.planning.real.network.traffic import Bursts, mean_bursts
from motelife.planning.real.timetable.drain import score_of_drains
from motelife.planning.real.timetable.extra_slots import link_limits_s
from motelife.planning.real.timetable.slotframe import Timetable, changeovers_us
from motelife_protocol.link.blocks import HEADER_BYTES
from motelife_protocol.timing import ACTIVE_S

MIN_SLOTFRAME_S = 0.5  # also the least that frame.length_s may be

# These are choices. Each length that passes costs a layout.
_FACTORS = (0.98, 0.96, 0.93, 0.9, 0.85)  # on the length that fits; each step down raises the fixed costs
_LONG_FACTORS = (0.75, 0.6, 0.5, 0.4, 0.3)  # for a long one, whose guards grow with the square of its length
_LEAST_GAIN = 0.0005  # of the score
_WAVE_FACTOR = 0.995  # aims just under an urgent limit
_WAVE_COUNTS = 6  # for each of the tightest limits: how many numbers of waves are estimated
_WAVE_LIMITS = 3


def whole_ms(slotframe_s: float) -> float:
    return floor(1000 * slotframe_s + 1e-6) / 1000


def promising_s(table: Timetable, total_ma: Floats, objective: Objective) -> list[float]:
    """The shorter lengths that are estimated to cost less, the cheapest first. `total_ma` is the table's drain by node.

    Beacons are rarest when the length divides their longest gap or is a multiple of it. And a burst that just overflows
    a packet pays for another exchange, which a slightly shorter slotframe saves. Urgent paths cost least when their
    waves are as far apart as the limit allows.
    """
    slotframe_s, gap_s = table.slotframe_s, table.network.beacon_gap_s(table.slotframe_s)
    even_s = gap_s * floor(slotframe_s / gap_s) if slotframe_s > gap_s else gap_s / ceil(gap_s / slotframe_s)
    tried_s = [even_s, *(slotframe_s * factor for factor in _FACTORS)]
    if slotframe_s > ACTIVE_S:
        tried_s += [slotframe_s * factor for factor in _LONG_FACTORS]
    reach_s = _reach_s(table)
    for each_s in np.unique(reach_s[reach_s < slotframe_s])[:_WAVE_LIMITS]:
        most = floor(slotframe_s / each_s)
        counts = np.append(np.geomspace(1, most, _WAVE_COUNTS).round(), most - 1)
        tried_s += [*(each_s * counts), *(each_s * np.floor(gap_s * np.array([0.5, 1, 2, 3]) / each_s))]
    lengths_s = [slotframe_s, *{whole_ms(each_s) for each_s in tried_s if MIN_SLOTFRAME_S <= each_s < slotframe_s}]
    estimates_ma = estimated_ma(table.routes, table.tuning, lengths_s)
    if len(table.extra_links):
        estimates_ma += _extra_slots_ma(table, reach_s, lengths_s)
    scores = [score_of_drains(table.network, total_ma + each - estimates_ma[0], objective) for each in estimates_ma]
    return [
        each_s for score, each_s in sorted(zip(scores, lengths_s, strict=True)) if score < (1 - _LEAST_GAIN) * scores[0]
    ]


def _reach_s(table: Timetable) -> Floats:
    """By link: the longest time between its slots that its urgent readings allow, going by this table's waves."""
    if not len(table.extra_links):
        return np.full(len(table.link), np.inf)
    limits_s, network = link_limits_s(table.routes), table.network
    is_tightest, is_pressed = limits_s[table.link] == limits_s.min(), network.latency_limit_s == limits_s.min()
    starts_s = np.sort(table.windows.start_us[table.link == limits_s.argmin()]) / 1e6
    # The way to the host takes what the table shows, but a wave is placed by its windows and their changeovers.
    shown_s = table.latencies_s[is_pressed].max() - np.diff(starts_s, append=starts_s[0] + table.slotframe_s).max()
    taken_us = table.windows.length_us[is_tightest] + changeovers_us(network, table.traffic)[0].max()
    way_s = max(shown_s, (taken_us.sum() / len(starts_s) + costs.sampling_us(network)[is_pressed].max()) / 1e6)
    reach_s: Floats = _WAVE_FACTOR * (limits_s - np.clip(way_s, 0, limits_s.min() / 2))
    return reach_s


def _extra_slots_ma(table: Timetable, reach_s: Floats, lengths_s: list[float]) -> Floats:
    """By length and node. The tightest limit sets the waves, and a looser one takes every so many of them."""
    waves = np.ceil(np.array(lengths_s) / reach_s.min() - 1e-9)
    extra = np.maximum(1, np.ceil(waves / np.floor(reach_s[:, None] * waves / lengths_s + 1e-9))) - 1
    extra[:, 0] = np.bincount(table.link) - 1
    # An extra slot adds an exchange, and the headers of the blocks that it breaks.
    blocks = (np.bincount(table.link, table.loads.mean.blocks) - table.traffic.mean.blocks) / np.maximum(extra[:, 0], 1)
    blocks = blocks.clip(0)
    added = table.traffic.mean.with_columns((blocks, blocks, HEADER_BYTES * blocks, np.ones(len(blocks)))).as_column()
    return _links_ma(table.routes, table.tuning, lengths_s, added, extra)


def estimated_ma(routes: Routes, tuning: Tuning, lengths_s: list[float]) -> Floats:
    """By length and node: the drain on these routes and settings, with one slot for each regular link."""
    slots = np.where(routes.is_backup, 0.0, 1.0)[:, None]
    total_ma = _links_ma(routes, tuning, lengths_s, mean_bursts(routes, lengths_s), slots)
    total_ma += [steady_ma(routes.network, each_s, routes.is_relay) for each_s in lengths_s]
    return total_ma


def _links_ma(routes: Routes, tuning: Tuning, lengths_s: list[float], bursts: Bursts, slots: Floats) -> Floats:
    """By length and node: the drain of so many slots with these bursts. Both are by link and length."""
    network = routes.network
    guards_us = np.column_stack([guard_us(network, routes.depth[routes.tx], each_s, 0.0) for each_s in lengths_s])
    sender_nc, receiver_nc = costs.link_charges_nc(
        network, bursts, tuning.data.as_column(), tuning.ack.as_column(), guards_us
    )
    return np.array(
        [
            (routes.by_sender(sent_nc) + routes.by_receiver(received_nc)) / (1e6 * each_s)
            for each_s, sent_nc, received_nc in zip(
                lengths_s, (slots * sender_nc).T, (slots * receiver_nc).T, strict=True
            )
        ]
    )
