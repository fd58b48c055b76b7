"""What `emulate` says of short runs, of faults, and of the sites that once misled it."""

import json
from functools import cache
from pathlib import Path

import pytest

import motelife
from motelife.cli.emulate import say_emulation
from motelife.emulator.faults import Course, Upset, course_of, parse_fault
from motelife.errors import InputError, MotelifeError
from tests.command import assert_refused
from tests.command import motelife as command
from tests.dual_updates.plans import paper_plan
from tests.emulator.trials import chain_plan, field_plan

HERE = Path(__file__).parent


@cache
def plan_of(name, **settings):
    return motelife.plan(motelife.load_scenario(HERE / f"{name}.toml", settings))


@cache
def run(name, duration_s, *faults):
    return motelife.emulate(plan_of(name), duration_s, faults=faults)


def ratio(result):
    return result.lifetime_measured / result.lifetime_predicted


def text_of(plan, result, capsys):
    say_emulation(plan, result)
    return " ".join(capsys.readouterr().out.split())


def page_of(plan, result, tmp_path):
    motelife.write_report(plan, tmp_path / "page.html", emulation=result, baselines=False)
    return (tmp_path / "page.html").read_text()


@pytest.fixture
def line_file(tmp_path):
    motelife.save_plan(plan_of("line"), tmp_path / "plan.json")
    return tmp_path / "plan.json"


def test_a_plan_that_was_edited_is_refused_as_by_check(line_file):
    contents = json.loads(line_file.read_text())
    contents["slots"][0][0]["rx"] = "nobody"
    line_file.write_text(json.dumps(contents))
    refused = command("emulate", line_file)
    assert_refused(refused, 1, "is not a valid plan", "nobody")
    assert refused.stderr == command("check", line_file).stderr
    with pytest.raises(MotelifeError, match="changed after it was made"):
        motelife.emulate(plan_of("line").model_copy(update={"lifetime": 1.0}), 60)


def test_a_period_or_a_slotframe_needs_a_new_plan(line_file):
    assert_refused(command("emulate", line_file, "--set", "defaults.period_s=1"), 2, "no effect", "motelife plan")
    with pytest.raises(InputError, match=r"motelife plan SCENARIO --set frame\.length_s=5"):
        motelife.emulate(plan_of("line"), 60, settings={"frame.length_s": 5})


def test_a_run_shorter_than_the_periods_gives_no_lifetime_but_a_duration_that_does(capsys, tmp_path):
    plan, short = plan_of("hourly"), run("hourly", 1800)
    text = text_of(plan, short, capsys)
    assert "too short" in text and "every 3,600 s" in text and f"{short.duration_needed_s:.0f} s" in text
    assert "%" not in text and short.lifetime_measured is None
    assert "Too short a run" in page_of(plan, short, tmp_path)
    assert "Too short a run" in motelife.draw(plan, "measured", emulation=short).axes[0].get_title()

    enough = run("hourly", short.duration_needed_s)
    assert (enough.too_short, enough.duration_needed_s, enough.findings) == (False, None, ())
    assert ratio(enough) == pytest.approx(1, abs=0.02)


def test_a_run_that_ends_within_a_period_still_charges_each_reading_for_a_whole_one():
    result = run("hourly", 4.6 * 3600)
    assert ratio(result) == pytest.approx(1, abs=0.02)
    node = result.nodes[result.bottleneck]
    assert node.drain["sampling"] != pytest.approx(node.steady_drain["sampling"], rel=0.05)


def test_the_duration_that_a_short_run_names_is_enough_on_each_radio_and_after_a_fault(radio):
    plan = chain_plan(2, *radio)
    for faults in ([], ["reboot:0@50"], ["fade:1,2=1@100"]):
        short = motelife.emulate(plan, 120, faults=faults)
        enough = motelife.emulate(plan, short.duration_needed_s, faults=faults)
        assert short.too_short and not short.show_error() and not enough.too_short
        assert ratio(enough) == pytest.approx(1, abs=0.05)


def test_nodes_past_19_hops_are_synchronised():
    result = run("deep-chain", 600)
    assert result.out_of_step == () and result.delivered == result.generated == 210


@pytest.mark.long
def test_a_run_that_chance_blurs_says_by_how_much():
    result = run("low-margin", 1800)
    assert 0.05 < abs(ratio(result) - 1) < 1.5 * result.lifetime_margin
    assert "give or take" in result.show_error() and result.duration_needed_s > 4 * 1800


@pytest.mark.long
def test_without_a_duration_such_a_run_is_lengthened_and_goes_as_predicted(tmp_path):
    motelife.save_plan(plan_of("low-margin"), tmp_path / "plan.json")
    done = command("emulate", tmp_path / "plan.json", "--json", timeout_s=600)
    result = json.loads(done.stdout)
    assert "varies too much" in done.stderr and result["duration_needed_s"] is None
    assert result["lifetime_measured"] == pytest.approx(result["lifetime_predicted"], rel=0.05)


@pytest.mark.parametrize(("name", "least_mah"), [("base", 0.003), ("alder", 0.05)])
def test_a_reboots_cost_stands_apart_from_the_steady_drain(name, least_mah):
    calm, result = run("line", 1800), run("line", 1800, f"reboot:{name}@200")
    assert ratio(result) == pytest.approx(1, abs=0.05)
    extra_mah = result.nodes["alder"].charge_mah - calm.nodes["alder"].charge_mah
    assert least_mah < result.nodes["alder"].one_off_mah == pytest.approx(extra_mah, rel=0.1)
    assert sum(result.nodes["alder"].drain.values()) == pytest.approx(2 * result.nodes["alder"].charge_mah, rel=0.05)
    assert calm.nodes["alder"].one_off_mah is None


def test_text_and_report_show_the_one_off_cost_and_the_fault(capsys, tmp_path):
    plan, result = plan_of("line"), run("line", 1800, "reboot:alder@200")
    page, cost = page_of(plan, result, tmp_path), f"{result.nodes['alder'].one_off_mah:.3g} mAh at node alder"
    assert cost in text_of(plan, result, capsys) and cost in page
    assert "One-off cost (mAh)" in page and "reboot:alder@200" in page and "Steady drain of node alder" in page


def test_two_hours_without_the_sink_cost_almost_nothing():
    result = run("chain", 12_000, "off:0=7200@300")
    assert ratio(result) == pytest.approx(1, abs=0.03) and result.delivered == result.generated
    assert 0 < max(node.one_off_mah or 0 for node in result.nodes.values()) < 0.5


def test_a_fault_that_is_not_over_by_the_end_is_said_to_be_so():
    result = run("line", 1800, "reboot:alder@1700")
    assert "had not recovered" in result.findings[0] and "so far" in result.findings[1]
    assert not any("so far" in each for each in run("line", result.duration_needed_s, "reboot:alder@1700").findings)


@pytest.mark.long
def test_a_lasting_fault_sets_a_new_steady_drain_however_late_it_comes():
    plan = plan_of("chain", **{"defaults.period_s": 30})
    early, late = (motelife.emulate(plan, at_s + 7200, faults=[f"loss:0.2@{at_s}"]) for at_s in (0, 7200))
    assert 0.7 < ratio(early) < 0.95 and ratio(late) == pytest.approx(ratio(early), abs=0.05)
    assert {node.one_off_mah for node in late.nodes.values()} == {None}


def test_only_the_time_after_a_lasting_fault_counts():
    plan = chain_plan(1)
    early, late = (motelife.emulate(plan, at_s + 600, faults=[f"fade:0,1=9@{at_s}"]) for at_s in (0, 1200))
    assert ratio(late) == pytest.approx(ratio(early), abs=0.05)
    assert sum(late.nodes["1"].drain.values()) < 0.9 * sum(late.nodes["1"].steady_drain.values())


def test_work_that_comes_round_every_few_slotframes_is_not_taken_for_chance():
    plan = field_plan(4, "frame.backup_parents=1", "defaults.period_s=120", "frame.length_s=120", "channel.fading_db=0")
    result = motelife.emulate(plan, 3600)
    assert any(1 < sent.standby < 10 for sent in plan.transmissions)
    assert result.lifetime_margin < 0.02 and result.findings == ()


def test_a_battery_that_ran_out_needs_no_longer_run():
    result = motelife.emulate(chain_plan(1, "defaults.battery_mah=0.003"), 300)
    assert result.first_death_s and not result.too_short and result.duration_needed_s is None


def test_orphans_that_search_get_no_percentage_and_no_promise(capsys):
    result = run("line", 1800, "kill:alder@200")
    text = text_of(plan_of("line"), result, capsys)
    assert "only a rough figure" in text and "searches for the network in bursts" in text and "of a working" in text
    assert result.duration_needed_s is None and result.nodes["birch"].one_off_mah is None


def test_a_reboot_on_the_ideal_radio_lengthens_no_life_and_a_killed_node_has_none():
    plan = paper_plan("line", "optimal-tdma")
    calm, rebooted, killed = (motelife.emulate(plan, 8, faults=each) for each in ([], "reboot:5@2.2", "kill:5@2"))
    assert rebooted.nodes["5"].drain != pytest.approx(calm.nodes["5"].drain)
    assert rebooted.nodes["5"].lifetime == pytest.approx(calm.nodes["5"].lifetime)
    assert killed.nodes["5"].lifetime is None


@pytest.mark.parametrize(
    ("faults", "course"),
    [
        ("reboot:1@5 off:1=10@20 away:5@40 battery:1=new@50", Course([(5, 5), (20, 30), (40, 45), (50, 50)], [])),
        ("kill:1@5 hang:2@6 jam:0@7 fade:1,2=3@8 loss:0.1@9 battery:1=0.5@10", Course([Upset(6, 6)], [5, 6, 7, 8, 9])),
        ("jam:3@1 loss:0.3@5 loss:0@9", Course([Upset(5, 9)], [1])),
        ("fade:1,2=8@5 fade:2,1=-8@9", Course([Upset(5, 9)], [])),
        ("reboot:1@9 kill:1@5", Course([Upset(9, 9), Upset(5, 9)], [])),
    ],
)
def test_a_fault_lasts_unless_it_ends_or_another_undoes_it(faults, course):
    parsed = [parse_fault(each) for each in faults.split()]
    assert course_of(parsed) == course
    assert " ".join(map(str, parsed)) == faults


def test_the_restarts_that_set_a_hanging_sensor_aside_are_a_one_off():
    result = run("line", 3600, "hang:birch@100")
    assert result.nodes["birch"].one_off_mah > 0.2 and 1 < ratio(result) < 1.3  # it has a quarter less to carry
