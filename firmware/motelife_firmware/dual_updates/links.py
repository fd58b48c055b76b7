"""One transmission in one slot: its rate, the power that this needs, and what that power costs."""

from math import exp, expm1, log

from motelife_firmware.prices import clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

    from motelife_protocol.dual_updates import DualSchedule

# These keep every product of a few values finite and above zero in 32 bits.
TINY = 1e-18
HUGE = 1e18
MAX_RATE = 40.0

_CAP_MARGIN = 0.999  # the share of the power cap that a link aims for
_LEVEL_GROWTH = 10.0  # in one round, so that a single wrong report cannot call for full power


class Link:
    def __init__(self, schedule: "DualSchedule", index: int) -> None:
        self.index = index
        self.slot, self.peer, self.room, self.gain, self._planned_rate, self._planned_power = schedule.sends[index]
        self._victims = [(victim, gain) for send, victim, gain in schedule.victims if send == index]
        self._shannon = schedule.shannon
        self._max_power = schedule.max_power
        self.shares_slot = bool(self._victims)
        self.cap_price = 0.0  # the multiplier of the power cap, per nat
        self.rate = self.power = 0.0
        self.level = self.unit_power = 1.0
        self.hear(1.0)
        self.set_rate(0.0)

    def hear(self, level: float) -> None:
        """Take the noise and interference that the receiver measured. `unit_power` gives an SINR of 1 against it."""
        self.level = clamp(level, 1.0, min(_LEVEL_GROWTH * self.level, HUGE))
        self.unit_power = clamp(self.level / self.gain, TINY, HUGE)

    def set_rate(self, rate: float) -> None:
        """Set the rate and the power that it needs. Prices act only through this, so none can break the power cap."""
        self.rate = clamp(rate, 0.0, MAX_RATE)
        sinr = expm1(self.rate) if self._shannon else exp(self.rate)
        self.power = clamp(sinr * self.unit_power, 0.0, self._max_power)

    def follow_plan(self) -> None:
        self.rate, self.power = self._planned_rate, self._planned_power

    def power_slope(self) -> float:
        """dP/dr, which has the same form under both rate laws."""
        return clamp(exp(min(self.rate, MAX_RATE)) * self.unit_power, TINY, HUGE)

    def capped_rate(self) -> float:
        """The rate that the power cap allows, with a margin for rounding."""
        return log(clamp(self._shannon + _CAP_MARGIN * self._max_power / self.unit_power, TINY, HUGE))

    def power_price(self, own_price: float, interference_prices: "array[float]") -> float:
        """The cost of a unit of power: to this node's battery, and to the links that it interferes with."""
        for victim, gain in self._victims:
            own_price += interference_prices[victim] * gain
        return clamp(own_price, TINY, HUGE)

    def interference_price(self, power_price: float) -> float:
        """What a unit more of interference at the receiver costs this link."""
        capped_price = power_price + self.cap_price / (self._max_power + self._shannon * self.unit_power)
        return clamp(capped_price * self.power / self.level, 0.0, HUGE)
