"""A node's battery: what has been drawn from it, by cause, and what is left."""

import math
from collections import defaultdict
from random import Random

from motelife.emulator.hardware import cells
from motelife.model.figures import BATTERY_NOISE_V, Board
from motelife.model.scenario import RealDefaults

NC_PER_MAH = 3.6e9
_HOURS_PER_YEAR = 365.25 * 24


class Battery:
    """Charges are in nanocoulombs: mA × µs. Until `fit` is called the node is on the bench, and never runs out."""

    def __init__(self, profile: Board, own: RealDefaults, radio_ma: float = 0.0) -> None:
        """`radio_ma` flows all the time, as the board's sleep current does."""
        self.usable_nc = NC_PER_MAH * own.battery_mah * own.usable_fraction
        self.temperature_c = cells.ROOM_C
        self.drawn_nc: defaultdict[str, float] = defaultdict(float)  # above the steady currents
        self.lost_nc = (1 - own.charge_left) * self.usable_nc  # before the run, or to faults
        self._profile, self._chemistry = profile, own.chemistry
        self_discharge_ma = own.battery_mah * own.self_discharge_per_year / _HOURS_PER_YEAR
        self._steady_ma = {"sleep": profile.sleep_ma + radio_ma, "self-discharge": self_discharge_ma}
        self._total_steady_ma = sum(self._steady_ma.values())
        self._total_nc = 0.0
        self._empty_at_nc = math.inf
        self._disconnected_us: float | None = None

    def draw(self, cause: str, charge_nc: float) -> None:
        self.drawn_nc[cause] += charge_nc
        self._total_nc += charge_nc

    def by_cause_nc(self, now_us: float) -> dict[str, float]:
        steady_nc = {cause: ma * now_us for cause, ma in self._steady_ma.items() if ma}
        return {cause: steady_nc.get(cause, 0.0) + self.drawn_nc.get(cause, 0.0) for cause in steady_nc | self.drawn_nc}

    def left_nc(self, now_us: float) -> float:
        return self._empty_at_nc - self._total_nc - self._total_steady_ma * now_us

    def fit(self, now_us: float) -> None:
        """Put in the battery that the scenario describes."""
        self._empty_at_nc = self._total_nc + self._total_steady_ma * now_us + self.usable_nc - self.lost_nc

    def renew(self, now_us: float) -> None:
        """Put in a full one of the same kind, while the board is off."""
        self.connect(now_us)
        self.lost_nc = 0.0
        self.fit(now_us)
        self.disconnect(now_us)

    def disconnect(self, now_us: float) -> None:
        if self._disconnected_us is None:
            self._disconnected_us = now_us

    def connect(self, now_us: float) -> None:
        """A board without power has drawn no sleep current, so that is given back."""
        if self._disconnected_us is not None:
            self.draw("sleep", -self._steady_ma["sleep"] * max(0.0, now_us - self._disconnected_us))
        self._disconnected_us = None

    def shrink(self, share: float, now_us: float) -> None:
        """Leave only this share of what is left."""
        if self._empty_at_nc < math.inf:
            lost_nc = (1 - share) * max(0.0, self.left_nc(now_us))
            self._empty_at_nc -= lost_nc
            self.lost_nc += lost_nc

    def read_mv(self, now_us: float, chance: Random) -> int:
        left = min(1.0, self.left_nc(now_us) / self.usable_nc)
        voltage_mv = cells.voltage_mv(self._chemistry, self._profile, left, self.temperature_c)
        return round(voltage_mv + chance.gauss(0, 1000 * BATTERY_NOISE_V))
