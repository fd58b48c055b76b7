"""The fast update: a proximal primal-dual step. docs/dual-updates.md gives its equations."""

from motelife_firmware.duals.links import HUGE, TINY
from motelife_firmware.prices import clamp, excess_drain, next_energy_price

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.duals.exchange import Exchange
    from motelife_firmware.duals.links import Link
    from motelife_protocol.dual_messages import DualSchedule

_STIFFNESS = 0.3  # ρ: larger holds the rates back and moves the flow prices faster
_PRICE_FLOOR = 1e-4  # of all nodes together, which bounds the share of the lifetime that the floor can cost
_IDLE_SINR = 0.01  # a link counts as this busy at least, or the stiffness would be 0 at a cold start
_PRICE_RANGE = 1e4  # flow prices stay within this many times the stiffness


class FastUpdate:
    def __init__(self, schedule: "DualSchedule", links: "list[Link]", exchange: "Exchange") -> None:
        self._schedule, self._links, self._exchange = schedule, links, exchange
        self._energy_price = 1 / schedule.node_count if schedule.depth else 0.0  # λ
        # ν is the sum of a part for this node alone, and a part for each tree edge between it and the sink.
        self._own_price = self._edge_price = self._flow_price = 0.0
        self._stiffness = 0.0
        self._drain = self._excess = self._surplus = self._push = self._subtree_push = 0.0
        self._power_cost = sum(self._cost(link, self._own_power_price()) for link in links)

    def report(self, drain: float, surplus: float) -> None:
        """Acting on the surplus that the next round would bring, not on this one's, is what damps the flows."""
        self._drain, self._push, self._surplus = drain, 2 * surplus - self._surplus, surplus
        sums = [self._energy_price, self._energy_price * drain, self._power_cost, self._push]
        self._subtree_push = self._exchange.send_up(sums)[-1]

    def step_prices(self, round_number: int) -> None:
        schedule, exchange = self._schedule, self._exchange
        price_sum, priced_drain, power_cost, parent_price = exchange.totals
        if exchange.parent_spoke:
            self._set_stiffness(_STIFFNESS * power_cost / schedule.rate_unit / schedule.rate_unit)
        if exchange.parent_spoke and schedule.depth:
            self._own_price = self._moved(self._own_price, self._push / (2 * (len(self._links) + len(exchange.levels))))
            self._edge_price = self._moved(self._edge_price, self._subtree_push / schedule.cut_weight)
            excess = excess_drain(self._drain * price_sum, priced_drain)
            floor = _PRICE_FLOOR / schedule.node_count
            self._energy_price = next_energy_price(self._energy_price, excess, self._excess, price_sum, floor)
            self._excess = excess
        tree_price = parent_price + self._edge_price
        self._flow_price = tree_price + self._own_price
        exchange.send_down(tree_price, self._flow_price)

    def step_rates(self) -> None:
        exchange, limit = self._exchange, self._schedule.rate_unit
        own_power_price = self._own_power_price()
        self._power_cost = 0.0
        for link in self._links:
            power_price = link.power_price(own_power_price, exchange.tolls)
            # Two flow prices of different rounds differ by more than the link is worth, so wait for a matching pair.
            if exchange.parent_spoke and not exchange.peer_ages[link.peer]:
                worth = self._flow_price - exchange.peer_prices[link.peer]
                link.set_rate(link.rate + clamp(self._rate_step(link, worth, power_price), -limit, limit))
            exchange.tolls[link.index] = link.toll(power_price)
            self._power_cost += self._cost(link, power_price + link.cap_price / link.power_slope())

    def _rate_step(self, link: "Link", worth: float, power_price: float) -> float:
        """A Newton step on the link's part of the Lagrangian, held back by the proximal term."""
        cost = power_price * link.power_slope()
        firmness = self._stiffness + cost
        overshoot = clamp(link.rate - link.capped_rate(), -1.0, 1.0)
        link.cap_price = clamp(link.cap_price + 0.5 * firmness * overshoot, 0.0, HUGE)
        curvature = self._stiffness + firmness + (firmness + link.cap_price if link.cap_price else 0.0)
        return (worth - cost - link.cap_price) / max(curvature, TINY)

    def _set_stiffness(self, wanted: float) -> None:
        """It grows by a bounded factor, so that one wild total cannot throw the flow prices far."""
        self._stiffness = clamp(wanted, TINY, min(4 * self._stiffness, HUGE) if self._stiffness else HUGE)

    def _moved(self, price: float, push: float) -> float:
        bound = _PRICE_RANGE * self._stiffness
        return clamp(price + self._stiffness * clamp(push, -2.0, 2.0), -bound, bound)

    def _own_power_price(self) -> float:
        return self._energy_price * self._schedule.drain_per_power

    def _cost(self, link: "Link", power_price: float) -> float:
        return power_price * (link.power + _IDLE_SINR * self._schedule.rate_unit * link.unit_power)
