"""Guard times: how far a node's clock can be from the sink's while the node is still allowed to send.

An acknowledgement carries the parent's time and its rate against the sink, so errors add along a path. Time travels one
hop a frame, and a node keeps sending until its time is SPARE_FRAMES frames older than its depth.
"""

import numpy as np

from motelife.model.figures import Board
from motelife.real.network import Floats, Ints
from motelife_protocol.timing import SPARE_FRAMES

MAX_GUARD_US = 65_535  # a schedule stores it in 16 bits
LEAST_BEACON_GUARD_US = 2000

_OWN_ERROR_US = 300
_STAMP_ERROR_US = 100
_AWAKE_AROUND_A_STAMP_S = 0.05
_CORRECTED_PPM = 200  # what is left of the ticks' error in a time stamp once a node has measured it


def guard_us(board: Board, depth: Ints, frame_s: float, busy_us: Floats | float) -> Floats:
    """For a window that is open for `busy_us` between its guards, and whose deeper end is at `depth`."""
    hop_error_us = _STAMP_ERROR_US + 2 * min(board.awake_clock_ppm, _CORRECTED_PPM) * _AWAKE_AROUND_A_STAMP_S
    age = depth + SPARE_FRAMES  # in frames
    # The rate is measured between two stamps, so their error grows again while the time ages.
    stamps_us = hop_error_us * depth * (1 + age / 4)
    wander_ppm_per_s = 2 * board.clock_wander_ppm_per_hour / 3600
    wander_us = wander_ppm_per_s * (age * frame_s) * ((age + 6) * frame_s) / 2
    total_us: Floats = np.ceil(_OWN_ERROR_US + stamps_us + wander_us + board.awake_clock_ppm * busy_us / 1e6)
    return total_us
