"""The room that a queue needs for slots that its node gives up. docs/losses.md has the derivation."""

from math import factorial

import numpy as np

from motelife.planning.real.energy import costs
from motelife.planning.real.energy.link_tuning import Tuning
from motelife.planning.real.network.arrays import Floats
from motelife.planning.real.network.routes import Routes
from motelife.planning.real.network.traffic import Traffic, own_records
from motelife_protocol.timing import MAX_FAILURES

# A choice: the share of its readings that a node may lose to runs of each length. An overflow takes dozens at once, so
# this is far below the 0.1% that a plan may lose.
_OVERFLOW_SHARE = 1e-5
_RUNS = np.arange(1, 5)[:, None]  # slots given up in a row
_FACTORIALS = np.array([[factorial(run + 1)] for run in _RUNS[:, 0]])
_RESERVED_SHARE = 0.25  # of a relay's queue, which the firmware keeps for the relay's own readings


def queue_needed_bytes(routes: Routes, slotframe_s: float, traffic: Traffic, tuning: Tuning) -> Floats:
    """By node: the queue with which it loses next to none of its readings.

    A relay that is full turns its children away, and they keep their readings. So it needs either room for the whole
    backlog, or a reserve that holds its own part.
    """
    network, bursts = routes.network, traffic.fullest
    failure = 1 - 1 / costs.attempts(network, bursts, tuning.data, tuning.ack)
    given_up = np.zeros(network.count)
    np.maximum.at(given_up, routes.tx, (1 - (1 - failure**MAX_FAILURES) ** bursts.exchanges) * (routes.share > 0))
    spare = _spare_slotframes(given_up)
    own_bytes = own_records(network, slotframe_s)[2]
    needed_bytes: Floats = np.minimum((1 + spare) * traffic.peak_bytes, spare * own_bytes / _RESERVED_SHARE)
    return needed_bytes


def _spare_slotframes(given_up: Floats) -> Floats:
    """The backlog that a queue must hold, in slotframes of its load, if a slot is given up with this chance.

    Each such slot leaves any share of its burst behind. So on average a run of n overflows a room of k by at most
    (n − k)^(n + 1) / (n + 1)!.
    """
    excess = (_OVERFLOW_SHARE * _FACTORIALS / np.maximum(given_up, 1e-12) ** _RUNS) ** (1 / (_RUNS + 1))
    spare: Floats = np.maximum((_RUNS - excess).max(axis=0), 0)
    return spare
