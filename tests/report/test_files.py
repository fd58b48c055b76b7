"""Figures, the schedule, and the `report` command."""

import csv
import json
from xml.etree import ElementTree

import numpy as np
import pytest

import motelife
from motelife.files.spreadsheet_text import from_text
from motelife.report.places import places_of
from motelife.report.style import picture_bytes
from motelife.report.subject import Subject
from tests import command
from tests.report.names import NAMES


def texts_in(svg):
    return {text.text for text in ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")}


@pytest.mark.parametrize(("suffix", "start"), [(".png", b"\x89PNG"), (".PDF", b"%PDF"), (".svg", b"<?xml")])
def test_a_figure_has_the_format_of_its_name_and_repeats_exactly(suffix, start, real_plan, tmp_path):
    paths = [tmp_path / f"{name}{suffix}" for name in "ab"]
    for path in paths:
        motelife.write_report(real_plan, path)
    assert paths[0].read_bytes().startswith(start)
    assert paths[0].read_bytes() == paths[1].read_bytes()


def test_names_stay_text_in_charts(real_plan):
    assert set(NAMES[1:]) <= texts_in(picture_bytes(motelife.draw(real_plan, "drain"), ".svg"))
    assert "$x^$ → =1+1" in texts_in(picture_bytes(motelife.draw(real_plan, "margins"), ".svg"))


def test_the_drain_chart_stacks_up_to_each_nodes_drain(real_plan):
    bars = motelife.draw(real_plan, "drain").axes[0].containers[-1]
    drains_ma = sorted((sum(real_plan.nodes[name].drain_ma.values()) for name in NAMES[1:]), reverse=True)
    assert [bar.get_y() + bar.get_height() for bar in bars] == pytest.approx(drains_ma)


@pytest.mark.parametrize("radio", ["real_plan", "ideal_plan"])
def test_the_schedule_lists_every_transmission_and_holds_no_formula(radio, request, tmp_path):
    plan = request.getfixturevalue(radio)
    motelife.write_report(plan, tmp_path / "schedule.csv")
    rows = list(csv.DictReader((tmp_path / "schedule.csv").read_text(encoding="utf-8").splitlines()))
    assert [(int(row["slot"]), from_text(row["tx"]), from_text(row["rx"])) for row in rows] == [
        (number, sent.tx, sent.rx) for number, slot in enumerate(plan.slots, start=1) for sent in slot
    ]
    assert "'=1+1" in {row["tx"] for row in rows}


def test_a_site_with_no_positions_is_drawn_in_rings_of_hops():
    levels_dbm = np.full((5, 5), np.nan)
    for a, b in [(0, 1), (1, 2), (1, 3), (0, 4)]:
        levels_dbm[a, b] = levels_dbm[b, a] = -80
    plan = motelife.plan(motelife.build_scenario(levels_dbm=levels_dbm, sink=0), "min-energy")
    points = places_of(Subject(plan)).points
    assert np.hypot(*points.T) == pytest.approx([0, 1, 2, 2, 1])
    assert len(np.unique(points.round(3), axis=0)) == 5
    assert set("01234") <= texts_in(picture_bytes(motelife.draw(plan), ".svg"))


def test_a_mast_of_two_nodes_is_seen_from_the_side(tmp_path):
    plan = motelife.plan(motelife.build_scenario([(5, 5, 0), (5, 5, 30)]), "min-energy")
    motelife.write_report(plan, tmp_path / "page.html", baselines=False)
    assert ">z (m)<" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_an_intact_plan_that_fails_the_check_is_shown_with_a_warning(real_plan, tmp_path, caplog):
    outdated = real_plan.model_copy(update={"lifetime": 0.9 * real_plan.lifetime}).sealed()
    motelife.write_report(outdated, tmp_path / "page.html", baselines=False)
    assert "does not pass" in caplog.text
    assert "does not pass" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_the_command_takes_an_emulation_and_names_the_page_after_the_plan(real_plan, emulation, tmp_path):
    motelife.save_plan(real_plan, tmp_path / "site.json")
    (tmp_path / "run.json").write_text(json.dumps(emulation.as_json()))
    result = command.motelife("report", "site.json", "--emulation", "run.json", "--json", cwd=tmp_path)
    assert json.loads(result.stdout) == {"plan": real_plan.id, "output": "site.html"}
    assert "Measured against predicted" in (tmp_path / "site.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["other.json", "-o", "old.html", "--emulation", "run.json"], 2, "The emulation ran plan"),
        (["site.json", "-o", "old.html", "--emulation", "site.json"], 2, "holds no emulation's results"),
        (["site.json", "-o", "old.html", "--figure", "map"], 2, ".png, .svg or .pdf"),
        (["site.json", "-o", "old.png", "--figure", "measured"], 2, "Add --emulation"),
        (["site.json", "-o", "old.png", "--figure", "pie"], 2, "Choose from map, drain"),
        (["site.json", "-o", "old.docx"], 2, ".html for the page"),
        (["site.json", "-o", "site.json"], 2, "would be lost"),
        (["edited.json", "-o", "old.html"], 1, "the plan is not valid"),
    ],
)
def test_a_refused_report_changes_no_file(arguments, status, message, real_plan, ideal_plan, emulation, tmp_path, run):
    motelife.save_plan(real_plan, tmp_path / "site.json")
    motelife.save_plan(ideal_plan, tmp_path / "other.json")
    motelife.save_plan(real_plan.model_copy(update={"lifetime": 1e12}), tmp_path / "edited.json")
    (tmp_path / "run.json").write_text(json.dumps(emulation.as_json()))
    for name in ("old.html", "old.png"):
        (tmp_path / name).write_text("old")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    command.assert_refused(run("report", *arguments), status, message)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_slow_network_is_shown_in_its_own_terms(tmp_path):
    settings = {"radio.model": "sx1262", "radio.max_sf": 11, "frame.length_s": 900}
    plan = motelife.plan(motelife.build_scenario([(0, 0), (50, 0), (0, 50)], sink=0, settings=settings), "min-energy")
    motelife.write_report(plan, tmp_path / "report.html", baselines=False)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "SF5 at 250 kHz" in page and "MCS" not in page
    assert "900 s, which is about 15 minutes" in page and "To 0: 4 readings/h" in page
    first_s, last_s = motelife.draw(plan, "timeline").axes[1].get_xlim()
    assert last_s < 100 and all(first_s <= beacon.start_us / 1e6 <= last_s for beacon in plan.beacons)
