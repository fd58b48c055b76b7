"""A proven upper bound on the lifetime, and the energy prices that prove it.

Give each node's drain a price λ ≥ 0. Whatever the plan, Σ λ·drain is at least what it would be if every byte took its
cheapest path and every node paid for one link, all at costs that no setting undercuts. A plan that lives T has
drain ≤ charge / T at every node, so T ≤ Σ λ·charge / that least sum. This holds for any λ: the ascent below only looks
for good prices, and can make the bound loose but never wrong.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from motelife.planning.real.energy import costs
from motelife.planning.real.network.arrays import Floats, Ints, Network
from motelife.planning.real.network.radio_settings import POWER_DBM, Settings
from motelife.planning.real.network.traffic import RECORD_ROOM_BYTES, own_records
from motelife.planning.real.routing.linear_model import (
    Links,
    distances,
    least_per_sender,
    level_index,
    priced,
    settings_by_level,
)
from motelife.planning.real.timetable.fitting import longest_slotframe_s
from motelife_protocol.timing import LEAF_BEACON_EVERY, MAX_BEACON_GAP_S

# The ascent's numbers are choices that trade its time against how tight the bound is. None can make the bound wrong.
_STAGES = 25  # each ends with an evaluation over all links, which is slow but is the only proof
_STAGES_PER_CHOICE = 5  # between two comparisons of the floors, each of which costs two such evaluations
_STEPS = 12  # in a stage; they are quick, as they use only a shortlist of links
_SHORTLISTED_LINKS = 6  # a node's cheapest that each stage adds; with fewer, the prices fit the shortlist only
_STRIDES = (0.6, 0.006)  # in the logarithm of a price: long at the first step to travel, short at the last to settle
_MOMENTUM_WEIGHT = 0.3  # of the newest gradient in their running mean; less is steadier, but turns later
_SQUARE_WEIGHT = 0.1  # of the newest squared gradient in the running mean that scales a node's steps
_LEAST_SPREAD = 0.02  # added to that scale, so that a node whose gradient is near zero takes short steps
_LEAST_PRICE = 1e-6  # of the highest; steps multiply, so a price that fell to zero could never rise again
_USEFUL_FLOW_SHARE = 0.1  # of its sender's own flow, for a link to be offered to the search; less offers more links


@dataclass(frozen=True)
class Bound:
    """The upper bound, with what the search and the advice take from its proof."""

    most: float  # seconds that no plan outlives
    prices: Floats  # per mA; weighted by the nodes' usable charge, they add up to 1
    useful: Ints  # the links that carry flow in the relaxation


@dataclass(frozen=True)
class _Floor:
    """Lower bounds on every node's steady drain and every link's costs, which hold for any plan."""

    network: Network
    links: Links
    supply: Floats
    steady_ma: Floats


@dataclass(frozen=True)
class _Response:
    """The cheapest routing at some prices."""

    most: float  # seconds: the bound that these prices give
    own_costs: Floats  # by link: of sending the node's own flow that way, and paying for the link
    relayed_costs: Floats  # by link: of each relayed byte


def lifetime_bound(network: Network, tx: Ints, rx: Ints, should_stop: Callable[[], bool]) -> Bound:
    """The lowest bound that the ascent finds. `tx` and `rx` are all usable links, in the order of their senders."""
    slotframe_s = longest_slotframe_s(network)
    floors = [_floor(network, tx, rx, slotframe_s, full_packets) for full_packets in (False, True)]
    ascent = _Ascent(network)
    prices, rows, useful, best = ascent.prices, tx[:0], tx[:0], Bound(np.inf, ascent.prices, tx[:0])
    for stage in range(_STAGES + 1):
        if stage % _STAGES_PER_CHOICE == 0:
            floor = min(floors, key=lambda each: _respond(each, prices).most)
        response = _respond(floor, prices)
        best = replace(best, useful=useful) if best.most < response.most else Bound(response.most, prices, useful)
        if stage == _STAGES or should_stop():
            break
        favoured = [
            least_per_sender(floor.links, each, _SHORTLISTED_LINKS)
            for each in (response.own_costs, response.relayed_costs)
        ]
        rows = np.unique(np.concatenate([rows, *favoured]))
        prices, flows = ascent.climb(replace(floor, links=floor.links.only(rows)))
        useful = rows[flows > _USEFUL_FLOW_SHARE * floor.supply[tx[rows]]]
    return best


class _Ascent:
    """Raises the price of each node that the cheapest routing wears out early, and lowers the others.

    Steps are in the logarithm and scaled by each node's recent gradients, since prices span many orders of magnitude.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.prices: Floats = network.on_battery / network.usable_mas / network.on_battery.sum()
        self._momentum, self._square = np.zeros(network.count), np.zeros(network.count)
        self._step = 0

    def climb(self, floor: _Floor) -> tuple[Floats, Floats]:
        """One stage. Returns its mean prices and flows, which are steadier than the last."""
        network, prices, flows = self.network, [], []
        for _ in range(_STEPS):
            self._step += 1
            response = _respond(floor, self.prices)
            drain_ma, flow = _routed(floor, response)
            gradient = (response.most * drain_ma / network.usable_mas - 1) * network.on_battery
            self._momentum += _MOMENTUM_WEIGHT * (gradient - self._momentum)
            self._square += _SQUARE_WEIGHT * (gradient**2 - self._square)
            spread = np.sqrt(self._square / (1 - (1 - _SQUARE_WEIGHT) ** self._step)) + _LEAST_SPREAD
            stride = _STRIDES[0] * (_STRIDES[1] / _STRIDES[0]) ** (self._step / (_STAGES * _STEPS))
            weights = self.prices * network.usable_mas * np.exp(stride * self._momentum / spread)
            weights = np.maximum(weights, _LEAST_PRICE * weights.max()) * network.on_battery
            self.prices = weights / weights.sum() / network.usable_mas
            prices.append(self.prices)
            flows.append(flow)
        return np.mean(prices, axis=0), np.mean(flows, axis=0)


def _respond(floor: _Floor, prices: Floats) -> _Response:
    links = floor.links
    fixed, per_flow = priced(links, prices)
    relayed = per_flow + distances(floor.network, links, per_flow)[links.rx]
    own = fixed + floor.supply[links.tx] * relayed
    least = prices @ floor.steady_ma + own[least_per_sender(links, own)].sum()
    return _Response(float(prices @ floor.network.usable_mas / least), own, relayed)


def _routed(floor: _Floor, response: _Response) -> tuple[Floats, Floats]:
    """Each node's drain and each link's flow under the cheapest routing."""
    links, count = floor.links, floor.network.count
    own, onward = least_per_sender(links, response.own_costs), least_per_sender(links, response.relayed_costs)
    flow, paid = np.zeros(len(links)), np.zeros(len(links))
    flow[own], paid[own] = floor.supply[links.tx[own]], 1.0
    moving = np.bincount(links.rx[own], flow[own], count)[links.tx[onward]]
    for _ in range(count):
        if not moving.any():
            break
        flow[onward] += moving
        moving = np.bincount(links.rx[onward], moving, count)[links.tx[onward]]
    sending_ma = np.bincount(links.tx, paid * links.tx_fixed + flow * links.tx_per_flow, count)
    receiving_ma = np.bincount(links.rx, paid * links.rx_fixed + flow * links.rx_per_flow, count)
    return floor.steady_ma + sending_ma + receiving_ma, flow


def _floor(network: Network, tx: Ints, rx: Ints, slotframe_s: float, full_packets: bool) -> _Floor:
    """The floor with each end's cost at its own cheapest setting, with no guard, no retry and no padding.

    A slot has at least one exchange, and at least as many as its bytes would need in full packets. Either fact gives a
    floor; `full_packets` selects the second.
    """
    record_bytes = own_records(network, slotframe_s)[2]
    options = settings_by_level(network, tuple(range(POWER_DBM.shape[1])))
    other = Settings(options.mcs[-1:, :1], options.step[-1:, :1], options.gain_db[-1:])

    def charges_nc(data: Settings, ack: Settings) -> Floats:
        """A slot's least charge as a line in its bytes, indexed [fixed or per byte, end, level].

        The line passes through one full packet, and through two if `full_packets`, or else through an empty one.
        """
        packets = 2.0 if full_packets else 0.0
        one, second = (
            np.array(costs.least_slot_charges_nc(network, count * RECORD_ROOM_BYTES, max(1.0, count), data, ack))
            for count in (1.0, packets)
        )
        per_packet = (second - one) / (packets - 1)
        least: Floats = np.array([one - per_packet, per_packet / RECORD_ROOM_BYTES]).min(axis=-1)
        return least

    by_link_nc = (
        charges_nc(options, other)[:, :, level_index(network, tx, rx)]
        + charges_nc(other, options)[:, :, level_index(network, rx, tx)]
        - charges_nc(other, other)
    )
    # A node wakes at least once in each longest sleep. If its readings and beacons are rarer than that, the missing
    # wakes are added to its steady drain. A slot could serve as one of them, so its slots then pay for no wake.
    beacons_per_s = 1 / (LEAF_BEACON_EVERY * MAX_BEACON_GAP_S)
    wakes_per_s = (1 / network.board.longest_sleep_s - network.readings_per_s - beacons_per_s).clip(0)
    wake_nc = costs.wake_nc(network) * (wakes_per_s > 0)
    steady_ma = costs.own_ma(network) + (costs.beacon_nc(network) * beacons_per_s + wakes_per_s * wake_nc) / 1e6
    fixed_ma = (by_link_nc[0] - [wake_nc[tx], wake_nc[rx]]).clip(0) / (1e6 * slotframe_s)
    links = Links(tx, rx, fixed_ma[0], fixed_ma[1], by_link_nc[1, 0] / 1e6, by_link_nc[1, 1] / 1e6)
    return _Floor(network, links, record_bytes / slotframe_s, steady_ma)
