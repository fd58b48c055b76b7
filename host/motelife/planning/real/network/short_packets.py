"""How readings fill packets that hold only a few, so that the room left over in each is worth counting."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import gammaln

from motelife.planning.real.network.arrays import Floats
from motelife_protocol.link.blocks import HEADER_BYTES, OFFSET_BYTES

_REPORT_COUNTS = 6  # the likeliest numbers of health reports in a burst, over which its exchanges are averaged
_SPREAD = np.linspace(-1, 1, 11)
_TINY = 1e-9


def starting_share(readings: Floats, blocks: Floats) -> Floats:
    """Of a burst's readings after the first: the share that begin a block."""
    return np.where(readings > 1 + _TINY, (blocks - 1) / np.maximum(readings - 1, _TINY), 1).clip(0, 1)


def readings_per_packet(room_bytes: int, size: Floats, starts: Floats) -> Floats:
    """The mean, for readings of this size without headers, of which the share `starts` begin a block.

    A packet begins with a header. It takes its n-th reading if the headers among the others leave room for that.
    """
    count = np.arange(1, room_bytes // size.min() + 1)
    headers = np.floor((room_bytes - count * size[:, None] + _TINY) / HEADER_BYTES)
    mean: Floats = (headers - (count - 1) * starts[:, None]).clip(0, 1).sum(axis=1)
    return np.maximum(mean, 1)


def packets_alone(room_bytes: int, size: Floats, block_readings: Floats, readings: Floats) -> Floats:
    """By node: the packets that so many of its readings fill. A rest counts by how many like it would share one."""
    whole, part = np.divmod(readings, 1)
    full, rest = np.divmod([whole, whole + 1], np.rint(readings_per_packet(room_bytes, size, 1 / block_readings)))
    rest_bytes = rest * size + np.ceil(rest / block_readings) * HEADER_BYTES
    below, above = full + (rest > 0) / np.maximum(room_bytes // np.maximum(rest_bytes, 1), 1)
    mean: Floats = below + part * (above - below)
    return mean


@dataclass(frozen=True)
class Stream:
    """By link: the readings that it carries, health reports aside."""

    per_packet: Floats
    size: Floats  # of a mean reading
    reading_bytes: Floats  # the same, with its share of the headers
    spare_bytes: Floats  # what a full packet leaves unused
    cut: Floats  # the chance that two readings in a row are of one block

    @classmethod
    def of(cls, room_bytes: int, readings: Floats, blocks: Floats, record_bytes: Floats) -> Self:
        size = np.maximum((record_bytes - blocks * HEADER_BYTES) / np.maximum(readings, _TINY), 1 + OFFSET_BYTES)
        starts = starting_share(readings, blocks)
        count, reading_bytes = readings_per_packet(room_bytes, size, starts), size + starts * HEADER_BYTES
        return cls(count, size, reading_bytes, room_bytes - count * reading_bytes, 1 - starts)

    def within(self, readings: Floats, packets: Floats) -> Self:
        """Long readings among short ones waste less than readings of their mean size. `packets_alone` shows that."""
        return replace(self, per_packet=np.maximum(self.per_packet, readings / np.maximum(packets, _TINY)))

    def most_exchanges(self, readings: Floats, report_bytes: Floats) -> Floats:
        count = readings + np.ceil(report_bytes / self.reading_bytes)
        return np.ceil(count / np.floor(self.per_packet + _TINY))

    def mean_exchanges(self, readings: Floats, variance: Floats, reports: Floats, report_bytes: float) -> Floats:
        """The count of readings is taken as uniform around its mean, and that of reports as Poisson.

        `variance` is that of the readings' bytes.
        """
        reported = np.maximum(np.rint(reports - _REPORT_COUNTS / 2), 0)[:, None] + np.arange(_REPORT_COUNTS)
        log_chances = reported * np.log(np.maximum(reports, _TINY))[:, None] - gammaln(reported + 1)
        chances = np.exp(log_chances - log_chances.max(axis=1, keepdims=True))
        # Taking the whole counts on either side of a mean makes some of the variance already.
        rest = np.maximum(variance / self.size**2 - readings % 1 * (1 - readings % 1), 0)
        spread = np.sqrt(3 * rest)[:, None, None] * _SPREAD
        counts = readings[:, None] + reported * self._displaced_by(report_bytes)[:, None]
        whole, part = np.divmod(np.maximum(counts[..., None] + spread, 0), 1)
        per_packet = self.per_packet[:, None, None] + _TINY
        fewer = np.floor(per_packet)
        more_often = (per_packet - fewer) * (fewer + 1) / per_packet  # the share of readings in the fuller packets
        below, above = (
            np.maximum(1, (1 - more_often) * np.ceil(count / fewer) + more_often * np.ceil(count / (fewer + 1)))
            for count in (whole, whole + 1)
        )
        mean: Floats = np.average((below + part * (above - below)).mean(axis=2), axis=1, weights=chances)
        return mean

    def empty_exchanges(self, readings: Floats) -> Floats:
        """For a link that takes a share: it announces another packet if the share has bytes left, however few."""
        ends_full = (readings - self.per_packet + 1).clip(0, 1) / self.per_packet
        mean: Floats = ends_full * (1 - self.spare_bytes / self.reading_bytes).clip(0, 1)
        return mean

    def _displaced_by(self, report_bytes: float) -> Floats:
        """The readings that a report pushes out of a full packet."""
        return np.ceil(np.maximum(report_bytes - self.spare_bytes, 0) / self.reading_bytes)
