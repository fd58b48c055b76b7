"""A board's crystal: a fixed error, and a slow wander as from the day's temperature."""

import math
from random import Random

from motelife.model.figures import Board

TICKS_PERIOD = 1 << 30

_HOUR_US = 3.6e9


class Crystal:
    def __init__(self, profile: Board, chance: Random) -> None:
        swing_ppm = min(profile.clock_wander_ppm_per_hour / 2, profile.clock_ppm / 2)
        self._rate = 1 + 1e-6 * chance.uniform(-1, 1) * (profile.clock_ppm - swing_ppm)
        self._swing = 1e-6 * swing_ppm
        # The steepest slope of the error is then the profile's wander.
        self._radians_per_us = (profile.clock_wander_ppm_per_hour / swing_ppm if swing_ppm else 1.0) / _HOUR_US
        self._wander_us = self._swing / self._radians_per_us
        self._phase = chance.uniform(0, math.tau)
        self._start_us = chance.uniform(1, 2) * TICKS_PERIOD  # so that ticks wrap at any moment of a run

    def reading_us(self, true_us: float) -> float:
        wander_us = self._wander_us * math.sin(self._radians_per_us * true_us + self._phase)
        return self._start_us + self._rate * true_us + wander_us

    def rate(self, true_us: float) -> float:
        return self._rate + self._swing * math.cos(self._radians_per_us * true_us + self._phase)
