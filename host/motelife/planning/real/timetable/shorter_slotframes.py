"""Which shorter slotframes may cost less than one that fits, by an estimate that needs no layout."""

from math import ceil, floor

import numpy as np

from motelife.model.plan import Objective
from motelife.planning.real.energy import costs
from motelife.planning.real.energy.link_tuning import steady_ma
from motelife.planning.real.network.arrays import Floats
from motelife.planning.real.network.guards import guard_us
from motelife.planning.real.network.traffic import mean_bursts
from motelife.planning.real.timetable.drain import score_of_drains
from motelife.planning.real.timetable.slotframe import Timetable
from motelife_protocol.timing import MAX_BEACON_GAP_S

MIN_SLOTFRAME_S = 0.5  # also the least that frame.length_s may be

# These are choices. Each length that passes costs a layout.
_FACTORS = (0.98, 0.96, 0.93, 0.9, 0.85)  # on the length that fits; each step down raises the fixed costs
_LEAST_GAIN = 0.0005  # of the score
_WAVE_FACTOR = 0.998  # aims just under the urgent limit


def whole_ms(slotframe_s: float) -> float:
    return floor(1000 * slotframe_s + 1e-6) / 1000


def promising_s(table: Timetable, total_ma: Floats, objective: Objective) -> list[float]:
    """The shorter lengths that are estimated to cost less, the cheapest first. `total_ma` is the table's drain by node.

    Beacons are rarest when the length divides MAX_BEACON_GAP_S or is a multiple of it. And a burst that just overflows
    a packet pays for another exchange, which a slightly shorter slotframe saves.
    """
    slotframe_s, gap_s = table.slotframe_s, MAX_BEACON_GAP_S
    even_s = gap_s * floor(slotframe_s / gap_s) if slotframe_s > gap_s else gap_s / ceil(gap_s / slotframe_s)
    tried_s = {whole_ms(each_s) for each_s in (even_s, *(slotframe_s * factor for factor in _FACTORS))}
    lengths_s = [slotframe_s, *(each_s for each_s in tried_s if MIN_SLOTFRAME_S <= each_s < slotframe_s)]
    estimates_ma = estimated_ma(table, lengths_s)
    scores = [score_of_drains(table.network, total_ma + each - estimates_ma[0], objective) for each in estimates_ma]
    return [
        each_s for score, each_s in sorted(zip(scores, lengths_s, strict=True)) if score < (1 - _LEAST_GAIN) * scores[0]
    ]


def with_a_wave_less_s(table: Timetable) -> list[float]:
    """If there are extra waves: the length at which one fewer just keeps the tightest limit."""
    limits_s, waves = table.network.latency_limit_s, int(np.bincount(table.link).max())
    spare_s = limits_s.min() - table.latencies_s[limits_s == limits_s.min()].max()
    length_s = whole_ms(_WAVE_FACTOR * (waves - 1) * (table.slotframe_s / waves + spare_s))
    return [length_s] if MIN_SLOTFRAME_S <= length_s < table.slotframe_s else []


def estimated_ma(table: Timetable, lengths_s: list[float]) -> Floats:
    """By length and node: the drain on the table's routes and settings, with one slot for each regular link."""
    network, routes, tuning = table.network, table.routes, table.tuning
    guards_us = np.column_stack([guard_us(network, routes.depth[routes.tx], each_s, 0.0) for each_s in lengths_s])
    sender_nc, receiver_nc = costs.link_charges_nc(
        network, mean_bursts(routes, lengths_s), tuning.data.as_column(), tuning.ack.as_column(), guards_us
    )
    is_used = ~routes.is_backup
    return np.array(
        [
            steady_ma(network, each_s, routes.is_relay)
            + (routes.by_sender(sent * is_used) + routes.by_receiver(received * is_used)) / (1e6 * each_s)
            for each_s, sent, received in zip(lengths_s, sender_nc.T, receiver_nc.T, strict=True)
        ]
    )
