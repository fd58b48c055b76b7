"""Runs the nodes in virtual time and carries their packets as the SINR allows. Their prices play no part in that."""

import random
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from motelife.emulator.dual_updates.board import NEVER, Report
from motelife.emulator.dual_updates.physics import Floats, Site
from motelife.emulator.dual_updates.runtimes import Node
from motelife.emulator.dual_updates.schedules import Deployment
from motelife_protocol import dual_updates as wire

CAUSES = ("radiated power", "amplifier loss", "transmit circuit", "receive circuit")

_RATE_TOLERANCE = 1e-5  # 32-bit settings and a solver's last digits must not cost data
_LARGEST_LEVEL = 1e30


@dataclass(frozen=True)
class Transmission:
    """What was on the air in one slot. `capacity` is the rate that its SINR allowed."""

    slot: int
    tx: int
    rx: int
    rate: float
    power: float
    capacity: float


@dataclass
class Observation:
    """What the emulator observed in one round."""

    draws: Floats  # mean power over the slotframe, by cause and node
    transmissions: list[Transmission] = field(default_factory=list)
    deliveries: list[tuple[int, int, float, float]] = field(default_factory=list)  # origin, born, arrived, nats
    control_bytes: int = 0


class Network:
    """The nodes and the air. Time counts slotframes, and the control packets between two of them take none."""

    def __init__(self, site: Site, deployment: Deployment, nodes: Sequence[Node], seed: int) -> None:
        self.site = site
        self.loss = 0.0  # the chance that a packet is lost
        self.sensed_nats = [0.0] * len(nodes)  # by each node in each slotframe
        self.round_number = 0
        self._nodes, self._lengths, self._ticks = nodes, deployment.slot_lengths, deployment.round_ticks
        self._neighbours = {pair for send in deployment.sends for pair in ((send.tx, send.rx), (send.rx, send.tx))}
        self._starts = (np.cumsum([0.0, *self._lengths]) / len(self._lengths)).tolist()
        self._random = random.Random(seed)
        self._reports = [Report() for _ in nodes]
        self._inboxes: list[list[bytes]] = [[] for _ in nodes]
        self._levels = [1.0] * len(nodes)
        self._awake: set[int] = set()
        self._booting: set[int] = set()
        self.dead: set[int] = set()
        self._wake_ticks = [NEVER] * len(nodes)
        self._due: dict[int, list[int]] = defaultdict(list)
        self._events: dict[int, list[Callable[[], None]]] = defaultdict(list)
        self._tick = 0
        for address in range(len(nodes)):
            self.reboot(address)

    def at(self, time: float, event: Callable[[], None]) -> None:
        """Let something happen at the start of the slot that holds this time."""
        round_number, fraction = divmod(time, 1.0)
        slot = min(int(np.searchsorted(self._starts, fraction, side="right")) - 1, len(self._lengths) - 1)
        self._events[int(round_number) * self._ticks + slot].append(event)

    def reboot(self, address: int) -> None:
        if address not in self.dead:
            self._booting.add(address)
            self._inboxes[address] = []
            self._wake_at(address, self._tick)

    def kill(self, address: int) -> None:
        self.dead.add(address)
        self._awake.discard(address)
        self._wake_ticks[address] = NEVER

    def on_plan(self) -> list[int]:
        """The nodes that show that they used the plan's rates and powers in the last round."""
        return [address for address, report in enumerate(self._reports) if report.on_plan]

    def prices(self) -> Floats:
        """Two rows: the λ and the ν that each node last showed, in the firmware's own scale."""
        return np.array([report.prices for report in self._reports]).T

    def run_round(self) -> Observation:
        observed, slot_count = Observation(np.zeros((len(CAUSES), len(self._nodes)))), len(self._lengths)
        for offset in range(self._ticks):
            for event in self._events.pop(self._tick, ()):
                event()
            sent = self._step_nodes(observed, self.round_number + self._starts[min(offset, slot_count)])
            if offset < slot_count:
                self._carry_data(observed, offset, sent)
            else:
                self._carry_control(observed, sent)
            self._tick += 1
        self.round_number += 1
        return observed

    def _wake_at(self, address: int, tick: int) -> None:
        self._wake_ticks[address] = tick
        if tick != NEVER:
            self._due[tick].append(address)

    def _step_nodes(self, observed: Observation, now: float) -> list[tuple[int, bytes]]:
        sent: list[tuple[int, bytes]] = []
        for address in sorted(self._due.pop(self._tick, ())):
            if self._wake_ticks[address] != self._tick:  # a reboot or a death has come between
                continue
            inbox, self._inboxes[address] = self._inboxes[address], []
            report = self._reports[address] = self._nodes[address].step(
                self._tick, address in self._booting, self._levels[address], self.sensed_nats[address], inbox
            )
            self._booting.discard(address)
            self._wake_at(address, report.next_tick)
            (self._awake.add if report.awake else self._awake.discard)(address)
            sent += [(address, data) for data in report.sent]
            observed.deliveries += [(origin, born, now, nats) for origin, born, nats in report.delivered]
        return sent

    def _carry_control(self, observed: Observation, sent: list[tuple[int, bytes]]) -> None:
        for tx, data in sent:
            observed.control_bytes += len(data)
            kind, rx = _kind_and_receiver(data)
            if kind == wire.DATA or (tx, rx) not in self._neighbours:
                raise RuntimeError("the free control channel carries only control packets between neighbours")
            if self._arrives(rx):
                self._inboxes[rx].append(data)

    def _carry_data(self, observed: Observation, slot: int, sent: list[tuple[int, bytes]]) -> None:
        site, share = self.site, self._lengths[slot] / len(self._lengths)
        powers = {tx: min(self._reports[tx].power, site.max_power) for tx, _ in sent}
        if len(powers) < len(sent):
            raise RuntimeError("the firmware sent two packets in one slot")
        radiated, amplifier_loss, tx_circuit, rx_circuit = observed.draws
        for address, power in powers.items():
            radiated[address] += share * power
            amplifier_loss[address] += share * power * (site.amplifier - 1)
            tx_circuit[address] += share * site.tx_circuit
        for address in self._awake - powers.keys():
            rx_circuit[address] += share * site.rx_circuit
        receivers = {tx: _kind_and_receiver(data)[1] for tx, data in sent}
        gain = site.gains.item
        for listener in self._awake | set(receivers.values()):
            interference = sum(power * gain(tx, listener) for tx, power in powers.items() if receivers[tx] != listener)
            self._levels[listener] = min(1 + interference, _LARGEST_LEVEL)
        for tx, data in sent:
            rx, report = receivers[tx], self._reports[tx]
            capacity = site.capacity(powers[tx] * gain(tx, rx) / self._levels[rx])
            observed.transmissions.append(Transmission(slot, tx, rx, report.rate, report.power, capacity))
            if len(data) > wire.PACKET_HEADER_BYTES and rx not in powers and self._arrives(rx):
                rate = min(report.rate, max(capacity, 0.0)) + _RATE_TOLERANCE
                self._inboxes[rx].append(_cut_to(data, rate * self._lengths[slot]))

    def _arrives(self, rx: int) -> bool:
        return not (self.loss and self._random.random() < self.loss) and rx in self._awake


def _kind_and_receiver(data: bytes) -> tuple[int, int]:
    header = wire.decode_header(data)
    if header is None:
        raise RuntimeError("the firmware sent a packet without a header")
    return header[0], header[1]


def _cut_to(data: bytes, nats: float) -> bytes:
    """A data packet cut down to this many nats. Every piece in it loses the same share."""
    values = np.frombuffer(data, "<f4", offset=wire.PACKET_HEADER_BYTES).copy()
    total = float(values[2::3].sum())
    if total <= nats:
        return data
    values[2::3] *= nats / total
    return data[: wire.PACKET_HEADER_BYTES] + values.tobytes()
