"""The node store, the schedules in it, and putting a schedule together from its pieces."""

import json
import struct
from binascii import crc32

import pytest

from motelife_firmware.config import Config
from motelife_firmware.control import store
from motelife_firmware.control.deployment import Deployment
from motelife_firmware.control.logbook import Logbook
from motelife_firmware.control.plan_store import PlanStore
from motelife_firmware.control.plans import Plans
from motelife_protocol.control.messages import MALFORMED, OK, PARTIAL, REFUSED, STAGE, STALE
from motelife_protocol.control.records import address_of
from motelife_protocol.schedule import MAX_BYTES, Schedule, digest
from tests.firmware.fakes import Board
from tests.firmware.stored import load, save
from tests.formats.released import FOLDER
from tests.protocol.exercise import PHY, Chance, sound_schedule


def test_a_power_cut_at_any_byte_leaves_the_old_value_or_the_new():
    board = Board()
    assert load(board, "x") == b""
    for old, new in ((b"", b"first"), (b"first", b"second"), (b"second", b"third")):
        before = dict(board.files)
        save(board, "x", memoryview(new))
        ((name, data),) = board.files.items() - before.items()

        for kept in range(len(data)):
            for rest in (b"", before.get(name, b"")[kept:]):
                assert load(Board(files=before | {name: data[:kept] + rest}), "x") == old
        assert load(board, "x") == new


def test_a_newer_store_is_neither_read_nor_overwritten():
    newer = struct.pack("<BI", store.VERSION + 1, 1) + bytes(40)
    files = dict.fromkeys(("boots.1", "running.1"), newer + struct.pack("<I", crc32(newer)))
    board = Board(files=files)

    with pytest.raises(store.NewerStoreError, match="format 3"):
        Logbook(board)
    with pytest.raises(store.NewerStoreError):
        save(board, "running", b"")
    assert board.files == files


class Node:
    """Just booted on this board."""

    def __init__(self, board, name="1", limit_quarter_dbm=46):
        self.board, self.plans = board, Plans()
        self.store = PlanStore(
            board, Config(name, bytes(32), bytes, 863, 13, limit_quarter_dbm, 10_000), PHY, self.plans
        )
        self.store.restore()
        self.deployment = Deployment(board, None, self.plans, lambda: self.store, None)

    def stage(self, epoch, data, start=0, end=None):
        header = struct.pack("<H8sHH", epoch, digest(data), len(data), start)
        return self.deployment.outcome(STAGE, header + data[start:end])

    def epochs(self):
        return self.plans.epoch, self.plans.committed_epoch, self.plans.staged_epoch


def schedule(seed=1, **changes):
    return sound_schedule(Chance(seed), **{"address": address_of("1"), "airtime_us": 9994} | changes)


def running_node():
    node = Node(Board())
    node.stage(1, schedule())
    assert node.store.start(1)
    return node


@pytest.mark.parametrize("name", ["0", "1", "2"])
def test_a_released_store_keeps_its_boots_and_epoch_and_takes_a_new_schedule(name):
    files = json.loads((FOLDER / "node.json").read_text())["stores"][name]
    node, data = (
        Node(Board(files={file: bytes.fromhex(text) for file, text in files.items()}), name),
        schedule(address=address_of(name)),
    )

    assert (Logbook(node.board).next_boots(), node.epochs(), node.plans.schedule) == (2, (1, 1, 1), None)
    assert node.stage(1, data) == (STALE, b"\x01\x00")
    assert node.stage(2, data) == (OK, digest(data)) and node.store.start(2)
    assert Node(node.board, name).plans.schedule.data == data


def test_a_reboot_starts_a_staged_schedule_only_once_it_is_committed():
    node, data = running_node(), schedule(2)
    node.stage(2, data)
    rebooted = Node(node.board)
    assert (rebooted.epochs(), rebooted.plans.schedule.data) == ((1, 1, 2), schedule())

    assert not node.store.commit(3) and node.store.commit(2) and not node.store.commit(1)

    rebooted = Node(node.board)
    assert (node.epochs(), node.plans.schedule.data) == ((1, 2, 2), schedule())
    assert (rebooted.epochs(), rebooted.plans.schedule.data) == ((2, 2, 2), data)


def test_a_staged_schedule_that_the_flash_has_lost_can_be_staged_again():
    node = running_node()
    node.stage(2, schedule(2))
    node.board.files["staged.0"], node.plans.staged_record = b"damaged", None  # as after a reboot

    assert not node.store.start(2) and node.plans.schedule.data == schedule()
    assert node.stage(2, schedule(2))[0] == OK and node.store.start(2)


def test_running_out_of_memory_at_the_switch_leaves_it_to_be_tried_again(monkeypatch):
    """With the new epoch and no schedule, a node would take itself to be up to date, and stay idle."""

    def no_memory(*_):
        raise MemoryError

    node = running_node()
    node.stage(2, schedule(2))
    with monkeypatch.context() as tight, pytest.raises(MemoryError):
        tight.setattr(Schedule, "parse", no_memory)
        node.store.start(2)

    assert node.plans.epoch == 1 and node.plans.schedule.data == schedule()
    assert node.store.start(2) and (node.plans.epoch, node.plans.schedule.data) == (2, schedule(2))


def test_a_node_that_was_reflashed_with_another_id_is_idle():
    node = Node(running_node().board, "other")

    assert (node.epochs(), node.plans.schedule) == ((1, 1, 1), None)


@pytest.mark.parametrize(
    ("data", "limit_quarter_dbm", "reason"),
    [
        (schedule(address=5), 46, b"another node's"),
        (schedule(band=915), 46, b"band 863, channel 13"),
        (schedule(channel=12), 46, b"band 863, channel 13"),
        (schedule(airtime_us=9995), 46, b"duty cycle"),
        (schedule(), -60, b"power limit"),
        (schedule(slotframe_ms=20), 46, b"slot 2 is unsound"),
        (b"", 46, b"not a schedule"),
    ],
    ids=["address", "band", "channel", "duty", "power", "slot", "empty"],
)
def test_a_schedule_that_the_node_must_not_run_is_refused_and_not_stored(data, limit_quarter_dbm, reason):
    node = Node(Board(), limit_quarter_dbm=limit_quarter_dbm)

    result, text = node.stage(1, data)

    assert result == REFUSED and reason in text
    assert (node.board.files, node.epochs()) == ({}, (0, 0, 0))


def test_pieces_may_come_in_any_order_and_twice():
    node, data = Node(Board()), schedule()

    assert [node.stage(1, data, at, at + 50) for at in (150, 50, 0, 50)] == [(PARTIAL, b"")] * 4
    assert node.board.files == {}
    assert node.stage(1, data, 100, 150) == (OK, digest(data))


def test_a_piece_of_another_schedule_starts_afresh():
    node, first, second = Node(Board()), schedule(plan_id=b"first..."), schedule(plan_id=b"second..")
    assert first[50:] == second[50:]
    node.stage(1, first, 50)

    assert node.stage(1, second, 0, 50) == (PARTIAL, b"")
    assert node.stage(1, second, 50) == (OK, digest(second))


def test_a_repeat_gets_the_same_reply_without_a_write_and_any_other_old_epoch_is_stale():
    node = running_node()
    node.stage(3, schedule(3))
    files = dict(node.board.files)

    assert [node.stage(epoch, schedule(epoch), 0, 10) for epoch in (1, 3)] == [
        (OK, digest(schedule(n))) for n in (1, 3)
    ]
    assert [node.stage(epoch, schedule(4)) for epoch in (0, 1, 2, 3)] == [(STALE, b"\x03\x00")] * 4
    assert node.board.files == files


@pytest.mark.parametrize(("length", "offset", "kept"), [(100, 0, 13), (100, 97, 18), (MAX_BYTES + 1, 0, 18)])
def test_a_cut_header_an_overhanging_piece_and_too_long_a_schedule_are_malformed(length, offset, kept):
    arguments = struct.pack("<H8sHH", 1, bytes(8), length, offset) + b"abcd"

    assert Node(Board()).deployment.outcome(STAGE, arguments[:kept]) == (MALFORMED, b"")


def test_a_schedule_runs_from_the_room_in_which_it_was_staged():
    node = running_node()
    before = node.plans.running_buffer
    spare = node.plans.spare = memoryview(bytearray(1000))

    assert node.stage(2, schedule(2))[0] == OK and node.store.start(2)

    assert node.plans.schedule.data == schedule(2) and node.plans.schedule.data.obj is spare.obj
    assert node.plans.spare is before and node.plans.staged_record is None
