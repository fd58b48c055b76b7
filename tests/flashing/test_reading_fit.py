"""The reading function's size and duration against the scenario's."""

import json

import pytest

from motelife.errors import MotelifeError
from motelife.fleet.flashing.reading_fit import Observed, disagreements
from motelife.synthetic import chain
from tests.flashing.bench import NODE

SITE = """
sink = "0"
nodes = [{id = "0", x = 0, y = 0}, {id = "1", x = 50, y = 0%s}]
radio = {model = "%s", region = "eu868"}
board.model = "pico"
channel = {path_loss_exponent = 3.5, loss_at_1m_db = 40, fade_margin_db = 6}
defaults = {payload_bytes = 4, period_s = 60, battery_mah = 2500}
"""
SLOW = "import time\ndef read():\n    time.sleep_ms(750)\n    return bytes(200)"
SETS_UP = "import time\nwaits = [300]\ndef read():\n    time.sleep_ms(waits.pop() if waits else 0)\n    return bytes(4)"


@pytest.fixture
def flash(pico, tmp_path, capsys):
    def flash(reading, *arguments, own="", radio="at86rf215"):
        (tmp_path / "site.toml").write_text(SITE % (own, radio))
        if reading:
            (tmp_path / "mine.py").write_text(reading)
            arguments += ("--reading", tmp_path / "mine.py")
        pico.motelife("flash", NODE, "--id", NODE, "--site", tmp_path / "site.toml", *arguments)
        out, err = capsys.readouterr()
        return out, " ".join(err.split())

    return flash


def test_flash_names_the_keys_to_change_and_is_quiet_once_they_are_changed(flash):
    out, err = flash(SLOW, "--json")
    assert json.loads(out)["reading"] == {"size_bytes": 200, "duration_ms": pytest.approx(750, abs=1)}
    assert "Set defaults.payload_bytes = 200," in err and "Set defaults.sample_ms = 750," in err

    assert "read()" not in flash(None, own=", payload_bytes = 200, sample_ms = 750")[1]
    err = flash(None, own=", payload_bytes = 8, sample_ms = 750")[1]
    assert "Set its payload_bytes to 200 in the table of nodes" in err and "sample_ms" not in err


def test_a_first_call_that_sets_the_sensor_up_is_not_held_against_it(flash):
    assert "read()" not in flash(SETS_UP)[1]


def test_a_function_that_hangs_is_named_and_fails_only_the_flash_that_brings_it(flash):
    with pytest.raises(MotelifeError, match="did not return"):
        flash("import time\ndef read():\n    while True:\n        time.sleep(1)")
    out, err = flash(None)
    assert "is running" in out and "that it had fails" in err


@pytest.mark.long
def test_a_reading_that_only_the_other_radio_carries_is_refused(make_bench, tmp_path):
    bench = make_bench("pico", radio={"model": "sx1262"})
    (tmp_path / "mine.py").write_text("def read(): return bytes(220)")
    with pytest.raises(MotelifeError, match="220 bytes, but a reading holds at most 206 on the SX1262"):
        bench.motelife("flash", NODE, "--id", NODE, "--reading", tmp_path / "mine.py")


def said(observed, **tables):
    scenario = chain(3, defaults={"payload_bytes": 8, "sample_ms": 100}, **tables)
    return list(disagreements(scenario, observed))


@pytest.mark.parametrize("seen", [Observed(8, 100), Observed(8, 103.9), Observed(8, 89), Observed(None, 100)])
def test_figures_that_agree_draw_no_remark(seen):
    assert said({"0": Observed(99, 999), "1": seen}) == []


@pytest.mark.parametrize(
    ("seen", "words"),
    [
        (Observed(9, 100), "does not hold. Set defaults.payload_bytes = 9 (or, if other nodes differ, a payload_bytes"),
        (Observed(2, 100), "more than it needs. Set defaults.payload_bytes = 2"),
        (Observed(0, 100), "Set defaults.payload_bytes = 1"),
        (Observed(8, 110.2), "Set defaults.sample_ms = 110"),
        (Observed(8, 0.3), "Set defaults.sample_ms = 0"),
        (Observed(8, 6000), "no plan allows more than 5,000"),
        (Observed(241, 100), "at most 240 on the AT86RF215"),
    ],
)
def test_each_disagreement_has_one_sentence(seen, words):
    [sentence] = said({"1": seen})
    assert words in sentence


def test_nodes_that_need_the_same_change_share_a_sentence_with_the_largest_value():
    [sentence] = said({"1": Observed(9, 100), "2": Observed(12, 100), "3": Observed(9, 100)})
    assert sentence.startswith("On nodes 1, 2, 3,") and sentence.endswith("payload_bytes = 12, and plan again.")
