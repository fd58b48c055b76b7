import json
import struct
import zlib
from dataclasses import replace

import pytest

from motelife.errors import InputError
from motelife.fleet.gateway import roster
from motelife.fleet.gateway.charge import Battery
from motelife.fleet.gateway.roster import Roster
from motelife.fleet.serial.wiring import NodeError
from motelife.model.boards import BOARDS
from tests.fleet.virtual import ladder_plan

# A ring. Each side's backups point at the children, and so lead round to the other side.
RING = Roster(
    {"sink": [], "a": ["sink"], "b": ["a"], "c": ["b"], "y": ["z"], "z": ["sink"]},
    {"a": ["b"], "b": ["c"], "c": ["y"], "y": ["c"], "z": ["y"]},
    {"a": 60.0, "b": 0.5},
    batteries={
        "z": Battery(2500, 0.8, 0.01, "li-socl2", 3600, 3000, 0.25),
        "a": Battery(900, 1, 0, "alkaline", 4800, 3000, 1),
        "c": Battery(2500, 0.8, 0.01, "li-socl2", 3600, 3000, 0.9876),
    },
    drains_ma={"a": 0.123, "c": 1.5, "z": 0.04},
)


def test_a_route_takes_backup_links_only_to_get_round_a_bad_one():
    assert RING.route("b", {("a", "b"): 2}) == ["sink", "a", "b"]
    assert RING.route("b", {("sink", "a"): 1000}) == ["sink", "z", "y", "c", "b"]
    assert len(RING.route("a", {("sink", "a"): 1000})) - 1 == RING.longest_route


def test_a_node_is_cut_off_only_without_its_backups_too():
    assert RING.cut_off_by({("sink", "a")}) == []
    assert RING.cut_off_by({("sink", "a"), ("y", "c")}) == ["a", "b", "c"]


def test_a_stored_roster_opens_in_both_formats_and_a_newer_one_is_refused():
    note = roster._pack(RING, 7)
    assert roster._unpack(note, 7) == RING
    released = struct.pack("<BH", 1, 7) + zlib.compress(json.dumps(RING.parents).encode())
    assert roster._unpack(released, 7) == Roster(RING.parents)
    with pytest.raises(NodeError, match="newer motelife"):
        roster._unpack(b"\x03" + note[1:], 7)


def test_a_sink_that_is_short_of_room_gives_up_the_batteries_before_it_refuses_a_plan(monkeypatch):
    plan, told = ladder_plan(), []
    whole, model = roster.roster_of(plan), plan.scenario.board.model
    roster.require_storable(plan, told.append)
    assert len(whole.batteries) == 4 and not told

    monkeypatch.setitem(BOARDS, model, replace(BOARDS[model], note_bytes=len(roster._pack(whole, 0)) - 1))
    roster.require_storable(plan, told.append)
    assert roster.roster_of(plan) == replace(whole, batteries={}, drains_ma={}) and "no room" in told[0]

    monkeypatch.setitem(BOARDS, model, replace(BOARDS[model], note_bytes=20))
    with pytest.raises(InputError, match="Use shorter ids"):
        roster.require_storable(plan, told.append)
