"""A network whose nodes' incoming packets can be tampered with, and whose air can be watched."""

import struct
from contextlib import contextmanager

from motelife.emulator.dual_updates.network import Network
from motelife.emulator.dual_updates.physics import power_unit, site_of
from motelife.emulator.dual_updates.runtimes import started_nodes
from motelife.emulator.dual_updates.schedules import deploy
from motelife_protocol import dual_updates as wire


class Bench:
    def __init__(self, site, deployment, nodes):
        self.site, self.sends = site, {(send.slot, send.tx, send.rx): send for send in deployment.sends}
        self.tamper = None  # takes a node's address and one packet, and gives the packets that arrive in its place
        self.network = Network(site, deployment, [_Tapped(self, *entry) for entry in enumerate(nodes)], seed=0)

    def run(self, rounds):
        """The last round's observation. Every transmission on the way is in its own slot and within the power limit."""
        for _ in range(rounds):
            observed = self.network.run_round()
            for sent in observed.transmissions:
                assert (sent.slot, sent.tx, sent.rx) in self.sends
                assert 0 <= sent.power <= self.site.max_power
                assert 0 <= sent.rate < 100
        return observed

    def lifetime(self, observed):
        return self.site.lifetimes(observed.draws.sum(axis=0)).min()


class _Tapped:
    def __init__(self, bench, address, node):
        self._bench, self._address, self._node = bench, address, node

    def step(self, tick, boot, level, sensed_nats, packets):
        if tamper := self._bench.tamper:
            packets = [changed for packet in packets for changed in tamper(self._address, packet)]
        return self._node.step(tick, boot, level, sensed_nats, packets)


@contextmanager
def bench_for(plan, update=wire.FAST, runtime="cpython"):
    site = site_of(plan.scenario, power_unit(plan))
    deployment = deploy(plan, site, update)
    with started_nodes(site.ids, deployment.schedules, runtime) as nodes:
        yield Bench(site, deployment, nodes)


def with_values(packet, change):
    values = [change(value) for value in wire.decode_values(packet)]
    return packet[: wire.PACKET_HEADER_BYTES] + struct.pack(f"<{len(values)}f", *values)
