"""The paper's update (Section V): minimise the Lagrangian at fixed prices, then step along the subgradient."""

from math import log

from motelife_firmware.dual_updates.links import HUGE, TINY
from motelife_firmware.prices import clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.dual_updates.exchange import Exchange
    from motelife_firmware.dual_updates.links import Link
    from motelife_protocol.dual_updates import DualSchedule

# The paper asks only that the steps shrink and have no finite sum. Here step k is these over 1 + k / _HALVING_STEPS.
_ENERGY_STEP = 0.03
_FLOW_STEP = 0.3
_HALVING_STEPS = 200
_PRICE_FLOOR = 0.5  # of the mean λ: near λ = 0 power is free, and the least step in ν moves the rates far


class SubgradientUpdate:
    """The paper's step. Drains are shares of a battery, so λ here is the paper's λ·N·E and q* is Σ λ / 2."""

    def __init__(self, schedule: "DualSchedule", links: "list[Link]", exchange: "Exchange") -> None:
        self._schedule, self._links, self._exchange = schedule, links, exchange
        self.energy_price = 1 / schedule.node_count if schedule.depth else 0.0  # λ
        self.flow_price = 0.0  # ν, with the sign that makes data flow downhill
        self._drain = self._surplus = 0.0

    def report(self, drain: float, surplus: float) -> None:
        self._drain, self._surplus = drain, surplus
        self._exchange.send_up([self.energy_price, 0.0, 0.0, 0.0])

    def step_prices(self, round_number: int) -> None:
        """Step λ and ν. Each subgradient is bounded and scaled by q, so one step size serves any unit of power."""
        schedule, exchange = self._schedule, self._exchange
        steps, inner_round = divmod(round_number, schedule.inner_rounds)
        if schedule.depth and exchange.heard_parent and not inner_round:
            q = clamp(exchange.totals[0] / 2, TINY, HUGE)
            size = 1 / (1 + steps / _HALVING_STEPS)
            energy_step = _ENERGY_STEP * size * clamp(self._drain - q, -q, q)
            floor = _PRICE_FLOOR * 2 * q / schedule.node_count
            self.energy_price = clamp(self.energy_price + energy_step, floor, HUGE)
            surplus = clamp(self._surplus / (len(self._links) + len(exchange.levels)), -1.0, 1.0)
            flow_step = _FLOW_STEP * size * surplus * q * q / schedule.rate_unit
            self.flow_price = clamp(self.flow_price + flow_step, -HUGE, HUGE)
        exchange.send_down(0.0, self.flow_price)

    def step_rates(self) -> None:
        """A link alone in its slot has its minimum in closed form. Links that share one approach theirs together."""
        exchange = self._exchange
        for link in self._links:
            power_price = link.power_price(
                self.energy_price * self._schedule.drain_per_power, exchange.interference_prices
            )
            worth = self.flow_price - exchange.peer_prices[link.peer]
            best = log(clamp(worth / power_price / link.unit_power, 1.0, HUGE))
            rate = link.rate + clamp((best - link.rate) / 2, -1.0, 1.0) if link.shares_slot else best
            capped_rate = link.capped_rate()
            link.set_rate(min(rate, capped_rate))
            link.cap_price = max(0.0, worth - power_price * link.power_slope()) if rate > capped_rate else 0.0
            exchange.interference_prices[link.index] = link.interference_price(power_price)
