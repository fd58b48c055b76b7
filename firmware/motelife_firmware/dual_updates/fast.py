"""The fast update: a proximal primal-dual step. docs/dual-updates.md gives its equations."""

from math import expm1

from motelife_firmware.dual_updates.links import HUGE, TINY
from motelife_firmware.prices import clamp, excess_drain, next_energy_price

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.dual_updates.exchange import Exchange
    from motelife_firmware.dual_updates.links import Link
    from motelife_protocol.dual_updates import DualSchedule

_STIFFNESS = 6.0  # times the mean cost of a send: larger holds the rates back and moves the flow prices faster
_PRICE_FLOOR = 1e-4  # of all nodes together, which bounds the share of the lifetime that the floor can cost
_PRICE_OFFSET = 0.5  # of the mean λ. Steps in proportion to λ alone would take long to leave the floor.
_PRICE_REACH = 4.0  # times λ and its offset: the longest step
_LOOP_GAIN = 0.7  # a step of λ changes the node's own excess drain by at most this much in the next round
_PRICE_RANGE = 1e4  # flow prices stay within this many times the stiffness
_IDLE_SINR = 0.02  # added to each link's SINR in the cost of power, or the stiffness would be 0 at a cold start
_ANCHOR_PULL = 2.0  # how hard a rate is pulled to its recent mean: larger damps more, and converges more slowly
_ANCHOR_SPEED = 0.1  # one round's weight in that mean


class FastUpdate:
    def __init__(self, schedule: "DualSchedule", links: "list[Link]", exchange: "Exchange") -> None:
        self._schedule, self._links, self._exchange = schedule, links, exchange
        self.energy_price = 1 / schedule.node_count if schedule.depth else 0.0  # λ
        self._price_offset = _PRICE_OFFSET / schedule.node_count
        # ν is the sum of a part for this node alone, and a part for each tree edge between it and the sink.
        self._own_price = self._edge_price = self.flow_price = 0.0
        self._stiffness = 0.0
        self._response = 0.0  # how far the drain falls in one round for each unit that λ rises
        self._drain = self._excess = self._surplus = self._push = self._subtree_push = 0.0
        self._steady_cap_prices = [0.0] * len(links)
        self._anchors = [0.0] * len(links)

    def report(self, drain: float, surplus: float) -> None:
        """Send the sums up the tree. The push is the surplus extrapolated by one round, which damps the flows."""
        schedule = self._schedule
        self._drain, self._push, self._surplus = drain, 2 * surplus - self._surplus, surplus
        power = sum(link.power + _IDLE_SINR * schedule.rate_unit * link.unit_power for link in self._links)
        power_cost = (self.energy_price + self._price_offset) * schedule.drain_per_power * power
        sums = [self.energy_price, self.energy_price * drain, power_cost, self._push]
        self._subtree_push = self._exchange.send_up(sums)[-1]

    def step_prices(self, round_number: int) -> None:
        schedule, exchange = self._schedule, self._exchange
        price_sum, priced_drain, power_cost, parent_price = exchange.totals
        if exchange.heard_parent:
            self._set_stiffness(_STIFFNESS * power_cost / schedule.send_count / schedule.rate_unit / schedule.rate_unit)
        if exchange.heard_parent and schedule.depth:
            self._own_price = self._moved(self._own_price, self._push / (2 * (len(self._links) + len(exchange.levels))))
            self._edge_price = self._moved(self._edge_price, self._subtree_push / schedule.cut_weight)
            self._step_energy_price(price_sum, priced_drain)
        tree_price = parent_price + self._edge_price
        self.flow_price = tree_price + self._own_price
        exchange.send_down(tree_price, self.flow_price)

    def step_rates(self) -> None:
        exchange, drain_per_power = self._exchange, self._schedule.drain_per_power
        own_price = self.energy_price * drain_per_power
        response = 0.0
        for link in self._links:
            power_price = link.power_price(own_price, exchange.interference_prices)
            # Both ends' flow prices must be of this round: one round's change can exceed their difference.
            if exchange.heard_parent and not exchange.peer_ages[link.peer]:
                slope = drain_per_power * link.power_slope()
                curvature = self._step_rate(link, own_price, power_price)
                response += slope / curvature * slope if link.rate else 0.0
            exchange.interference_prices[link.index] = link.interference_price(power_price)
        # The response falls by at most 10% a round, because a link that has just gone idle may come back.
        self._response = clamp(response, 0.9 * self._response, HUGE)

    def _step_energy_price(self, price_sum: float, priced_drain: float) -> None:
        excess = excess_drain(self._drain * price_sum, priced_drain)
        safe_reach = _LOOP_GAIN * priced_drain / max(self._response, TINY)
        reach = clamp(safe_reach, 0.0, _PRICE_REACH * (self.energy_price + self._price_offset))
        floor = _PRICE_FLOOR / self._schedule.node_count
        self.energy_price = next_energy_price(self.energy_price, excess, self._excess, price_sum, floor, reach)
        self._excess = excess

    def _step_rate(self, link: "Link", own_price: float, power_price: float) -> float:
        """A Newton step on the link's part of the Lagrangian, held back by the stiffness. Returns its curvature."""
        cost = clamp(power_price * link.power_slope(), TINY, HUGE)
        firmness = self._stiffness + cost
        self._step_cap_price(link, firmness)
        gain = self.flow_price - self._exchange.peer_prices[link.peer] - cost - link.cap_price
        curvature = self._stiffness + firmness + (firmness + link.cap_price if link.cap_price else 0.0)
        limit = self._schedule.rate_unit
        if self._schedule.shannon and link.shares_slot:
            # Under this law interference makes the cost concave in places, most of all at a low SINR, and the rates
            # would oscillate. A pull towards their recent mean stops that, and is zero once they settle.
            shared_cost = cost * clamp(1 - own_price / power_price / link.level, 0.0, 1.0)
            pull = _ANCHOR_PULL * shared_cost / (expm1(link.rate) + _IDLE_SINR * limit)
            self._anchors[link.index] += _ANCHOR_SPEED * (link.rate - self._anchors[link.index])
            gain -= pull * (link.rate - self._anchors[link.index])
            curvature += pull
        link.set_rate(link.rate + clamp(gain / curvature, -limit, limit))
        return curvature

    def _step_cap_price(self, link: "Link", firmness: float) -> None:
        """The method of multipliers: a steady part that learns slowly, and a penalty on the present overshoot."""
        overshoot = clamp(link.rate - link.capped_rate(), -1.0, 1.0)
        steady = self._steady_cap_prices[link.index]
        # Below the cap it falls in proportion to itself, so that one huge value does not silence the link for good.
        steady = clamp(steady + 0.2 * overshoot * (firmness if overshoot > 0 else max(firmness, steady)), 0.0, HUGE)
        self._steady_cap_prices[link.index] = steady
        link.cap_price = clamp(steady + firmness * overshoot, 0.0, HUGE)

    def _set_stiffness(self, wanted: float) -> None:
        """The stiffness grows at most fourfold a round, so that one wrong total cannot move the flow prices far."""
        self._stiffness = clamp(wanted, TINY, min(4 * self._stiffness, HUGE) if self._stiffness else HUGE)

    def _moved(self, price: float, push: float) -> float:
        """A flow price after one step. Losses shorten it: they make the surplus noisy, and full steps would diverge."""
        bound = _PRICE_RANGE * self._stiffness
        return clamp(price + self._exchange.heard_share**4 * self._stiffness * clamp(push, -2.0, 2.0), -bound, bound)
