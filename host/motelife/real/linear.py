"""Every usable link's cost as a fixed drain plus a drain per byte: the form in which routes are chosen."""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from motelife.real import costs
from motelife.real.guards import guard_us
from motelife.real.network import ROUNDING_DB, Floats, Ints, Network
from motelife.real.settings import Settings, alternatives
from motelife.real.traffic import RECORD_ROOM_BYTES, Bursts, own_records
from motelife.real.tuning import Style, steady_ma

_LEVELS_PER_DB = 4  # powers are quarters of a dB, so links in one such band need the same settings
_LEAST_LEVEL_DB, _MOST_LEVEL_DB = -125, -60  # gain less fade margin
_TYPICAL_DEPTH = 3


@dataclass(frozen=True)
class Links:
    """Drains are in mA, and flows in bytes of records a second. A pair may appear once for each way to tune it."""

    tx: Ints
    rx: Ints
    tx_fixed: Floats
    rx_fixed: Floats
    tx_per_flow: Floats
    rx_per_flow: Floats
    airtime_per_flow: Floats  # the sender's share of time on the air

    def __len__(self) -> int:
        return len(self.tx)

    def only(self, rows: Ints) -> "Links":
        return Links(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True)
class Problem:
    """Send every node's `supply` to the sink so that the largest wear, drain × `wear_per_ma`, is least."""

    network: Network
    frame_s: float
    links: Links
    supply: Floats
    steady_ma: Floats
    wear_per_ma: Floats  # zero for the sink

    def only(self, rows: Ints) -> "Problem":
        return replace(self, links=self.links.only(rows))


def joined(parts: list[Links]) -> Links:
    return Links(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Links)))


def level_index(network: Network, tx: Ints, rx: Ints, headroom_db: Floats | float = 0.0) -> Ints:
    level_db = network.gains_db[tx, rx] - network.margin_db - headroom_db + ROUNDING_DB
    index: Ints = np.floor(_LEVELS_PER_DB * (level_db.clip(_LEAST_LEVEL_DB, _MOST_LEVEL_DB) - _LEAST_LEVEL_DB)).astype(
        int
    )
    return index


def settings_by_level(network: Network, extra_steps: tuple[int, ...]) -> Settings:
    gain_db = np.arange(_LEVELS_PER_DB * _LEAST_LEVEL_DB, _LEVELS_PER_DB * _MOST_LEVEL_DB + 1) / _LEVELS_PER_DB
    return alternatives(network, gain_db + network.margin_db, np.zeros(len(gain_db)), extra_steps)


def planning_problem(
    network: Network, tx: Ints, rx: Ints, frame_s: float, style: Style, sender_weight: float = 0.5
) -> Problem:
    """Links are tuned for this mix of the two ends' charge; those to the sink for the sender's alone."""
    records, record_bytes = own_records(network, frame_s)
    size = record_bytes.sum() / records.sum()
    # A line through the staircase of exchanges: a node's own burst, and that with a few full radio frames more.
    small_bytes = float(np.median(record_bytes[network.on_battery]))
    large_bytes = small_bytes + float(np.clip(4 * small_bytes, 200, 4 * RECORD_ROOM_BYTES))
    bursts = [
        Bursts(np.array(each / size), np.array(each), np.array(max(1.0, 0.5 + each / (RECORD_ROOM_BYTES - size))))
        for each in (small_bytes, large_bytes)
    ]
    guard = guard_us(network.board, np.array(_TYPICAL_DEPTH), frame_s, 0.0)
    headroom_db = style.headroom_of(network, rx)
    forward, backward = level_index(network, tx, rx, headroom_db), level_index(network, rx, tx, headroom_db)

    options = settings_by_level(network, (0,) if style.headroom_db else (0, 1, 2, 3, 5, 8))
    strong = Settings(options.mcs[-1:, 5:6], options.step[-1:, 5:6], options.gain_db[-1:])
    both_strong = np.array([costs.link_charges_nc(network, burst, strong, strong, guard) for burst in bursts])
    # [burst, end, level, alternative]. The two directions' charges add up, but for retries that are rare.
    as_data = np.array([costs.link_charges_nc(network, burst, options, strong, guard) for burst in bursts])
    as_ack = np.array([costs.link_charges_nc(network, burst, strong, options, guard) for burst in bursts]) - both_strong

    levels = np.arange(len(options.mcs))
    slower = style.fastest * 1e30 * (options.mcs < options.mcs.max(axis=1, keepdims=True))
    charges_nc, mcs = np.zeros((2, 2, len(tx))), np.zeros(len(tx), dtype=np.intp)
    for rows, weight in ((rx != network.sink, sender_weight), (rx == network.sink, 1.0)):
        for table, index in ((as_ack, backward[rows]), (as_data, forward[rows])):
            choice = (np.tensordot([weight, 1 - weight], table.sum(axis=0), 1) + slower).argmin(axis=1)
            charges_nc[:, :, rows] += table[:, :, levels, choice][:, :, index]
            mcs[rows] = options.mcs[levels, choice][index]
    per_flow = (charges_nc[1] - charges_nc[0]) / (large_bytes - small_bytes) / 1e6
    fixed = (charges_nc[0] / 1e6 - per_flow * small_bytes).clip(0) / frame_s
    airtime = costs.airtime_us(mcs, float(RECORD_ROOM_BYTES)) / (RECORD_ROOM_BYTES - size) / 1e6
    links = Links(tx, rx, fixed[0], fixed[1], per_flow[0], per_flow[1], airtime)
    wear_per_ma = network.on_battery / network.usable_mas
    return Problem(network, frame_s, links, record_bytes / frame_s, steady_ma(network, frame_s), wear_per_ma)


def priced(links: Links, prices: Floats) -> tuple[Floats, Floats]:
    """Each link's fixed cost and cost per flow, when each node's mA has a price."""
    at_tx, at_rx = prices[links.tx], prices[links.rx]
    return at_tx * links.tx_fixed + at_rx * links.rx_fixed, at_tx * links.tx_per_flow + at_rx * links.rx_per_flow


def distances(network: Network, links: Links, lengths: Floats) -> Floats:
    """From each node to the sink. The links must be distinct pairs."""
    graph = csr_array((lengths, (links.rx, links.tx)), shape=(network.count, network.count))
    result: Floats = dijkstra(graph, indices=network.sink)
    return result


def least_per_sender(links: Links, values: Floats, count: int = 1) -> Ints:
    """The rows of each sender's `count` smallest values, in the order of the senders."""
    order = np.lexsort((values, links.tx))
    senders = links.tx[order]
    rows: Ints = order[np.arange(len(order)) - np.searchsorted(senders, senders) < count]
    return rows


def shortest_path_tree(network: Network, links: Links, lengths: Floats) -> Ints:
    """Rows of `links`, one for each node but the sink. Lengths must be positive."""
    return least_per_sender(links, lengths + distances(network, links, lengths)[links.rx])
