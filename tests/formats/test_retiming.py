"""Plans that were made for earlier firmware pass `check`, and are re-timed before anything runs them."""

import json

import pytest

import motelife
from motelife.emulator import run as emulator
from motelife.fleet.deploy.switch import deploy_by_air, deploy_by_ports
from motelife.model.figures import Board
from motelife.model.view import show_number
from motelife.planning.planner import retimed
from motelife.planning.real import check
from motelife.planning.real.timetable import window_sizes
from motelife.synthetic import chain, field
from tests.command import assert_refused
from tests.formats.released import FOLDER, IDEAL_PLANS, REAL_PLANS, old_plan, plan_path


def shares(plan):
    sent = dict.fromkeys(plan.nodes, 0.0)
    for link in plan.transmissions:
        sent[link.tx] += link.packets
    return {(link.tx, link.rx): link.packets / sent[link.tx] for link in plan.transmissions}


def settings(plan):
    return {(t.tx, t.rx): (t.mcs, t.power_dbm, t.ack_mcs, t.ack_power_dbm) for t in plan.transmissions}


def as_old(plan):
    return plan.model_copy(update={"cost_model": 1}).sealed()


@pytest.mark.parametrize("name", REAL_PLANS)
def test_an_old_plan_passes_and_is_retimed_on_its_links_under_its_id(name):
    old = old_plan(name)
    assert motelife.check(old) == []

    new = retimed(old)

    assert (new.id, new.needs_retiming, new.upper_bound, new.advice) == (old.id, False, None, ())
    assert check.problems(new) == []
    assert shares(new) == pytest.approx(shares(old), abs=0.05)


@pytest.mark.parametrize("name", IDEAL_PLANS)
def test_an_ideal_plan_has_nothing_to_retime(name):
    old = old_plan(name)
    assert motelife.check(old) == [] and retimed(old) is old


def test_windows_grow_with_the_costs_while_the_slotframe_and_settings_stay(monkeypatch):
    monkeypatch.setattr(window_sizes, "_END_US", 300_000)
    old = old_plan("pico")
    assert motelife.check(old) == []

    new = retimed(old)

    assert (new.frame_s, settings(new)) == (old.frame_s, settings(old))
    assert all(now.length_us > was.length_us for now, was in zip(new.transmissions, old.transmissions, strict=True))


def test_a_changed_constant_fails_only_a_plan_of_this_cost_model(monkeypatch):
    plan = motelife.plan(chain(2), "min-energy")
    monkeypatch.setattr(window_sizes, "_END_US", 200_000)
    assert "between its guards" in " ".join(motelife.check(plan))
    assert motelife.check(as_old(plan)) == []


def test_a_slotframe_at_the_latency_limit_is_shortened(later_defaults):
    old = old_plan("nucleo")
    new = retimed(old)
    assert 0.8 * old.frame_s < new.frame_s < old.frame_s and settings(new) == settings(old)


def test_links_that_shared_a_slot_still_do(later_defaults):
    old = old_plan("shared")
    new = retimed(old)
    assert [[sent.tx for sent in slot] for slot in new.slots[:2]] == [["8", "2"], ["7", "1"]]
    assert settings(new) == settings(old) and new.lifetime < old.lifetime


def test_a_full_slotframe_is_packed_tighter(monkeypatch):
    old = as_old(motelife.plan(field(36, spacing_m=100, frame={"length_s": 30, "max_latency_s": 120}), "min-energy"))
    assert max(map(len, old.slots)) == 1
    monkeypatch.setattr(window_sizes, "_END_US", 750_000)  # 35 such windows outlast the slotframe, unless some overlap

    new = retimed(old)

    assert new.frame_s == 30 and max(map(len, new.slots)) > 1 and shares(new) == shares(old)


def test_a_plan_that_no_longer_fits_is_refused_with_a_way_out(monkeypatch, run):
    monkeypatch.setattr(window_sizes, "_END_US", 9_000_000)
    for command in ("check", "emulate"):
        assert_refused(run(command, plan_path("pico")), 1, "cannot be re-timed", "more traffic", "motelife plan")


def test_old_defaults_become_todays_and_the_users_figures_stay(later_defaults):
    todays = Board.model_validate({"model": "nucleo-l476rg"})
    assert retimed(old_plan("nucleo")).scenario.board == todays
    assert retimed(old_plan("spares")).scenario.board == todays.model_copy(update={"collect_us": 2500})
    own = {"spi_call_us": 80, "wake_us": 1200, "sleep_ma": 0.02}
    assert retimed(old_plan("real")).scenario.board == todays.model_copy(update=own)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"power_dbm": -21.0}, "SINR"),
        ({"max_power_dbm": 14.0}, "above radio.max_power_dbm"),
        ({"packets": 1.0}, "readings more than it receives"),
        ({"length_us": 9_000_000}, "overlaps"),
        ({"start_us": 200_000_000}, "outside the slotframe"),
        ({"rx": "nobody"}, "not among the nodes"),
    ],
)
def test_an_old_plan_that_breaks_a_lasting_rule_fails_even_with_a_fresh_id(change, words):
    old = old_plan("nucleo")
    broken = old.model_copy(update={"slots": ((old.slots[0][0].model_copy(update=change),), *old.slots[1:])}).sealed()
    assert words in " ".join(motelife.check(broken))
    with pytest.raises(motelife.MotelifeError, match=f"(?s)not a valid plan.*{words}"):
        motelife.emulate(broken, 60)


def test_check_gives_the_retimed_lifetime_and_catches_an_edit(later_defaults, run, tmp_path):
    old = old_plan("nucleo")
    new = retimed(old)
    said = run("check", plan_path("nucleo")).stdout
    assert "will be re-timed" in said and f"lasts {show_number(new.lifetime / 86_400)} days instead of 2,381" in said
    verdict = json.loads(run("check", plan_path("nucleo"), "--json").stdout)
    assert (verdict["valid"], verdict["lifetime"], verdict["retimed_lifetime"]) == (True, old.lifetime, new.lifetime)

    (tmp_path / "edited.json").write_text(json.dumps(old.document() | {"lifetime": old.lifetime + 1}))
    assert_refused(run("check", "edited.json"), 1, "does not match the contents")


def test_emulate_retimes_and_report_sets_each_run_beside_its_own_predictions(later_defaults, run, tmp_path):
    old, path = old_plan("nucleo"), plan_path("nucleo")

    emulated = run("emulate", path, "--duration", 300, "--json", "-o", "run.json")

    result = json.loads(emulated.stdout)
    assert "has been re-timed" in emulated.stderr
    assert (result["format"], result["plan"], result["lifetime_predicted"]) == (2, old.id, retimed(old).lifetime)
    assert result["delivered"] == result["generated"] > 0
    for results, words in (("run.json", "shown re-timed"), (FOLDER / "nucleo.run.json", "shown as it was made")):
        assert run("report", path, "--emulation", results, "-o", "page.html").returncode == 0
        page = (tmp_path / "page.html").read_text(encoding="utf-8")
        assert words in page and "Measured against predicted" in page and "does not pass" not in page


def test_the_api_retimes_and_says_so(later_defaults, caplog):
    old = old_plan("pico")
    result = motelife.emulate(old, 60)
    assert result.plan == old.id and result.lifetime_predicted < old.lifetime and "re-timed" in caplog.text


def test_nothing_below_the_commands_runs_a_plan_that_is_not_retimed():
    old = old_plan("pico")
    for job in (
        lambda: emulator.emulate(old, 60),
        lambda: deploy_by_ports(None, old, {}),
        lambda: deploy_by_air(None, old, "gate"),
    ):
        with pytest.raises(motelife.InputError, match="must be re-timed"):
            job()
