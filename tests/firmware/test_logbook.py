"""The boot count never repeats, whatever happens to the flash, and its writes wear no page out."""

from collections import Counter
from contextlib import suppress
from random import Random

import pytest

from motelife_firmware.control.logbook import MOST_BOOTS, BootCountError, Logbook
from tests.firmware.fakes import Board
from tests.firmware.stored import save


class PowerCutError(Exception):
    pass


class Flash(Board):
    """It counts each file's erases. `cut_in` writes from now, the power goes before the data is whole."""

    def __init__(self, files=None):
        super().__init__(files=files)
        self.erases, self.cut_in, self.kept_bytes, self.full, self.worn = Counter(), None, 1, set(), set()

    def write_file(self, name, data):
        if name in self.full:
            raise OSError(28)
        self.erases[name] += 1
        if self.cut_in == 0:
            self.files[name], self.cut_in = bytes(data[: self.kept_bytes]), None
            raise PowerCutError
        self.cut_in = self.cut_in and self.cut_in - 1
        self.files[name] = bytes(len(data)) if name in self.worn else bytes(data)


def count_boot(board):
    logbook = Logbook(board)
    logbook.boots = logbook.next_boots()
    logbook.save(True)
    return logbook.boots


@pytest.fixture(params=[8, 4])
def copies(request, monkeypatch):
    monkeypatch.setattr(Flash, "logbook_copies", request.param)
    return request.param


def test_boots_count_one_by_one_and_wear_the_pages_evenly(copies):
    flash, boots = Flash(), 101 * copies - copies // 2  # the first few write two copies each
    assert [count_boot(flash) for _ in range(boots)] == list(range(1, boots + 1))
    assert sorted(flash.erases.values()) == [101] * copies


@pytest.mark.parametrize("boots", range(1, 12))
def test_no_count_repeats_whichever_copy_is_damaged_or_gone(boots, copies):
    flash = Flash()
    used = [count_boot(flash) for _ in range(boots)]
    for name, data in flash.files.items():
        for damaged in (b"", b"\xff", data[:-1], data[:6] + b"\xaa" + data[7:]):
            assert count_boot(Flash(flash.files | {name: damaged})) > used[-1]


def test_no_count_repeats_through_power_cuts_in_any_order(copies):
    chance, flash, used = Random(0), Flash(), []
    used.append(count_boot(flash))
    for _ in range(2000):
        flash.cut_in, flash.kept_bytes = chance.choice((0, 0, 1, 2, None)), chance.randrange(26)
        with suppress(PowerCutError):
            used.append(count_boot(flash))
    assert len(used) > 400 and used == sorted(set(used))


def test_writes_that_are_always_cut_show_as_lost_copies_and_never_touch_the_newest(copies):
    flash = Flash()
    count_boot(flash)
    for cuts in range(1, 20):
        flash.cut_in = 0
        with pytest.raises(PowerCutError):
            count_boot(flash)
        assert (Logbook(flash).boots, Logbook(flash).lost_copies) == (1, min(cuts, copies - 1))
    assert count_boot(flash) > 1 and Logbook(flash).lost_copies == 0


@pytest.mark.parametrize("fault", ["full", "worn"])
def test_a_copy_that_takes_no_write_is_passed_over_and_with_none_left_the_node_does_not_start(fault):
    flash = Flash()
    used = [count_boot(flash) for _ in range(8)]
    names = sorted(flash.files)
    setattr(flash, fault, set(names[2:]))
    used += [count_boot(flash) for _ in range(10)]
    assert used == sorted(set(used))

    setattr(flash, fault, set(names))
    with pytest.raises(BootCountError, match="full or worn out"):
        count_boot(flash)


def test_a_count_that_is_used_up_or_wholly_lost_stops_the_node_and_writes_nothing():
    flash = Flash()
    save(flash, "boots", (MOST_BOOTS - 1).to_bytes(2, "little"))
    assert count_boot(flash) == MOST_BOOTS
    for board, cause in (Flash(flash.files), "used up"), (Flash(dict.fromkeys(flash.files, b"damaged")), "lost"):
        with pytest.raises(BootCountError, match=cause):
            count_boot(board)
        assert not board.erases
