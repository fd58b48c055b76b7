"""Watches the air, and checks every packet against the plan: its time, its channel, its power and its rate."""

import math
from bisect import bisect
from collections import Counter, defaultdict, deque
from operator import attrgetter

from motelife.emulator.hardware.radio.medium import Transmission
from motelife.emulator.real.site import Site
from motelife.emulator.real.slotframe_phases import Phases
from motelife.model.real_plan import RealPlan, RealTransmission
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
        self.wrong_settings: dict[str, str] = {}  # by node, its first wrong setting
        self.wrong_setting_count = 0
        self.adapted: dict[tuple[str, str], tuple[Setting, Setting]] = {}  # planned and latest, where they differ
        self.most_airtime_us: dict[str, float] = defaultdict(float)  # in any hour
        self.worst_guard_share = 0.0  # how far into its window's guards any data packet has reached
        self._plan = plan
        self._has_fixed_rates = not plan.scenario.radio.phy.mcs_in_header  # so a link adapts only its power
        self._first_start_us, self._last_end_us = math.inf, 0.0
        self._ids = site.scenario.ids
        self._boards = site.boards
        self._phases = Phases(plan.frame_us, max(node.depth for node in plan.nodes.values()))
        self._parents: dict[str, list[str]] = defaultdict(list)
        self._seen: set[tuple[str, str]] = set()
        self._last_hour: dict[str, deque[tuple[float, float]]] = defaultdict(deque)
        self._last_hour_us: dict[str, float] = defaultdict(float)
        self._windows: dict[tuple[str, int], list[RealTransmission]] = defaultdict(list)  # by their starts
        for sent in sorted(plan.transmissions, key=_START_US):
            self._windows[sent.tx, packets.DATA].append(sent)
            self._windows[sent.rx, packets.ACK].append(sent)
            self._parents[sent.tx] += [sent.rx] * (not sent.extra)
        site.medium.observers.append(self._observe)

    def next_slotframe_start_s(self, after_s: float) -> float:
        """When the next slotframe starts, or `after_s` if the sink has sent no beacon yet."""
        return self._phases.next_start_us(1e6 * after_s) / 1e6

    def _observe(self, packet: Transmission) -> None:
        name, kind = self._ids[packet.sender], packet.data[0]
        self._count_airtime(name, packet)
        radio = self._plan.scenario.radio
        if kind == packets.BEACON and packet.frequency_khz != radio.frequency_khz(radio.channel):
            self._note_wrong(name, f"a beacon on {packet.frequency_khz:,} kHz, which is not the home channel")
        if kind == packets.BEACON and self._has_fixed_rates and packet.mcs != self._plan.beacon_mcs:
            planned = radio.rate_name(self._plan.beacon_mcs)
            self._note_wrong(name, f"a beacon with {self._rate_name(packet)}, where the plan has {planned}")
        if packet.power_dbm > radio.limit_dbm + _ROUNDING_DB:
            self._note_wrong(name, f"{packet.power_dbm:g} dBm, above {radio.power_rule}")
        elif kind == packets.BEACON and name == self._plan.scenario.sink:
            self._phases.hear_sink(self._boards[name].crystal, packet)
        elif kind == packets.BEACON:
            self._phases.hear_node(name, self._boards[name].crystal, packet)
        elif kind in (packets.DATA, packets.ACK):
            if window := self._window_of(name, kind, packet):
                self._check_setting(window, kind, packet)
            else:
                self.outside_slots[name] += 1
                if kind == packets.DATA:
                    data = packets.Data()
                    data.read(packet.data)
                    self.readings_outside_slots += data.records

    def _window_of(self, name: str, kind: int, packet: Transmission) -> RealTransmission | None:
        """The planned window that holds this packet, if any. It notes a packet that is not on that window's channel."""
        windows, radio, mistuned = self._windows[name, kind], self._plan.scenario.radio, None
        for parent in self._parents[name] if kind == packets.DATA else (name,):
            for slotframe, start_us in self._phases.places(parent, packet.start_us):
                end_us = start_us + packet.end_us - packet.start_us
                if started := bisect(windows, start_us, key=_START_US):
                    window = windows[started - 1]
                    room_us = min(start_us - window.start_us, window.start_us + window.length_us - end_us)
                    if room_us >= 0 and window.rx == parent:
                        channels = window.sequence(radio)
                        channel = channels[int(slotframe) % len(channels)]
                        if packet.frequency_khz == radio.frequency_khz(channel):
                            self.worst_guard_share = max(self.worst_guard_share, 1 - room_us / window.guard_us)
                            return window
                        mistuned = mistuned or (window, channel)
        if mistuned:
            self._note_wrong(name, f"on {packet.frequency_khz:,} kHz, where the plan has channel {mistuned[1]}")
        return mistuned[0] if mistuned else None

    def _check_setting(self, link: RealTransmission, kind: int, packet: Transmission) -> None:
        """A link may adapt within its limit: data after its first packet, and an ACK only if it has the BOOST field."""
        if kind == packets.DATA:
            ends, planned, limit_dbm = (link.tx, link.rx), (link.mcs, link.power_dbm), link.max_power_dbm
            may_adapt = ends in self._seen
        else:
            ends, planned, limit_dbm = (link.rx, link.tx), (link.ack_mcs, link.ack_power_dbm), link.max_ack_power_dbm
            may_adapt = packets.BOOST in packets.read_fields(packet.data[_ACK_FIELDS])
        may_adapt = may_adapt and (packet.mcs == planned[0] or not self._has_fixed_rates)
        if packet.mcs == planned[0] and abs(packet.power_dbm - planned[1]) <= _ROUNDING_DB:
            self.adapted.pop(ends, None)
        elif may_adapt and packet.power_dbm <= limit_dbm + _ROUNDING_DB:
            self.adapted[ends] = planned, (packet.mcs, packet.power_dbm)
        else:
            sent = f"{self._rate_name(packet)} at {packet.power_dbm:g} dBm to node {ends[1]}"
            planned_rate = self._plan.scenario.radio.rate_name(planned[0])
            self._note_wrong(ends[0], f"{sent}, where the plan has {planned_rate} at {planned[1]:g} dBm")
        self._seen.add(ends)

    def _rate_name(self, packet: Transmission) -> str:
        return packet.modulation.rate_name or self._plan.scenario.radio.rate_name(packet.mcs)

    def _note_wrong(self, name: str, what: str) -> None:
        self.wrong_setting_count += 1
        self.wrong_settings.setdefault(name, what)

    def _count_airtime(self, name: str, packet: Transmission) -> None:
        self._first_start_us, self._last_end_us = min(self._first_start_us, packet.start_us), packet.end_us
        last_hour = self._last_hour[name]
        last_hour.append((packet.end_us, packet.end_us - packet.start_us))
        total_us = self._last_hour_us[name] + last_hour[-1][1]
        while last_hour[0][0] < packet.end_us - _HOUR_US:
            total_us -= last_hour.popleft()[1]
        self._last_hour_us[name] = total_us
        self.most_airtime_us[name] = max(self.most_airtime_us[name], total_us)

    @property
    def max_duty_cycle(self) -> float:
        """The largest share of an hour that a node sent for. A shorter run counts from its first packet to its last."""
        watched_us = min(_HOUR_US, max(self._last_end_us - self._first_start_us, self._plan.frame_us))
        return max(self.most_airtime_us.values(), default=0.0) / watched_us
