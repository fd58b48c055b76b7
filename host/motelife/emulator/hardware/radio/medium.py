"""The air: who hears a packet, and whether it survives everything that overlaps it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from heapq import heappop, heappush
from random import Random
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from motelife.emulator.hardware.timeline import Timeline

_HEADER_BYTES = 8  # assumed: the header is as frail as this many bytes at the sturdiest MCS
_RESTART_DB = 12  # a packet this much stronger takes over a receiver that is set to allow it
_INAUDIBLE_DB = 7  # no header survives this far below the sensitivity
_FORGET_EVERY = 8  # packets


class Modulation:
    """What the air needs to know of a chip's mode. A receiver hears only its own; any other is noise to it."""

    def __init__(
        self,
        bandwidth_khz: int,
        noise_dbm: float,
        header_us: float,
        flag_us: float,
        sensitivity_dbm: Mapping[int, float],
        family: int = 0,
        family_harm_db: float = 0.0,
        rate_name: str = "",
    ) -> None:
        """A receiver notices a packet `flag_us` after its header. The sensitivities are by MCS.

        A signal of its own `family` does as much harm as noise that is `family_harm_db` stronger. One with a single
        rate has a `rate_name`, since no MCS may stand for it.
        """
        self.family, self.family_harm, self.rate_name = family, 10 ** (family_harm_db / 10), rate_name
        self.bandwidth_khz = bandwidth_khz
        self.header_us, self.header_seen_us = header_us, header_us + flag_us
        self.header_mcs = min(sensitivity_dbm)
        self.inaudible_dbm = sensitivity_dbm[self.header_mcs] - _INAUDIBLE_DB
        self.noise_mw: float = 10 ** (noise_dbm / 10)
        self.needed_sinr = {mcs: 10 ** ((dbm - noise_dbm) / 10) for mcs, dbm in sensitivity_dbm.items()}


@dataclass(slots=True, eq=False)
class Transmission:
    sender: int  # a row of the gain matrix
    start_us: float
    end_us: float
    frequency_khz: int
    modulation: Modulation
    power_dbm: float
    mcs: int
    data: bytes  # without the checksum
    cut_short: bool = False
    receivers: list["Receiver"] = field(default_factory=list)


class Receiver(Protocol):
    index: int
    frequency_khz: int
    modulation: Modulation
    hears_from_us: float  # the earliest start of a packet that it can still lock on to
    restarts: bool
    noise_factor: float  # its own noise, over the modulation's
    arriving: Transmission | None
    arriving_dbm: float

    def begin_packet(self, packet: Transmission, level_dbm: float) -> None: ...

    def end_packet(self, intact: bool, level_dbm: float) -> None: ...


@dataclass(frozen=True)
class ChannelState:
    """How one channel differs from the mean, by [sender, receiver]."""

    above_db: NDArray[np.float64]
    heard: NDArray[np.bool_]


class Medium:
    def __init__(self, timeline: Timeline, gains_db: NDArray[np.float64], fading_db: float, chance: Random) -> None:
        self.gains_db = gains_db
        self.heard: NDArray[np.bool_] | None = None  # other pairs only interfere
        self.channels: dict[int, ChannelState] = {}  # by kHz, where they differ
        self.jammed_khz: set[int] = set()  # no header is detected there
        self.listeners: dict[int, Receiver] = {}
        self.observers: list[Callable[[Transmission], None]] = []
        self.loss = 0.0  # the share of packets that are lost besides, whatever their level
        self.spoils: Callable[[Transmission], bool] | None = None  # picks packets to lose
        self._timeline = timeline
        self._fading_db = fading_db
        self.chance = chance
        self._recent: list[Transmission] = []
        self._most_recent = _FORGET_EVERY
        self._longest_header_us = 0.0
        self._due_us = [math.inf]  # a heap of the moments at which headers and packets end

    def quiet_until_us(self, receiver: Receiver) -> float:
        """Until then it cannot notice anything new: it needs a whole header, even of a packet yet to be sent."""
        header_seen_us = receiver.modulation.header_seen_us
        unsent_us = self._timeline.next_us() + header_seen_us
        anyone_us = unsent_us if unsent_us < self._due_us[0] else self._due_us[0]
        own_us = receiver.hears_from_us + header_seen_us
        return own_us if own_us > anyone_us else anyone_us

    def gain_db(self, sender: int, receiver: int, frequency_khz: int) -> float:
        channel = self.channels.get(frequency_khz)
        return self.gains_db.item(sender, receiver) + (channel.above_db.item(sender, receiver) if channel else 0.0)

    def _at(self, time_us: float, action: Callable[[Transmission], None], packet: Transmission) -> None:
        heappush(self._due_us, time_us)
        self._timeline.at(time_us, action, packet)

    def send(self, packet: Transmission) -> None:
        """A node's own time may be a little ahead of the timeline's, so the packet may start in the future."""
        if len(self._recent) >= self._most_recent:
            self._forget_packets()
        self._recent.append(packet)
        self._longest_header_us = max(self._longest_header_us, packet.modulation.header_seen_us)
        self._at(packet.start_us + packet.modulation.header_seen_us, self._begin, packet)
        for observe in self.observers:
            observe(packet)

    def _forget_packets(self) -> None:
        """Those that ended before the start of every packet whose fate is still open."""
        open_us = self._timeline.now_us - self._longest_header_us
        forgotten_us = min([open_us, *(other.start_us for other in self._recent if other.end_us >= open_us)])
        self._recent = [other for other in self._recent if other.end_us >= forgotten_us]
        self._most_recent = len(self._recent) + _FORGET_EVERY

    def _begin(self, packet: Transmission) -> None:
        heappop(self._due_us)
        chance, start_us, modulation = self.chance, packet.start_us, packet.modulation
        header_end_us = start_us + modulation.header_us
        if not self.listeners or packet.end_us < header_end_us or packet.frequency_khz in self.jammed_khz:
            return
        channel = self.channels.get(packet.frequency_khz)
        heard = channel.heard if channel else self.heard
        overlapping = self._overlapping(packet, header_end_us)
        header = (modulation.header_mcs, _HEADER_BYTES, start_us, header_end_us, overlapping)
        faintest_dbm = modulation.inaudible_dbm - 4 * self._fading_db
        for receiver in self.listeners.values():
            level_dbm = packet.power_dbm + self.gains_db.item(packet.sender, receiver.index)
            if channel:
                level_dbm += channel.above_db.item(packet.sender, receiver.index)
            if level_dbm < faintest_dbm or receiver.hears_from_us > start_us or receiver.modulation is not modulation:
                continue
            if heard is not None and not heard.item(packet.sender, receiver.index):
                continue
            level_dbm += chance.gauss(0, self._fading_db)
            if level_dbm < modulation.inaudible_dbm or receiver.frequency_khz != packet.frequency_khz:
                continue
            if receiver.arriving and not (receiver.restarts and level_dbm > receiver.arriving_dbm + _RESTART_DB):
                continue
            if self._survives(receiver, level_dbm, *header):
                receiver.begin_packet(packet, level_dbm)
                packet.receivers.append(receiver)
        if packet.receivers:
            self._at(max(packet.end_us, self._timeline.now_us), self._end, packet)

    def _end(self, packet: Transmission) -> None:
        heappop(self._due_us)
        modulation, overlapping = packet.modulation, self._overlapping(packet, packet.end_us)
        spoilt = packet.cut_short or (self.spoils is not None and self.spoils(packet))
        spoilt = spoilt or packet.frequency_khz in self.jammed_khz
        body = (packet.mcs, len(packet.data) + 2, packet.start_us + modulation.header_us, packet.end_us, overlapping)
        for receiver in packet.receivers:
            if receiver.arriving is packet:
                level_dbm = receiver.arriving_dbm
                intact = not spoilt and self._survives(receiver, level_dbm, *body)
                intact = intact and not (self.loss and self.chance.random() < self.loss)
                receiver.end_packet(intact, 10 * math.log10(10 ** (level_dbm / 10) + modulation.noise_mw))

    def _overlapping(self, packet: Transmission, until_us: float) -> list[Transmission]:
        start_us = packet.start_us
        return [
            other
            for other in self._recent
            if other.end_us > start_us
            and other.start_us < until_us
            and other is not packet
            and _share_within(other, packet.frequency_khz, packet.modulation) > 0
        ]

    def _survives(
        self,
        receiver: Receiver,
        level_dbm: float,
        mcs: int,
        length: int,
        start_us: float,
        end_us: float,
        overlapping: list[Transmission],
    ) -> bool:
        """L bytes at x dB above the sensitivity survive with the chance 0.9^(10^(−x/2) · L/250)."""
        bearable_mw = 10 ** (level_dbm / 10) / receiver.modulation.needed_sinr[mcs]
        frailty = (receiver.modulation.noise_mw * receiver.noise_factor / bearable_mw) ** 5
        if overlapping:
            frailty = self._mean_frailty(receiver, bearable_mw, start_us, end_us, overlapping)
        survival: float = 0.9 ** (frailty * length / 250)
        return self.chance.random() < survival

    def _mean_frailty(
        self, receiver: Receiver, bearable_mw: float, start_us: float, end_us: float, overlapping: list[Transmission]
    ) -> float:
        """Interference comes and goes, so each stretch of the packet counts with its own SINR."""
        changes = [(end_us, 0.0)]
        for other in overlapping:
            other_dbm = other.power_dbm + self.gain_db(other.sender, receiver.index, other.frequency_khz)
            other_mw = 10 ** ((other_dbm + self.chance.gauss(0, self._fading_db)) / 10)
            other_mw *= _share_within(other, receiver.frequency_khz, receiver.modulation)
            if other.modulation.family == receiver.modulation.family:
                other_mw *= receiver.modulation.family_harm
            changes += [(max(other.start_us, start_us), other_mw), (max(other.end_us, start_us), -other_mw)]
        changes.sort()
        floor_mw = receiver.modulation.noise_mw * receiver.noise_factor
        noise_mw, at_us, frailty = floor_mw, start_us, 0.0
        for change_us, change_mw in changes:
            frailty += (change_us - at_us) * (noise_mw / bearable_mw) ** 5
            if change_us >= end_us:
                break
            noise_mw, at_us = max(floor_mw, noise_mw + change_mw), change_us
        return frailty / (end_us - start_us)


def _share_within(packet: Transmission, frequency_khz: int, modulation: Modulation) -> float:
    """The share of a packet's power that falls within a receiver's bandwidth."""
    sent_khz, open_khz = packet.modulation.bandwidth_khz, modulation.bandwidth_khz
    common_khz = (sent_khz + open_khz) / 2 - abs(packet.frequency_khz - frequency_khz)
    return max(0.0, min(common_khz, sent_khz, open_khz)) / sent_khz
