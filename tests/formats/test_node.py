"""What nodes stored and sent in version 0.1.0, as today's code meets it. Never regenerate 1/node.json."""

import json
import struct

import pytest

from motelife.emulator.hardware.radio.medium import Transmission
from motelife.emulator.hardware.radio.ofdm_options import OPTIONS
from motelife.emulator.real.readings import Readings
from motelife.emulator.real.site import Site
from motelife.fleet.deploy.schedules import node_schedules
from motelife.fleet.gateway.collector import Collector
from motelife.model.options import Options
from motelife.planning.planner import make_plan
from motelife.synthetic import chain
from motelife_protocol import schedule
from motelife_protocol.control import messages, records, serial_framing
from motelife_protocol.control.records import address_of
from motelife_protocol.link import packets
from motelife_protocol.phy import ofdm
from tests.formats.released import FOLDER

RECORDED = json.loads((FOLDER / "node.json").read_text())
OLD_PACKETS = {kind: bytes.fromhex(RECORDED[kind]) for kind in ("data", "acknowledgement", "beacon")}
REFUSALS = (messages.FOREIGN_FRAMES, messages.FORGED_FRAMES, messages.REPLAYED_FRAMES)


@pytest.fixture(scope="module")
def plan():
    """On Picos, whose store is plain files, as the recorded one is."""
    return make_plan(chain(2, board={"model": "pico"}), Options(method="min-energy"))


def parts_of(site, name):
    return site.runtime.nodes[name].parts


def refusals(site, name):
    return [parts_of(site, name).counters[index] for index in REFUSALS]


def ask(site, name, kind, arguments):
    site.boards[name].host_write(serial_framing.encode(bytes((kind, 1)) + arguments))
    site.run_for(2)
    return serial_framing.Decoder().feed(site.boards[name].host_read())[0][2]


def test_nodes_start_from_their_old_stores_and_deliver_once_they_are_deployed_to_again(plan):
    with Site(plan.scenario) as site:
        for name, files in RECORDED["stores"].items():
            site.boards[name].files.update({file: bytes.fromhex(data) for file, data in files.items()})
        site.run_for(10)
        for name, data in reversed(node_schedules(plan).items()):
            parts = parts_of(site, name)
            assert (parts.boots, parts.plans.epoch, parts.plans.schedule) == (2, 1, None)
            for at in range(0, len(data), 160):
                body = struct.pack(messages.STAGE_BODY, 2, schedule.digest(data), len(data), at)
                ask(site, name, messages.STAGE, body + data[at : at + 160])
            assert ask(site, name, messages.COMMIT, struct.pack(messages.COMMIT_BODY, 2, 0)) == messages.OK
        readings = Readings(site, "0")
        site.run_until(1200)
        assert {bytes(parts_of(site, name).plans.schedule.data) for name in site.boards} == {
            *node_schedules(plan).values()
        }
    fates = readings.deliveries({"1": 10.0, "2": 10.0}, 300, 900)
    assert [len(fate.latencies_s) for fate in fates.values()] == [60, 60]


@pytest.mark.parametrize("kind", OLD_PACKETS)
def test_a_joining_node_counts_an_old_packet_of_its_own_network_as_foreign(kind):
    data = OLD_PACKETS[kind]
    with Site(chain(1)) as site:
        site.run_for(10)
        start_us, khz = site.timeline.now_us + 100_000, site.boards["1"].chip.frequency_khz
        end_us = start_us + ofdm.MrOfdm(3).airtime_us(1, len(data))
        site.medium.send(Transmission(0, start_us, end_us, khz, OPTIONS[2].modulation, 14, 1, data))
        site.run_for(3)

        assert parts_of(site, "1").air.network == int.from_bytes(data[1:3], "little")
        assert refusals(site, "1") == [1, 0, 0]


@pytest.mark.parametrize(
    ("kind", "old", "receiver"), [(packets.DATA, "data", "0"), (packets.ACK, "acknowledgement", "1")]
)
def test_an_old_packet_in_a_slot_is_counted_as_foreign(plan, kind, old, receiver):
    sender, swapped = 1 - int(receiver), []

    def swap_one(packet):
        if (packet.data[0], packet.sender) == (kind, sender) and not swapped:
            packet.data = OLD_PACKETS[old][: len(packet.data)]
            swapped.append(packet)

    with Site(plan.scenario) as site:
        site.install(plan)
        site.medium.observers.append(swap_one)
        site.run_for(4 * plan.frame_s)

        assert len(swapped) == 1 and refusals(site, receiver) == [1, 0, 0]


def test_an_old_sinks_serial_line_reads():
    (message,) = serial_framing.Decoder().feed(RECORDED["serial"].encode())
    new, _ = Collector().take(message)
    assert new[0].origin == address_of("1")
    assert len(new[0].payload) == 64


def test_the_records_of_an_old_packet_read():
    """Only the serial line carries this format now."""
    data = OLD_PACKETS["data"]
    sent = list(records.unpack(data[20:-4]))
    assert {record[0] for record in sent} == {address_of("1"), address_of("2")} and len(sent) == data[17]
