"""What crosses each link in one slotframe. The mean sets the charge, and the peak sets the slots and the memory."""

from dataclasses import dataclass

import numpy as np

from motelife.planning.real.network.arrays import Flags, Floats, Ints, Network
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

    @property
    def columns(self) -> tuple[Floats, ...]:
        return self.records, self.blocks, self.record_bytes, self.exchanges

    def at(self, rows: Ints) -> "Bursts":
        return Bursts(*(column[rows] for column in self.columns))

    def where(self, is_kept: Flags, others: "Bursts") -> "Bursts":
        return Bursts(*np.where(is_kept, self.columns, others.columns))

    def times(self, factor: Floats) -> "Bursts":
        record_bytes = factor * self.record_bytes
        exchanges = np.maximum(self.exchanges, np.ceil(record_bytes / RECORD_ROOM_BYTES))
        return Bursts(factor * self.records, factor * self.blocks, record_bytes, exchanges)

    def as_column(self) -> "Bursts":
        return Bursts(self.records[:, None], self.blocks[:, None], self.record_bytes[:, None], self.exchanges[:, None])


@dataclass(frozen=True)
class Traffic:
    """By link, or from `traffic_by_window` by window."""

    readings: Floats  # health reports aside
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
    _, records, own_blocks, own_bytes, _ = _own_means(network, np.arange(network.count), slotframe_s).T
    return records, own_blocks, own_bytes


def most_own_readings(network: Network, slotframe_s: float) -> Floats:
    """In one slotframe."""
    return _most_readings(network, np.arange(network.count), slotframe_s)


def traffic_of(routes: Routes, slotframe_s: float) -> Traffic:
    """By link: what it carries in a whole slotframe."""
    means, by_node, peaks, rerouted = _carried(routes, slotframe_s)
    return _traffic(routes, slotframe_s, np.arange(len(routes.tx)), means, by_node, peaks, peaks, rerouted)


def mean_bursts(routes: Routes, lengths_s: list[float]) -> Bursts:
    """By link and slotframe length: `Traffic.mean`."""
    nodes, shape = np.arange(routes.network.count), (len(routes.tx), len(lengths_s))
    own = np.hstack([_own_means(routes.network, nodes, length_s) for length_s in lengths_s])
    link = np.repeat(np.arange(shape[0]), shape[1])
    bursts = _mean_bursts(routes, link, routes.carried(own)[routes.tx].reshape(len(link), -1))
    return Bursts(*(column.reshape(shape) for column in bursts.columns))


def traffic_by_window(routes: Routes, slotframe_s: float, link: Ints, start_us: Floats) -> Traffic:
    """By window, where links have several: each carries what its sender has got since the link's previous one.

    The first rows are the links' own windows, in the order of the links. Those keep the peaks of a whole slotframe, so
    that a link can still carry everything after its extra windows have failed.
    """
    network, count = routes.network, len(routes.tx)
    means, by_node, link_peaks, rerouted = _carried(routes, slotframe_s)
    means, peaks, is_repeated = means[link], link_peaks[link], np.bincount(link) > 1
    for node in routes.upstream_first:
        for outbound in filter(is_repeated.__getitem__, routes.outbound[node]):
            own, inbound = np.flatnonzero(link == outbound), np.flatnonzero(np.isin(link, routes.inbound[node]))
            own = own[np.argsort(start_us[own])]
            spans_s = np.diff(start_us[own], prepend=start_us[own[-1]] - 1e6 * slotframe_s) / 1e6
            nodes, following = (
                np.full(len(own), node),
                own[np.searchsorted(start_us[own], start_us[inbound]) % len(own)],
            )
            means[own], peaks[own] = _own_means(network, nodes, spans_s), _own_peaks(routes, nodes, spans_s)
            peaks[own, 0] *= spans_s / slotframe_s  # a node's report falls into only one of the spans
            np.add.at(means, following, means[inbound] * routes.share[link[inbound], None])
            np.add.at(peaks, following, peaks[inbound])
            share = 1.0 if network.steered else routes.share[outbound]
            peaks[own] = np.minimum(peaks[own] * share, link_peaks[outbound])
    sized, after_failure = (np.vstack([whole, peaks[count:]]) for whole in (link_peaks, rerouted))
    return _traffic(routes, slotframe_s, link, means, by_node, peaks, sized, after_failure)


def _own_means(network: Network, nodes: Ints, span_s: Floats | float) -> Floats:
    """What these nodes make in that time. Columns: readings, records, blocks, bytes and the readings' variance."""
    readings, reports = network.readings_per_s[nodes] * span_s, network.sends[nodes] * span_s / HEALTH_PERIOD_S
    # A report that falls between two readings makes the later one start another block.
    cuts = reports * (1 - 1 / np.maximum(readings, 1))
    own_bytes = _reading_bytes(network.payload_bytes[nodes], readings) + reports * REPORT_BYTES + cuts * HEADER_BYTES
    variance = readings % 1 * (1 - readings % 1)
    own_blocks = _reading_blocks(readings) + reports + cuts
    return np.column_stack((readings, readings + reports, own_blocks, own_bytes, variance))


def _own_peaks(routes: Routes, nodes: Ints, span_s: Floats | float) -> Floats:
    """The most that these nodes make in that time. Columns: nodes that report, readings, blocks and bytes."""
    network = routes.network
    most = _most_readings(network, nodes, span_s)
    # A reading that is taken between a relay's slots starts another block, and so does one after a health report.
    another = (most > 1) * routes.is_relay[nodes]
    most_bytes = _reading_bytes(network.payload_bytes[nodes], most) + another * HEADER_BYTES
    return np.column_stack((network.sends[nodes], most, _reading_blocks(most) + another, most_bytes))


def _most_readings(network: Network, nodes: Ints, span_s: Floats | float) -> Floats:
    """Links that hop must be able to catch up on what a jammed channel holds back."""
    mean = network.readings_per_s[nodes] * span_s
    return np.maximum(np.ceil(mean - 1e-9), mean * network.channels.catch_up[nodes] - 1e-9)


def _carried(routes: Routes, slotframe_s: float) -> tuple[Floats, Floats, Floats, Floats]:
    """In a slotframe: the means of each link's sender, and the peaks by node, by link, and by link after a failure."""
    nodes = np.arange(routes.network.count)
    means, own = routes.carried(_own_means(routes.network, nodes, slotframe_s)), _own_peaks(routes, nodes, slotframe_s)
    by_node, by_link = _fullest(routes, own)
    rerouted = np.maximum(by_link, routes.most_rerouted(routes.carried(own))) if routes.detours else by_link
    return means[routes.tx], by_node, by_link, rerouted


def _traffic(
    routes: Routes,
    slotframe_s: float,
    link: Ints,
    senders_means: Floats,
    by_node: Floats,
    peaks: Floats,
    sized_for: Floats,
    rerouted: Floats,
) -> Traffic:
    """The bursts that those figures make. All but `by_node` have a row for each of `link`."""
    size = senders_means[:, 3] / senders_means[:, 1]
    split = (routes.share[link] < 1) & ~routes.is_backup[link]

    def with_reports(peak: Floats, reports: Floats) -> Bursts:
        _, most, most_blocks, most_bytes = peak.T
        most_readings = np.ceil(most - 1e-9)
        count = most_readings + reports
        total_bytes = most_bytes + reports * _REPORTING_BYTES + (most_readings - most) * size + split * HEADER_BYTES
        exchanges = np.ceil(count / _records_per_packet(np.maximum(size, total_bytes / np.maximum(count, 1))))
        return _packed(count, most_blocks + 2 * reports + split, total_bytes, np.maximum(1, exchanges))

    everyone = np.array(float(routes.network.sends.sum()))
    fullest = with_reports(sized_for, _most_reports(sized_for[:, 0], slotframe_s))
    return Traffic(
        readings=senders_means[:, 0] * routes.share[link],
        most_readings=np.ceil(rerouted[:, 1] - 1e-9),
        mean=_mean_bursts(routes, link, senders_means),
        fullest=fullest,
        after_failure=with_reports(rerouted, _most_reports(rerouted[:, 0], slotframe_s)) if routes.detours else fullest,
        together=with_reports(peaks, peaks[:, 0] * _most_reports(everyone, slotframe_s) / everyone),
        peak_bytes=by_node[:, 3] + _most_reports(by_node[:, 0], slotframe_s) * _REPORTING_BYTES,
    )


def _mean_bursts(routes: Routes, link: Ints, senders_means: Floats) -> Bursts:
    share = routes.share[link]
    readings, records, block_count, record_bytes, variance = (senders_means * share[:, None]).T
    per_packet = _records_per_packet(senders_means[:, 3] / senders_means[:, 1])
    # A split among n parents makes n - 1 more blocks, and no link carries less than one.
    cuts = np.minimum(records, 1 - share) * ~routes.is_backup[link]
    exchanges = _mean_exchanges(records, variance + records - readings, per_packet)
    return _packed(records, block_count + cuts, record_bytes + cuts * HEADER_BYTES, exchanges)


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
    return _reading_bytes(network.payload_bytes, readings) + (readings > 1) * HEADER_BYTES


def _reading_bytes(payload_bytes: Floats, readings: Floats) -> Floats:
    """The bytes of so many readings that a node takes in one go, with their blocks' headers."""
    total: Floats = readings * (OFFSET_BYTES + payload_bytes) + _reading_blocks(readings) * HEADER_BYTES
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
