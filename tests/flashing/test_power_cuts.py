"""A power cut at each step of storing a schedule or an update, on littlefs and FAT over each board's flash."""

from itertools import groupby
from pathlib import Path
from random import Random

import pytest

from motelife.fleet.flashing.volume import first_page
from motelife.model.boards import BOARDS
from motelife_firmware.boards import fat_store
from motelife_firmware.control import store
from motelife_protocol import schedule
from motelife_protocol.board_limits import BANK_BYTES
from motelife_protocol.control import messages
from motelife_protocol.control.records import address_of
from motelife_protocol.phy import ofdm
from motelife_protocol.timing import Timing
from tests.firmware.stored import load, save
from tests.micropython import run_script


def schedule_of(slot_count):
    header, slots = schedule.Schedule(), [schedule.Slot() for _ in range(slot_count)]
    for index, slot in enumerate(slots):
        vars(slot).update(dict.fromkeys(schedule.Slot.__annotations__, 1))
        slot.kind, slot.peer, slot.link, slot.channel = schedule.RECEIVE, index, index, ofdm.DEFAULT_CHANNEL
        slot.start_us, slot.length_us = index * 9000, 9000
    vars(header).update(dict.fromkeys(schedule.Schedule.__annotations__, 1))
    header.plan_id, header.address, header.slotframe_ms = b"%8d" % slot_count, address_of("1"), 60_000
    header.beacon_gap_s, header.guard_shift = 60, 0
    header.band, header.mode, header.channel, header.timing = 863, 3, ofdm.DEFAULT_CHANNEL, Timing()
    return header.packed_with(slots)


def outcomes(tmp_path, model, files, old, new, action="deploy"):
    (tmp_path / "old").write_bytes(old)
    (tmp_path / "new").write_bytes(new)
    (tmp_path / "page").write_bytes(first_page(size) if (size := BOARDS[model].volume_bytes) else b"")
    paths = (tmp_path / name for name in ("old", "new", "page"))
    return run_script(Path(__file__).with_name("cut_power.py"), model, files, *paths, action, heap="200M")


@pytest.mark.parametrize("model", BOARDS)
@pytest.mark.parametrize(("old_slots", "new_slots"), [(2, 3), (120, 2), (3, 120)])
def test_the_next_boot_finds_the_old_schedule_or_the_new(tmp_path, model, old_slots, new_slots):
    found = outcomes(tmp_path, model, "own", schedule_of(old_slots), schedule_of(new_slots))

    assert set(found) == {"old", "new"} and found[-1] == "new" and len(found) >= 12


def test_ordinary_files_on_the_nucleo_would_not_survive(tmp_path):
    assert "damaged" in outcomes(tmp_path, "nucleo-l476rg", "plain", schedule_of(2), schedule_of(3))
    assert "damaged" in outcomes(tmp_path, "nucleo-l476rg", "plain", b"old code", b"new code", "update")


@pytest.mark.parametrize("model", BOARDS)
def test_the_next_boot_finds_the_old_code_or_the_new(tmp_path, model):
    found = outcomes(tmp_path, model, "own", Random(1).randbytes(4000), Random(2).randbytes(4000), "update")

    assert [code for code, _ in groupby(found)] == ["old", "new", "old"] and len(found) >= 30


def test_the_nucleos_regions_hold_the_largest_schedule_and_note():
    stored_bytes = store.HEADER_BYTES + 2 + schedule.MAX_BYTES + 4

    assert all(
        fat_store._region(f"{name}.{copy}")[1] >= stored_bytes for name in ("running", "staged") for copy in "01"
    )
    assert all(fat_store._region(f"note.{note}")[1] >= messages.MAX_NOTE_BYTES for note in range(1, messages.NOTES))
    assert all(fat_store._region(f"code.{bank}")[1] >= BANK_BYTES for bank in (1, 2))
    assert fat_store._region("")[0] == BOARDS["nucleo-l476rg"].store_file_bytes


class Files(dict):
    def read_file(self, name, offset, size):
        return self.get(name, b"")[offset : offset + size]

    def write_file(self, name, data):
        self[name] = bytes(data)


def test_a_store_from_later_firmware_is_neither_read_nor_overwritten(monkeypatch):
    files = Files()
    with monkeypatch.context() as later:
        later.setattr(store, "VERSION", store.VERSION + 1)
        save(files, "running", b"unknown")
    before = dict(files)

    for action in (lambda: load(files, "running"), lambda: save(files, "running", b"")):
        with pytest.raises(store.NewerStoreError, match="flash newer firmware"):
            action()
    assert files == before
