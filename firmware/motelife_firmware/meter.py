"""The node's own estimate of the charge that it has used, from time in each state and the schedule's currents."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_protocol.schedule import Schedule

_PAS_PER_MAS = 1_000_000_000


class Meter:
    def __init__(self) -> None:
        self.schedule: Schedule | None = None
        self.used_pas = 0  # microseconds times microamps
        self.predicted_pas = 0
        self.uptime_us = 0

    def add(self, duration_us: int, current_ua: int) -> None:
        self.used_pas += duration_us * current_ua

    def add_listening(self, duration_us: int) -> None:
        if self.schedule:
            self.used_pas += duration_us * self.schedule.rx_ua

    def add_time(self, awake_us: int, asleep_us: int) -> None:
        self.uptime_us += awake_us + asleep_us
        schedule = self.schedule
        if schedule:
            self.used_pas += awake_us * schedule.awake_ua + asleep_us * schedule.sleep_ua
            self.predicted_pas += (awake_us + asleep_us) * schedule.predicted_ua

    def gauges(self) -> list[int]:
        return [self.uptime_us // 1_000_000, self.used_pas // _PAS_PER_MAS, self.predicted_pas // _PAS_PER_MAS]
