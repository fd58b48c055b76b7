import pytest

from motelife import cache


@pytest.fixture
def entry(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "user_cache_path", lambda name: tmp_path)
    return tmp_path / "made" / "thing"


def test_a_result_is_made_again_only_when_its_origins_change(entry):
    assert cache.remembered("thing", [b"a", b"b"], lambda: {"x": 1}) == {"x": 1}
    assert cache.remembered("thing", [b"a", b"b"], lambda: {"x": 2}) == {"x": 1}
    assert cache.remembered("thing", [b"ab"], lambda: {"x": 3}) == {"x": 3}


def test_a_damaged_entry_is_never_used(entry):
    cache.remembered("thing", [], lambda: "first")
    entry.write_bytes(entry.read_bytes().replace(b"first", b"wrong"))
    assert cache.remembered("thing", [], lambda: "second") == "second"


def test_a_cache_that_cannot_be_written_is_no_error(entry):
    entry.parent.write_text("a file in the folder's place")
    assert cache.remembered("thing", [], lambda: 7) == 7
