"""What crosses each link in one slotframe. The mean sets the charge, and the peak sets the slots and the memory."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from motelife.model.node_figures import BLOCK_SPAN_S
from motelife.planning.real.network import short_packets
from motelife.planning.real.network.arrays import Flags, Floats, Ints, Network
from motelife.planning.real.network.routes import Routes
from motelife_protocol.control.messages import TYPICAL_HEALTH_BYTES
from motelife_protocol.link import blocks
from motelife_protocol.link.blocks import HEADER_BYTES, OFFSET_BYTES
from motelife_protocol.link.packets import DATA_BYTES

REPORT_BYTES = HEADER_BYTES + OFFSET_BYTES + TYPICAL_HEALTH_BYTES
_REPORTING_BYTES = REPORT_BYTES + HEADER_BYTES  # with the header of the block that follows it
_CUTTING_ROUNDS = 2  # cut blocks are less likely to be cut again, and a second round allows for that


@dataclass(frozen=True)
class Bursts:
    """The records that a link carries in its slot, in `blocks` blocks and `exchanges` data packets."""

    records: Floats
    blocks: Floats
    record_bytes: Floats  # with their blocks' headers. They take as much in a queue.
    exchanges: Floats
    room_bytes: int  # for records, in one packet

    @property
    def packet_bytes(self) -> Floats:
        """The mean length of a packet."""
        return DATA_BYTES + self.record_bytes / self.exchanges

    @property
    def first_packet_bytes(self) -> Floats:
        """The length of the first packet, which is also the longest."""
        return DATA_BYTES + np.minimum(self.record_bytes, self.room_bytes)

    @property
    def later_packet_bytes(self) -> Floats:
        """The mean length of the packets after the first."""
        later_bytes = self.record_bytes + DATA_BYTES - self.first_packet_bytes
        return DATA_BYTES + np.minimum(later_bytes / np.maximum(self.exchanges - 1, 1e-9), self.room_bytes)

    @property
    def columns(self) -> tuple[Floats, ...]:
        return self.records, self.blocks, self.record_bytes, self.exchanges

    def at(self, rows: Ints | slice | tuple[slice, None]) -> "Bursts":
        return self.with_columns(column[rows] for column in self.columns)

    def where(self, is_kept: Flags, others: "Bursts") -> "Bursts":
        return self.with_columns(np.where(is_kept, self.columns, others.columns))

    def times(self, factor: Floats, load_bytes: float) -> "Bursts":
        """`load_bytes` is what a packet is taken to carry."""
        record_bytes = factor * self.record_bytes
        exchanges = np.maximum(self.exchanges, np.ceil(record_bytes / load_bytes))
        return Bursts(factor * self.records, factor * self.blocks, record_bytes, exchanges, self.room_bytes)

    def as_column(self) -> "Bursts":
        return self.at(np.s_[:, None])

    def with_columns(self, columns: Iterable[Floats]) -> "Bursts":
        records, block_count, record_bytes, exchanges = columns
        return Bursts(records, block_count, record_bytes, exchanges, self.room_bytes)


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
    records, own_blocks, own_bytes = _own_means(network, np.arange(network.count), slotframe_s)[:, 1:4].T
    return records, own_blocks, own_bytes


def least_supply(network: Network, longest_s: float) -> Floats:
    """By node: the fewest bytes of records that it makes in a second, in any slotframe up to this long."""
    readings, most = network.readings_per_s * longest_s, _block_readings(network.period_s)
    record_bytes = readings * (OFFSET_BYTES + network.payload_bytes + HEADER_BYTES / most)
    record_bytes += network.sends * longest_s / network.health_period_s(longest_s) * REPORT_BYTES
    return np.where(readings > most, record_bytes, own_records(network, longest_s)[2]) / longest_s


@lru_cache(maxsize=1)
def packet_load_bytes(network: Network) -> float:
    """What a data packet is taken to carry, where a window is sized for more than a burst."""
    if not network.has_dear_airtime:
        return network.record_room_bytes
    senses = network.readings_per_s > 0
    size, starts = OFFSET_BYTES + network.payload_bytes[senses], 1 / _block_readings(network.period_s[senses])
    readings = short_packets.readings_per_packet(network.record_room_bytes, size, starts)
    return float((np.floor(readings) * (size + starts * HEADER_BYTES)).min())


def most_own_readings(network: Network, slotframe_s: float) -> Floats:
    """In one slotframe."""
    return _most_readings(network, np.arange(network.count), slotframe_s)


def traffic_of(routes: Routes, slotframe_s: float) -> Traffic:
    """By link: what it carries in a whole slotframe."""
    means, by_node, peaks, rerouted = _carried(routes, slotframe_s)
    return _traffic(routes, slotframe_s, np.arange(len(routes.tx)), means, by_node, peaks, peaks, rerouted)


def with_fewer_reports(network: Network, traffic: Traffic, reports: Floats) -> Bursts:
    """`Traffic.after_failure`, with no more than so many health reports on each link."""
    peak = traffic.after_failure
    fewer = np.maximum(peak.records - traffic.most_readings - reports, 0)
    record_bytes = np.maximum(peak.record_bytes - fewer * _REPORTING_BYTES, 0)
    exchanges = np.ceil(record_bytes / packet_load_bytes(network) - 1e-9).clip(1, peak.exchanges)
    return peak.with_columns((peak.records - fewer, peak.blocks - 2 * fewer, record_bytes, exchanges))


def mean_bursts(routes: Routes, lengths_s: list[float]) -> Bursts:
    """By link and slotframe length: `Traffic.mean`."""
    nodes, shape = np.arange(routes.network.count), (len(routes.tx), len(lengths_s))
    own = np.hstack([_with_cuts(routes, _own_means(routes.network, nodes, length_s)) for length_s in lengths_s])
    link = np.repeat(np.arange(shape[0]), shape[1])
    bursts = _mean_bursts(routes, link, routes.carried(own)[routes.tx].reshape(len(link), -1))
    return bursts.with_columns(column.reshape(shape) for column in bursts.columns)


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
            means[own], peaks[own] = (
                _own_means(network, nodes, slotframe_s, spans_s),
                _own_peaks(routes, nodes, spans_s),
            )
            peaks[own, 0] *= spans_s / slotframe_s  # a node's report falls into only one of the spans
            np.add.at(means, following, means[inbound] * routes.share[link[inbound], None])
            np.add.at(peaks, following, peaks[inbound])
            share = 1.0 if network.steered else routes.share[outbound]
            peaks[own] = np.minimum(peaks[own] * share, link_peaks[outbound])
    sized, after_failure = (np.vstack([whole, peaks[count:]]) for whole in (link_peaks, rerouted))
    return _traffic(routes, slotframe_s, link, means, by_node, peaks, sized, after_failure)


def _own_means(network: Network, nodes: Ints, slotframe_s: float, spans_s: Floats | None = None) -> Floats:
    """What these nodes make in a slotframe, or in these parts of one.

    Columns: readings, records, blocks, bytes and the readings' variance. Where packets are short, one long reading
    may fill one. The variance is then that of their bytes, and a last column has the packets that they fill.
    """
    span_s = slotframe_s if spans_s is None else spans_s
    readings, period_s = network.readings_per_s[nodes] * span_s, network.period_s[nodes]
    reports = network.sends[nodes] * span_s / network.health_period_s(slotframe_s)
    # A report that falls between two readings makes the later one start another block.
    cuts = reports * (1 - 1 / np.maximum(readings, 1)) * (readings <= _block_readings(period_s))
    own_bytes = (
        _reading_bytes(network.payload_bytes[nodes], period_s, readings) + reports * REPORT_BYTES + cuts * HEADER_BYTES
    )
    variance = readings % 1 * (1 - readings % 1)
    own_blocks = reading_blocks(period_s, readings) + reports + cuts
    means = readings, readings + reports, own_blocks, own_bytes
    if not network.has_dear_airtime:
        return np.column_stack((*means, variance))
    size = OFFSET_BYTES + network.payload_bytes[nodes]
    packets = short_packets.packets_alone(network.record_room_bytes, size, _block_readings(period_s), readings)
    return np.column_stack((*means, variance * size**2, packets))


def _own_peaks(routes: Routes, nodes: Ints, span_s: Floats | float) -> Floats:
    """The most that these nodes make in that time. Columns: nodes that report, readings, blocks and bytes."""
    network = routes.network
    most = _most_readings(network, nodes, span_s)
    # A reading that is taken between a relay's slots starts another block, and so does one after a health report.
    own_blocks = reading_blocks(network.period_s[nodes], most)
    another = (most > own_blocks) * routes.is_relay[nodes]
    most_bytes = _reading_bytes(network.payload_bytes[nodes], network.period_s[nodes], most) + another * HEADER_BYTES
    return np.column_stack((network.sends[nodes], most, own_blocks + another, most_bytes))


def _most_readings(network: Network, nodes: Ints, span_s: Floats | float) -> Floats:
    """Links that hop must be able to catch up on what a jammed channel holds back."""
    mean = network.readings_per_s[nodes] * span_s
    return np.maximum(np.ceil(mean - 1e-9), mean * network.channels.catch_up[nodes] - 1e-9)


def _carried(routes: Routes, slotframe_s: float) -> tuple[Floats, Floats, Floats, Floats]:
    """In a slotframe: the means of each link's sender, and the peaks by node, by link, and by link after a failure."""
    nodes = np.arange(routes.network.count)
    uncut, own = _own_means(routes.network, nodes, slotframe_s), _own_peaks(routes, nodes, slotframe_s)
    means = _with_cuts(routes, uncut)
    own[:, 2:] += (means - uncut)[:, 2:4]
    means = routes.carried(means)
    by_node, by_link = _fullest(routes, own)
    rerouted = np.maximum(by_link, routes.most_rerouted(routes.carried(own))) if routes.detours else by_link
    return means[routes.tx], by_node, by_link, rerouted


def _with_cuts(routes: Routes, own: Floats) -> Floats:
    """`_own_means`, with the headers that a node's children add by cutting blocks. Those travel on to the sink.

    Only short packets cut so many that it counts.
    """
    with_cuts, links = own, np.arange(len(routes.tx))
    for _ in range(_CUTTING_ROUNDS * routes.network.has_dear_airtime):
        senders_means = routes.carried(with_cuts)[routes.tx]
        added = _mean_bursts(routes, links, senders_means).blocks - senders_means[:, 2] * routes.share
        with_cuts = own + np.outer(routes.by_receiver(added), (0, 0, 1, HEADER_BYTES, 0, 0))
    return with_cuts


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
    network, size = routes.network, senders_means[:, 3] / senders_means[:, 1]
    room_bytes, reporting = network.record_room_bytes, slotframe_s / network.health_period_s(slotframe_s)
    split = (routes.share[link] < 1) & ~routes.is_backup[link]

    def with_reports(peak: Floats, reports: Floats) -> Bursts:
        _, most, most_blocks, most_bytes = peak.T
        most_readings = np.ceil(most - 1e-9)
        count = most_readings + reports
        total_bytes = most_bytes + reports * _REPORTING_BYTES + (most_readings - most) * size + split * HEADER_BYTES
        if network.has_dear_airtime:
            stream = short_packets.Stream.of(room_bytes, most, most_blocks, most_bytes)
            exchanges, cut = stream.most_exchanges(most_readings, reports * _REPORTING_BYTES), stream.cut
        else:
            largest = np.maximum(size, total_bytes / np.maximum(count, 1))
            exchanges, cut = np.ceil(count / _records_per_packet(room_bytes, largest)), np.array(1.0)
        return _packed(room_bytes, count, most_blocks + 2 * reports + split, total_bytes, np.maximum(1, exchanges), cut)

    everyone = np.array(float(routes.network.sends.sum()))
    fullest = with_reports(sized_for, _most_reports(sized_for[:, 0], reporting))
    return Traffic(
        readings=senders_means[:, 0] * routes.share[link],
        most_readings=np.ceil(rerouted[:, 1] - 1e-9),
        mean=_mean_bursts(routes, link, senders_means),
        fullest=fullest,
        after_failure=with_reports(rerouted, _most_reports(rerouted[:, 0], reporting)) if routes.detours else fullest,
        together=with_reports(peaks, peaks[:, 0] * _most_reports(everyone, reporting) / everyone),
        peak_bytes=by_node[:, 3] + _most_reports(by_node[:, 0], reporting) * _REPORTING_BYTES,
    )


def _mean_bursts(routes: Routes, link: Ints, senders_means: Floats) -> Bursts:
    share, room_bytes = routes.share[link], routes.network.record_room_bytes
    readings, records, block_count, record_bytes, variance, *packets = (senders_means * share[:, None]).T
    # A split among n parents makes n - 1 more blocks, and no link carries less than one.
    cuts = np.minimum(records, 1 - share) * ~routes.is_backup[link]
    if routes.network.has_dear_airtime:
        reports = records - readings
        all_readings, all_records, all_blocks = senders_means[:, :3].T
        cuts = cuts * (1 - short_packets.starting_share(all_readings, all_blocks - all_records + all_readings))
        reading_bytes = record_bytes + cuts * HEADER_BYTES - reports * REPORT_BYTES
        stream = short_packets.Stream.of(room_bytes, readings, block_count + cuts - reports, reading_bytes)
        exchanges = stream.within(readings, *packets).mean_exchanges(readings, variance, reports, REPORT_BYTES)
        exchanges += (share < routes.share[routes.main_link[routes.tx[link]]]) * stream.empty_exchanges(readings)
        exchanges, cut = np.maximum(exchanges, record_bytes / room_bytes), stream.cut  # the bound relies on this floor
    else:
        per_packet = _records_per_packet(room_bytes, senders_means[:, 3] / senders_means[:, 1])
        exchanges, cut = _mean_exchanges(records, variance + records - readings, per_packet), np.array(1.0)
    return _packed(room_bytes, records, block_count + cuts, record_bytes + cuts * HEADER_BYTES, exchanges, cut)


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
    another = readings > reading_blocks(network.period_s, readings)
    return _reading_bytes(network.payload_bytes, network.period_s, readings) + another * HEADER_BYTES


def _reading_bytes(payload_bytes: Floats, period_s: Floats, readings: Floats) -> Floats:
    """The bytes of so many readings that a node takes in one go, with their blocks' headers."""
    total: Floats = readings * (OFFSET_BYTES + payload_bytes) + reading_blocks(period_s, readings) * HEADER_BYTES
    return total


def reading_blocks(period_s: Floats, readings: Floats) -> Floats:
    """The mean blocks that so many readings in a row make."""
    whole, part = np.divmod(readings, 1)
    below, above = (np.ceil(count / _block_readings(period_s)) for count in (whole, whole + 1))
    mean: Floats = np.maximum(below + part * (above - below), readings / blocks.MAX_RECORDS)
    return mean


def _block_readings(period_s: Floats) -> Floats:
    """The most readings that a block's span of time holds."""
    return np.maximum(np.ceil(BLOCK_SPAN_S / period_s), 1)


def _most_reports(origins: Floats, reporting: float) -> Floats:
    """The most health reports to plan for in one slotframe: the mean plus two standard deviations.

    Each origin makes `reporting` in a slotframe. They report at unrelated moments, so the count is about Poisson.
    """
    mean = origins * reporting
    most: Floats = np.minimum(np.ceil(origins), np.ceil(mean + 2 * np.sqrt(mean)))
    return most


def _records_per_packet(room_bytes: int, size: Floats) -> Floats:
    return np.floor((room_bytes - HEADER_BYTES / 2) / size)


def _mean_exchanges(records: Floats, variance: Floats, per_packet: Floats) -> Floats:
    """The mean exchanges in a slot, with the count of records taken as uniform around its mean, with this variance."""
    spread = np.sqrt(3 * variance)[:, None] * np.linspace(-1, 1, 21)
    counts = np.maximum(records[:, None] + spread, 0)
    whole, part = np.divmod(counts, 1)
    below, above = (np.maximum(1, np.ceil(count / per_packet[:, None])) for count in (whole, whole + 1))
    mean: Floats = (below + part * (above - below)).mean(axis=1)
    return mean


def _packed(
    room_bytes: int, records: Floats, block_count: Floats, record_bytes: Floats, exchanges: Floats, cut: Floats
) -> Bursts:
    """The bursts once cut into packets. Each later one starts inside a block with chance `cut`, which adds a header."""
    headers = cut * (exchanges - 1)
    return Bursts(records, block_count + headers, record_bytes + headers * HEADER_BYTES, exchanges, room_bytes)
