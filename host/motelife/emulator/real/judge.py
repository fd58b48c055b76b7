"""Watches the air, and holds every frame against the plan: its moment on the sink's clock, its power and its MCS."""

import math
from bisect import bisect
from collections import Counter, defaultdict, deque
from operator import attrgetter

from motelife.emulator.hardware.radio.medium import Transmission
from motelife.emulator.real.site import Site
from motelife.model.real_plan import RealPlan, RealTransmission, Window
from motelife_protocol.link import packets

_HOUR_US = 3.6e9
_ROUNDING_DB = 0.01
_START_US = attrgetter("start_us")
_ACK_FIELDS = slice(packets.ACK_END, -packets.TAG_BYTES)

Setting = tuple[int, float]  # MCS and dBm


class Judge:
    def __init__(self, site: Site, plan: RealPlan) -> None:
        self.outside_slots: Counter[str] = Counter()
        self.readings_outside_slots = 0
        self.wrong_settings: dict[str, str] = {}  # by node: what its first one was
        self.wrong_setting_count = 0
        self.adapted: dict[tuple[str, str], tuple[Setting, Setting]] = {}  # planned and latest, where they differ
        self.most_airtime_us: dict[str, float] = defaultdict(float)  # in any hour
        self.worst_guard_share = 0.0  # how far into its window's guards any data frame has reached
        self._plan = plan
        self._first_start_us, self._last_end_us = math.inf, 0.0
        self._ids = site.scenario.ids
        self._sink_crystal = site.boards[plan.scenario.sink].crystal
        self._frame_origins_us: dict[int, float] = {}  # on the sink's clock, by era
        self._seen: set[tuple[str, str]] = set()
        self._last_hour: dict[str, deque[tuple[float, float]]] = defaultdict(deque)
        self._last_hour_us: dict[str, float] = defaultdict(float)
        self._windows: dict[tuple[str, int], list[Window]] = defaultdict(list)  # in the order of their starts
        for sent in sorted(plan.transmissions, key=_START_US):
            self._windows[sent.tx, packets.DATA].append(sent)
            self._windows[sent.rx, packets.ACK].append(sent)
        site.medium.observers.append(self._observe)

    def next_frame_start_s(self, after_s: float) -> float:
        """Before the sink has announced a frame, any moment will do."""
        if not self._frame_origins_us:
            return after_s
        origin_us = self._frame_origins_us[max(self._frame_origins_us)]
        wait_us = (origin_us - self._sink_crystal.reading_us(1e6 * after_s)) % self._plan.frame_us
        return after_s + wait_us / 1e6 / self._sink_crystal.rate(1e6 * after_s)

    def _observe(self, frame: Transmission) -> None:
        name, kind = self._ids[frame.sender], frame.data[0]
        self._count_airtime(name, frame)
        if frame.power_dbm > self._plan.scenario.radio.max_power_dbm + _ROUNDING_DB:
            self._note_wrong(name, f"{frame.power_dbm:g} dBm, above radio.max_power_dbm")
        elif kind == packets.BEACON and name == self._plan.scenario.sink:
            self._learn_frame_origin(frame)
        elif kind in (packets.DATA, packets.ACK):
            window = self._window_of(name, kind, frame)
            if isinstance(window, RealTransmission):
                self._check_setting(window, kind, frame)
            else:
                self.outside_slots[name] += 1
                if kind == packets.DATA:
                    data = packets.Data()
                    data.read(frame.data)
                    self.readings_outside_slots += data.records

    def _learn_frame_origin(self, frame: Transmission) -> None:
        """The sink says once where its frames start. From then on only its crystal counts."""
        beacon = packets.Beacon()
        beacon.read(frame.data)
        self._frame_origins_us.setdefault(beacon.era, self._sink_crystal.reading_us(frame.end_us) - beacon.offset_us)

    def _window_of(self, name: str, kind: int, frame: Transmission) -> Window | None:
        """A sink that reboots starts its frames anew, and nodes keep to the old ones until they miss it."""
        sink_us = self._sink_crystal.reading_us(frame.start_us)
        for era in reversed(self._frame_origins_us):
            start_us = (sink_us - self._frame_origins_us[era]) % self._plan.frame_us
            end_us = start_us + frame.end_us - frame.start_us
            windows = self._windows[name, kind]
            if started := bisect(windows, start_us, key=_START_US):
                window = windows[started - 1]
                room_us = min(start_us - window.start_us, window.start_us + window.length_us - end_us)
                if room_us >= 0:
                    self.worst_guard_share = max(self.worst_guard_share, 1 - room_us / window.guard_us)
                    return window
        return None

    def _check_setting(self, link: RealTransmission, kind: int, frame: Transmission) -> None:
        """A link may adapt within its limit, but not before it has sent a frame, and an answer only when asked to."""
        if kind == packets.DATA:
            ends, planned, limit_dbm = (link.tx, link.rx), (link.mcs, link.power_dbm), link.max_power_dbm
            may_adapt = ends in self._seen
        else:
            ends, planned, limit_dbm = (link.rx, link.tx), (link.ack_mcs, link.ack_power_dbm), link.max_ack_power_dbm
            may_adapt = packets.BOOST in packets.read_fields(frame.data[_ACK_FIELDS])
        if frame.mcs == planned[0] and abs(frame.power_dbm - planned[1]) <= _ROUNDING_DB:
            self.adapted.pop(ends, None)
        elif may_adapt and frame.power_dbm <= limit_dbm + _ROUNDING_DB:
            self.adapted[ends] = planned, (frame.mcs, frame.power_dbm)
        else:
            sent = f"MCS {frame.mcs} at {frame.power_dbm:g} dBm to node {ends[1]}"
            self._note_wrong(ends[0], f"{sent}, where the plan has MCS {planned[0]} at {planned[1]:g} dBm")
        self._seen.add(ends)

    def _note_wrong(self, name: str, what: str) -> None:
        self.wrong_setting_count += 1
        self.wrong_settings.setdefault(name, what)

    def _count_airtime(self, name: str, frame: Transmission) -> None:
        self._first_start_us, self._last_end_us = min(self._first_start_us, frame.start_us), frame.end_us
        last_hour = self._last_hour[name]
        last_hour.append((frame.end_us, frame.end_us - frame.start_us))
        total_us = self._last_hour_us[name] + last_hour[-1][1]
        while last_hour[0][0] < frame.end_us - _HOUR_US:
            total_us -= last_hour.popleft()[1]
        self._last_hour_us[name] = total_us
        self.most_airtime_us[name] = max(self.most_airtime_us[name], total_us)

    @property
    def max_duty_cycle(self) -> float:
        """A run of less than an hour counts as if it went on alike, from the first packet to the last."""
        watched_us = min(_HOUR_US, max(self._last_end_us - self._first_start_us, self._plan.frame_us))
        return max(self.most_airtime_us.values(), default=0.0) / watched_us
