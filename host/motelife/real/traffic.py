"""What crosses each link in one frame: on average, which sets the charge, and at most, which sets slots and memory."""

from dataclasses import dataclass

import numpy as np

from motelife.real.network import Floats, Network
from motelife.real.routes import Routes
from motelife_protocol.frames import DATA_BYTES
from motelife_protocol.messages import TYPICAL_HEALTH_BYTES
from motelife_protocol.ofdm import MAX_FRAME_BYTES
from motelife_protocol.records import LONG_BYTES, QUEUED_BYTES, SHORT_BYTES
from motelife_protocol.timing import HEALTH_PERIOD_S

LONG_EXTRA_BYTES = LONG_BYTES - SHORT_BYTES
RECORD_ROOM_BYTES = MAX_FRAME_BYTES - DATA_BYTES
_LONGEST_FOLLOWING_S = 65.535
_MOST_RECORDS = 255  # a radio frame counts them in a byte
_QUEUED_REPORT_BYTES = QUEUED_BYTES + TYPICAL_HEALTH_BYTES


@dataclass(frozen=True)
class Bursts:
    """The records that a link carries in its slot, packed into `exchanges` radio frames."""

    records: Floats
    record_bytes: Floats  # with their headers
    exchanges: Floats

    @property
    def frame_bytes(self) -> Floats:
        """The mean length of a radio frame."""
        return DATA_BYTES + self.record_bytes / self.exchanges

    @property
    def largest_frame_bytes(self) -> Floats:
        return np.minimum(DATA_BYTES + self.record_bytes, MAX_FRAME_BYTES)

    @property
    def largest_frame_records(self) -> Floats:
        return np.ceil(self.records * self.largest_frame_bytes / (DATA_BYTES + self.record_bytes))

    def as_column(self) -> "Bursts":
        return Bursts(self.records[:, None], self.record_bytes[:, None], self.exchanges[:, None])


@dataclass(frozen=True)
class Traffic:
    readings: Floats  # by link; health reports aside
    most_readings: Floats
    mean: Bursts
    fullest: Bursts
    queued_bytes: Floats  # by link: the memory that its fullest burst takes
    peak_bytes: Floats  # by node: its queue before its first outbound slot, in its fullest frame


def own_records(network: Network, frame_s: float) -> tuple[Floats, Floats]:
    """The records that each node makes in an average frame, and their bytes on the air."""
    readings = network.readings_per_s * frame_s
    reports = network.on_battery * frame_s / HEALTH_PERIOD_S
    return readings + reports, _reading_bytes(network, readings) + reports * (LONG_BYTES + TYPICAL_HEALTH_BYTES)


def most_own_readings(network: Network, frame_s: float) -> Floats:
    return np.ceil(network.readings_per_s * frame_s - 1e-9)


def traffic_of(routes: Routes, frame_s: float) -> Traffic:
    network = routes.network
    own_readings, own_most = network.readings_per_s * frame_s, most_own_readings(network, frame_s)
    own_variance = own_readings % 1 * (1 - own_readings % 1)
    carried = routes.carried(np.column_stack((own_readings, *own_records(network, frame_s), own_variance)))
    readings, records, record_bytes, variance = (carried[routes.tx] * routes.share[:, None]).T
    size = carried[routes.tx, 2] / carried[routes.tx, 1]
    per_frame = _records_per_frame(size)
    # A split falls between two records, and cuts a run of one origin's readings in two.
    split = routes.share < 1
    record_bytes = record_bytes + split * np.minimum(records, 0.5) * LONG_EXTRA_BYTES

    own_memory = own_most * (QUEUED_BYTES + network.payload_bytes)
    by_node, by_link = _fullest(
        routes, np.column_stack((network.on_battery, own_most, _reading_bytes(network, own_most), own_memory))
    )
    origins, most, most_bytes, queued_bytes = by_link.T
    reports = _most_reports(origins, frame_s)
    most_readings = np.ceil(most - 1e-9)
    rounding_bytes = (most_readings - most) * size
    most_bytes = most_bytes + reports * (LONG_BYTES + TYPICAL_HEALTH_BYTES) + rounding_bytes + split * LONG_EXTRA_BYTES
    most_records = most_readings + reports
    return Traffic(
        readings=readings,
        most_readings=most_readings,
        mean=_packed(records, record_bytes, _mean_exchanges(records, variance + records - readings, per_frame)),
        fullest=_packed(most_records, most_bytes, np.maximum(1, np.ceil(most_records / per_frame))),
        queued_bytes=queued_bytes + reports * _QUEUED_REPORT_BYTES + rounding_bytes,
        peak_bytes=by_node[:, 3] + _most_reports(by_node[:, 0], frame_s) * _QUEUED_REPORT_BYTES,
    )


def _fullest(routes: Routes, own: Floats) -> tuple[Floats, Floats]:
    """What each node and each link carries at most. Where nodes steer, any one may put all it has on any one link."""
    by_node = routes.carried(own)
    by_link = by_node[routes.tx] * routes.share[:, None]
    if not routes.network.steered:
        return by_node, by_link
    shifted_to_node, shifted_to_link = np.zeros_like(by_node), by_node[routes.tx] - by_link
    for node in routes.upstream_first:
        for link in routes.outbound[node]:
            np.maximum(shifted_to_link[link], shifted_to_node[node], out=shifted_to_link[link])
            np.maximum(shifted_to_node[routes.rx[link]], shifted_to_link[link], out=shifted_to_node[routes.rx[link]])
    return by_node + shifted_to_node, by_link + shifted_to_link


def _reading_bytes(network: Network, readings: Floats) -> Floats:
    runs = np.where(network.period_s <= _LONGEST_FOLLOWING_S, np.minimum(readings, 1), readings)
    total: Floats = readings * (SHORT_BYTES + network.payload_bytes) + runs * LONG_EXTRA_BYTES
    return total


def _most_reports(origins: Floats, frame_s: float) -> Floats:
    """Nodes report at unrelated moments, so few of them do in any one frame."""
    mean = origins * frame_s / HEALTH_PERIOD_S
    most: Floats = np.minimum(np.ceil(origins), np.ceil(mean + 2 * np.sqrt(mean)))
    return most


def _records_per_frame(size: Floats) -> Floats:
    return np.minimum(np.floor((RECORD_ROOM_BYTES - LONG_EXTRA_BYTES / 2) / size), _MOST_RECORDS)


def _mean_exchanges(records: Floats, variance: Floats, per_frame: Floats) -> Floats:
    """The count of records varies from frame to frame; it is taken as uniform with this variance."""
    spread = np.sqrt(3 * variance)[:, None] * np.linspace(-1, 1, 21)
    counts = np.maximum(records[:, None] + spread, 0)
    whole, part = np.divmod(counts, 1)
    below, above = (np.maximum(1, np.ceil(count / per_frame[:, None])) for count in (whole, whole + 1))
    mean: Floats = (below + part * (above - below)).mean(axis=1)
    return mean


def _packed(records: Floats, record_bytes: Floats, exchanges: Floats) -> Bursts:
    """Each further radio frame starts with a long header."""
    return Bursts(records, record_bytes + (exchanges - 1) * LONG_EXTRA_BYTES, exchanges)
