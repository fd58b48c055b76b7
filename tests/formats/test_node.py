"""What nodes stored and sent under node store 1 and wire protocol 1 must keep working. Never regenerate 1/node.json."""

import json
from pathlib import Path

from motelife.emulator.real.readings import Readings
from motelife.emulator.real.site import Site
from motelife.fleet.collector import Collector
from motelife.synthetic import chain
from motelife_protocol.control import records, serial_framing
from motelife_protocol.control.records import address_of
from motelife_protocol.link import frames

RECORDED = json.loads((Path(__file__).parent / "1" / "node.json").read_text())


def test_nodes_start_from_their_old_stores_and_deliver():
    with Site(chain(2)) as site:
        for name, files in RECORDED["stores"].items():
            site.boards[name].files.update({file: bytes.fromhex(data) for file, data in files.items()})
        readings = Readings(site, "0")
        site.run_for(1200)
        assert {node.plans.schedule.plan_id.hex() for node in site.runtime.nodes.values()} == {RECORDED["plan"]}
        assert {node.boots for node in site.runtime.nodes.values()} == {2}
    fates = readings.fates({"1": 10.0, "2": 10.0}, 300, 900)
    assert [len(fate.latencies_s) for fate in fates.values()] == [60, 60]


def test_old_radio_frames_verify_and_read():
    with Site(chain(2)) as site:
        signer = frames.Signer(site.boards["0"].config.key)
    data, answer, beacon = (memoryview(bytes.fromhex(RECORDED[kind])) for kind in ("data", "acknowledgement", "beacon"))
    assert signer.verifies(beacon, frames.NO_CONTEXT)
    era, frame = frames.read_body(frames.BEACON_BODY, beacon)[:2]
    assert (era, frame) == (1, RECORDED["frame"])

    kind, network, epoch, sender, boots, count = frames.read_header(data)
    assert (kind, network, epoch, sender) == (frames.DATA, signer.network, 1, address_of("1"))
    assert signer.verifies(data, frames.context(era, frame, address_of("0")))
    sent = list(records.unpack(data[frames.DATA_BYTES - frames.TAG_BYTES : -frames.TAG_BYTES]))
    assert {record[0] for record in sent} == {address_of("1"), address_of("2")}

    assert signer.verifies(answer, frames.context(boots, count, sender))
    assert frames.read_body(frames.ACK_BODY, answer)[0] == len(sent) == frames.records_in(data)


def test_an_old_sinks_serial_line_reads():
    (message,) = serial_framing.Decoder().feed(RECORDED["serial"].encode())
    new, _ = Collector().take(message)
    assert new[0].origin == address_of("1")
    assert len(new[0].payload) == 64
