"""Whole networks on the SX1262: the emulator catches a faulty driver, and the sound one keeps its deadlines."""

from functools import cache
from pathlib import Path

import pytest

import motelife_firmware
from motelife import synthetic
from motelife.emulator.run import emulate
from motelife.emulator.runtimes.cpython import importer
from motelife.model.options import Options
from motelife.planning.planner import make_plan
from tests.emulator.trials import assert_all_arrive, total, trial_of

PICO, NUCLEO = "pico", "nucleo-l452re"
DRIVER = "motelife_firmware.radios.sx1262"
on_both_boards = pytest.mark.parametrize("model", [PICO, NUCLEO])


@cache
def plan_on(model):
    """Its relays change channel and power from one slot to the next, and send several packets in a slot."""
    tables = {"board": {"model": model}, "defaults": {"payload_bytes": 40, "period_s": 5}, "frame": {"length_s": 30}}
    scenario = synthetic.field(5, 1, 250, radio={"model": "sx1262", "channels": [3, 7, 11]}, **tables)
    return make_plan(scenario, Options(method="min-energy"))


@cache
def one_link_on(model):
    return make_plan(synthetic.chain(1, 150, radio={"model": "sx1262"}, board={"model": model}))


def findings_with(monkeypatch, model, method, sound, faulty):
    """Of a run in which the first such text in this method of the real driver is changed."""
    source = Path(motelife_firmware.__file__).with_name("radios").joinpath("sx1262.py").read_text(encoding="utf-8")
    before, start, rest = source.partition(f"    def {method}(")
    assert sound in rest.partition("    def ")[0]
    changed = importer.compiled(before + start + rest.replace(sound, faulty, 1), "sx1262.py")
    compiled_module = importer.compiled_module
    monkeypatch.setattr(importer, "compiled_module", lambda name: changed if name == DRIVER else compiled_module(name))
    return " ".join(emulate(one_link_on(model), 60).findings)


@pytest.mark.parametrize(
    ("method", "sound"),
    [
        ("_send", "if self._busy():"),
        ("_read", "if self._busy():"),
        ("load", "self._await_ready()"),
        ("listen_at", "self._await_ready()"),
    ],
)
def test_a_driver_that_skips_a_wait_for_busy_is_caught(monkeypatch, method, sound):
    faulty = "if False:" if sound.startswith("if") else "pass"
    assert "rejected a command while BUSY" in findings_with(monkeypatch, NUCLEO, method, sound, faulty)


@pytest.mark.parametrize(
    ("method", "sound", "faulty", "words"),
    [
        ("__init__", "bytes((sf,", "bytes((sf + 1,", "a beacon with SF8 at 125 kHz, where the plan has SF7 at 125 kHz"),
        ("__init__", "bytes((sf,", "bytes((sf + (mcs == 10),", "sent SF6 at 250 kHz at"),
        ("tune", "_mcs = mcs", "_mcs, step = mcs, max(0, step - 1)", "where the plan has SF5 at 250 kHz at"),
        ("wake", "channel * self._spacing_khz", "channel * 200", "which is not the home channel"),
    ],
    ids=["every rate", "one rate", "power", "channel"],
)
def test_a_driver_that_sends_a_wrong_setting_is_caught(monkeypatch, method, sound, faulty, words):
    assert words in findings_with(monkeypatch, PICO, method, sound, faulty)


@on_both_boards
def test_a_board_at_two_thirds_of_the_planned_speed_misses_no_deadline(model):
    plan = plan_on(model)
    with trial_of(plan, world=["board.cpu_speed=0.666"]) as trial:
        result = trial.finish(10 * plan.frame_s)
    assert_all_arrive(trial, result)
    late = [name for node in result.nodes.values() for name in node.counters if name.startswith("late_")]
    assert not late and not total(result, "missed_slots")


def test_a_packet_that_lasts_seconds_is_booked_to_receiving():
    tables = {"radio": {"model": "sx1262", "max_sf": 12}, "board": {"model": NUCLEO}, "frame": {"length_s": 900}}
    scenario = synthetic.chain(2, 1400, defaults={"payload_bytes": 40, "period_s": 900}, **tables)
    plan = make_plan(scenario, Options(method="min-energy"))
    drain_ma = emulate(plan, 6 * plan.frame_s, overrides=["channel.fading_db=0"]).nodes["1"].drain
    assert drain_ma["receiving"] == pytest.approx(plan.nodes["1"].drain_ma["receiving"], rel=0.1)
    assert drain_ma.get("searching", 0) < 0.001 * drain_ma["receiving"]


@on_both_boards
def test_the_linked_driver_delivers_under_micropython(model):
    result = emulate(one_link_on(model), 60, runtime="micropython")
    assert result.delivered == result.generated > 0
    assert [sentence for sentence in result.findings if "too short" not in sentence] == []
