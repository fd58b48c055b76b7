"""Guard times: how far a node's clock can be from the sink's while the node is still allowed to send.

An ACK carries the parent's time and its rate against the sink, so errors add along a path. The time travels one hop in
each slotframe, so at depth d it is normally d slotframes old. A node keeps sending until that age is d +
SPARE_SLOTFRAMES, or longer while it waits for a backup. After a failure it may also be deeper.
"""

import numpy as np

from motelife.planning.real.network.arrays import Floats, Ints, Network
from motelife.planning.real.network.routes import Routes
from motelife_protocol.timing import SPARE_SLOTFRAMES

LEAST_BEACON_GUARD_US = 2000

_MOST_GUARD_UNITS = 65_535  # a schedule stores a guard in 16 bits
_COARSE_UNIT_US = 256  # the largest unit that it may state for them
_OWN_ERROR_US = 300
_STAMP_ERROR_US = 100
_STEP_LOOP_WORK = 10  # opcodes in a round of the loop that waits for the crystal's step
_AWAKE_AROUND_A_STAMP_S = 0.05
_SLOT_WAKES = 4
_SLIPPING_SLOTFRAMES = 2
_CORRECTED_PPM = 200  # what is left of the ticks' error in a time stamp once a node has measured it


def most_guard_us(network: Network) -> int:
    return _MOST_GUARD_UNITS * _unit_us(network)


def _unit_us(network: Network) -> int:
    return _COARSE_UNIT_US if network.has_dear_airtime else 1


def link_guards_us(routes: Routes, slotframe_s: float, busy_us: Floats) -> Floats:
    """By link: the guard that the worse of its ends needs."""
    depth, age = routes.worst_ends
    return guard_us(routes.network, depth, slotframe_s, busy_us, age)


def guard_us(
    network: Network, depth: Ints, slotframe_s: float, busy_us: Floats | float, age: Ints | None = None
) -> Floats:
    """The guard of a window that is open for `busy_us` between its guards, and whose deeper end is at `depth`."""
    board = network.board
    hop_error_us = _STAMP_ERROR_US + _STEP_LOOP_WORK * board.opcode_us * board.ticks_stop_in_sleep
    hop_error_us += 2 * min(board.awake_clock_ppm, _CORRECTED_PPM) * _AWAKE_AROUND_A_STAMP_S
    age = depth + SPARE_SLOTFRAMES if age is None else age  # in slotframes
    # The rate is measured between two stamps, so their error grows again while the time ages.
    stamps_us = hop_error_us * depth * (1 + age / 4)
    wander_ppm_per_s = 2 * board.clock_wander_ppm_per_hour / 3600
    wander_us = wander_ppm_per_s * (age * slotframe_s) * ((age + 6) * slotframe_s) / 2
    # Ticks that slip at each wake look like a slow crystal, which a node learns to correct. But a node that has just
    # joined measured its rate while awake, so the guard must cover the slips of its first slotframes.
    wakes = slotframe_s * (network.readings_per_s.max() + 1 / board.longest_sleep_s) + _SLOT_WAKES
    slip_us = _SLIPPING_SLOTFRAMES * board.wake_slip_us * wakes
    awake_us = board.awake_clock_ppm * busy_us / 1e6
    # An interrupt's lag shifts every stamp of a link alike, so it adds up along a path but leaves the rate alone.
    lag_us, unit_us = depth * network.rates.lag_us.max(), _unit_us(network)
    total_us: Floats = unit_us * np.ceil(
        (_OWN_ERROR_US + stamps_us + wander_us + slip_us + awake_us + lag_us) / unit_us
    )
    return total_us
