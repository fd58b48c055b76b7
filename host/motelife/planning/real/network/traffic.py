"""What crosses each link in one slotframe. The mean sets the charge, and the peak sets the slots and the memory."""

from dataclasses import astuple, dataclass

import numpy as np

from motelife.planning.real.network.arrays import Flags, Floats, Network
from motelife.planning.real.network.routes import Routes
from motelife_protocol.control.messages import TYPICAL_HEALTH_BYTES
from motelife_protocol.link import blocks
from motelife_protocol.link.blocks import HEADER_BYTES, OFFSET_BYTES
from motelife_protocol.link.packets import DATA_BYTES
from motelife_protocol.phy.ofdm import MAX_PACKET_BYTES
from motelife_protocol.timing import HEALTH_PERIOD_S

RECORD_ROOM_BYTES = MAX_PACKET_BYTES - DATA_BYTES
REPORT_BYTES = HEADER_BYTES + OFFSET_BYTES + TYPICAL_HEALTH_BYTES
_REPORTING_BYTES = REPORT_BYTES + HEADER_BYTES  # with the header of the block that follows it


@dataclass(frozen=True)
class Bursts:
    """The records that a link carries in its slot, in `blocks` blocks and `exchanges` data packets."""

    records: Floats
    blocks: Floats
    record_bytes: Floats  # with their blocks' headers. They take as much in a queue.
    exchanges: Floats

    @property
    def packet_bytes(self) -> Floats:
        """The mean length of a packet."""
        return DATA_BYTES + self.record_bytes / self.exchanges

    @property
    def first_packet_bytes(self) -> Floats:
        """The length of the first packet, which is also the longest."""
        return np.minimum(DATA_BYTES + self.record_bytes, MAX_PACKET_BYTES)

    @property
    def later_packet_bytes(self) -> Floats:
        """The mean length of the packets after the first."""
        later_bytes = self.record_bytes + DATA_BYTES - self.first_packet_bytes
        return DATA_BYTES + np.minimum(later_bytes / np.maximum(self.exchanges - 1, 1e-9), RECORD_ROOM_BYTES)

    def where(self, is_kept: Flags, others: "Bursts") -> "Bursts":
        return Bursts(*np.where(is_kept, astuple(self), astuple(others)))

    def times(self, factor: Floats) -> "Bursts":
        record_bytes = factor * self.record_bytes
        exchanges = np.maximum(self.exchanges, np.ceil(record_bytes / RECORD_ROOM_BYTES))
        return Bursts(factor * self.records, factor * self.blocks, record_bytes, exchanges)

    def as_column(self) -> "Bursts":
        return Bursts(self.records[:, None], self.blocks[:, None], self.record_bytes[:, None], self.exchanges[:, None])


@dataclass(frozen=True)
class Traffic:
    readings: Floats  # by link; health reports aside
    most_readings: Floats  # also after a failure
    mean: Bursts
    fullest: Bursts  # each link's own peak
    after_failure: Bursts  # the same, or its peak after one of the routes' detours if that is more
    together: Bursts  # at the whole network's peak, with far fewer health reports than all links' own peaks together
    peak_bytes: Floats  # by node: its queue before its first outbound slot, in its fullest slotframe

    def in_use(self, is_backup: Flags) -> Bursts:
        """The mean on a regular link, and the peak on a backup link that has been taken."""
        return self.after_failure.where(is_backup, self.mean)


def own_records(network: Network, slotframe_s: float) -> tuple[Floats, Floats, Floats]:
    """The records that each node makes in an average slotframe, their blocks, and their bytes."""
    readings = network.readings_per_s * slotframe_s
    reports = network.sends * slotframe_s / HEALTH_PERIOD_S
    own_blocks = _reading_blocks(readings) + reports
    return readings + reports, own_blocks, _reading_bytes(network, readings) + reports * REPORT_BYTES


def most_own_readings(network: Network, slotframe_s: float) -> Floats:
    """In one slotframe. Links that hop must be able to catch up on what a jammed channel holds back."""
    readings = network.readings_per_s * slotframe_s
    return np.maximum(np.ceil(readings - 1e-9), readings * network.channels.catch_up - 1e-9)


def traffic_of(routes: Routes, slotframe_s: float) -> Traffic:
    network = routes.network
    own_readings, own_most = network.readings_per_s * slotframe_s, most_own_readings(network, slotframe_s)
    own_variance = own_readings % 1 * (1 - own_readings % 1)
    carried = routes.carried(np.column_stack((own_readings, *own_records(network, slotframe_s), own_variance)))
    readings, records, block_count, record_bytes, variance = (carried[routes.tx] * routes.share[:, None]).T
    size = carried[routes.tx, 3] / carried[routes.tx, 1]
    per_packet = _records_per_packet(size)
    # A split among n parents makes n - 1 more blocks, and no link carries less than one.
    split = (routes.share < 1) & ~routes.is_backup
    cuts = split * np.minimum(records, 1 - routes.share)

    # A reading that is taken between a relay's slots starts another block, and so does one after a health report.
    another = (own_most > 1) * routes.is_relay
    most_blocks = _reading_blocks(own_most) + another
    own_most_bytes = _reading_bytes(network, own_most) + another * HEADER_BYTES
    own = np.column_stack((network.sends, own_most, most_blocks, own_most_bytes)).astype(float)
    by_node, by_link = _fullest(routes, own)
    rerouted = np.maximum(by_link, routes.most_rerouted(routes.carried(own))) if routes.detours else by_link

    def with_reports(peaks: Floats, reports: Floats) -> Bursts:
        _, most, most_blocks, most_bytes = peaks.T
        most_readings = np.ceil(most - 1e-9)
        count = most_readings + reports
        total_bytes = most_bytes + reports * _REPORTING_BYTES + (most_readings - most) * size + split * HEADER_BYTES
        exchanges = np.ceil(count / _records_per_packet(np.maximum(size, total_bytes / np.maximum(count, 1))))
        return _packed(count, most_blocks + 2 * reports + split, total_bytes, np.maximum(1, exchanges))

    everyone = np.array(float(network.sends.sum()))
    mean_exchanges = _mean_exchanges(records, variance + records - readings, per_packet)
    origins = by_link[:, 0]
    fullest = with_reports(by_link, _most_reports(origins, slotframe_s))
    return Traffic(
        readings=readings,
        most_readings=np.ceil(rerouted[:, 1] - 1e-9),
        mean=_packed(records, block_count + cuts, record_bytes + cuts * HEADER_BYTES, mean_exchanges),
        fullest=fullest,
        after_failure=with_reports(rerouted, _most_reports(rerouted[:, 0], slotframe_s)) if routes.detours else fullest,
        together=with_reports(by_link, origins * _most_reports(everyone, slotframe_s) / everyone),
        peak_bytes=by_node[:, 3] + _most_reports(by_node[:, 0], slotframe_s) * _REPORTING_BYTES,
    )


def _fullest(routes: Routes, own: Floats) -> tuple[Floats, Floats]:
    """What each node and each link carries at most. Where nodes steer, any one may put all it has on any one link."""
    by_node = routes.carried(own)
    by_link = by_node[routes.tx] * routes.share[:, None]
    if not routes.network.steered:
        return by_node, by_link
    shifted_to_node, shifted_to_link = (
        np.zeros_like(by_node),
        (by_node[routes.tx] - by_link) * ~routes.is_backup[:, None],
    )
    for node in routes.upstream_first:
        for link in routes.outbound[node]:
            np.maximum(shifted_to_link[link], shifted_to_node[node], out=shifted_to_link[link])
            np.maximum(shifted_to_node[routes.rx[link]], shifted_to_link[link], out=shifted_to_node[routes.rx[link]])
    return by_node + shifted_to_node, by_link + shifted_to_link


def most_reading_bytes(network: Network, readings: Floats) -> Floats:
    """By node: the most bytes that so many readings take. At a relay they come in two blocks."""
    return _reading_bytes(network, readings) + (readings > 1) * HEADER_BYTES


def _reading_bytes(network: Network, readings: Floats) -> Floats:
    """By node: the bytes of so many readings taken in one slotframe, with their blocks' headers."""
    total: Floats = readings * (OFFSET_BYTES + network.payload_bytes) + _reading_blocks(readings) * HEADER_BYTES
    return total


def _reading_blocks(readings: Floats) -> Floats:
    return np.maximum(np.minimum(readings, 1), readings / blocks.MAX_RECORDS)


def _most_reports(origins: Floats, slotframe_s: float) -> Floats:
    """The most health reports to plan for in one slotframe: the mean plus two standard deviations.

    Nodes report at unrelated moments, so the count is about Poisson.
    """
    mean = origins * slotframe_s / HEALTH_PERIOD_S
    most: Floats = np.minimum(np.ceil(origins), np.ceil(mean + 2 * np.sqrt(mean)))
    return most


def _records_per_packet(size: Floats) -> Floats:
    return np.floor((RECORD_ROOM_BYTES - HEADER_BYTES / 2) / size)


def _mean_exchanges(records: Floats, variance: Floats, per_packet: Floats) -> Floats:
    """The mean exchanges in a slot, with the count of records taken as uniform around its mean, with this variance."""
    spread = np.sqrt(3 * variance)[:, None] * np.linspace(-1, 1, 21)
    counts = np.maximum(records[:, None] + spread, 0)
    whole, part = np.divmod(counts, 1)
    below, above = (np.maximum(1, np.ceil(count / per_packet[:, None])) for count in (whole, whole + 1))
    mean: Floats = (below + part * (above - below)).mean(axis=1)
    return mean


def _packed(records: Floats, block_count: Floats, record_bytes: Floats, exchanges: Floats) -> Bursts:
    """The bursts once cut into packets. Each packet after the first starts with a cut block, which adds a header."""
    return Bursts(records, block_count + exchanges - 1, record_bytes + (exchanges - 1) * HEADER_BYTES, exchanges)
