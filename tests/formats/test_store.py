"""The stores that version 0.1.0 left on both boards keep all that they hold, while the logbook grows beside it."""

import pytest

from motelife_firmware.boards import fat_store
from tests.firmware.fakes import Board
from tests.firmware.stored import load
from tests.firmware.test_logbook import count_boot
from tests.formats.released import BOOTS, board_files, old_plan

# Where the Nucleo's store has each file, behind four bytes of length.
OFFSETS = {"running.1": 27_648, "staged.1": 56_320, "note.0": 70_656, "note.1": 73_216}


@pytest.fixture
def nucleo(tmp_path, monkeypatch):
    data = board_files("nucleo", "gate")["motelife.store"]
    (tmp_path / "motelife.store").write_bytes(data)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("os.sync", lambda: None, raising=False)
    board = fat_store.Store()
    with board._file:
        lengths = {at: int.from_bytes(data[at : at + 4], "little") for at in OFFSETS.values()}
        yield board, {name: data[at + 4 :][: lengths[at]] for name, at in OFFSETS.items()}


@pytest.fixture
def pico():
    files = board_files("pico", "gate")
    return Board(files=dict(files)), {name: files[name] for name in OFFSETS}


@pytest.mark.parametrize("model", ["nucleo", "pico"])
def test_the_boot_count_goes_on_and_every_other_file_stays_whole(request, model):
    board, released = request.getfixturevalue(model)

    assert [count_boot(board) - BOOTS for _ in range(20)] == list(range(1, 21))
    assert all(released.values()) and {name: board.read_file(name) for name in released} == released
    assert all(bytes.fromhex(old_plan(model).id) in bytes(load(board, name)) for name in ("running", "staged"))


def test_the_nucleos_new_copies_keep_clear_of_the_files_that_lie_behind_its_old_store():
    released_bytes = len(board_files("nucleo", "gate")["motelife.store"])

    assert fat_store._region("b2")[0] - released_bytes >= fat_store._region("boots.0")[0]
