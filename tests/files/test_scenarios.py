import json

import pytest

from motelife.errors import InputError
from motelife.files.stored.plan import load_plan, save_plan
from motelife.files.stored.scenario import load_scenario, with_overrides
from motelife.model.real_plan import RealPlan
from tests.files.samples import IDEAL, LINE_NODES, MEASURED, REAL, workbook, write_scenario

LINKS = "src,dst,rssi\ngate,b,-70\nb,gate,-72\n"


def test_nodes_take_only_their_own_radios_columns(tmp_path):
    nodes = "id,x,y,battery_mah,rate\ngate,0,0,,1\n4,1,0,900,2\n"
    assert list(load_scenario(write_scenario(tmp_path, REAL, nodes)).column("battery_mah")) == [2500, 900]
    assert list(load_scenario(write_scenario(tmp_path, IDEAL, nodes)).column("rate")) == [1, 2]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_saved_on_windows(encoding, tmp_path):
    text = "format = 1\n" + REAL.replace("gate", "Küche")
    path = write_scenario(tmp_path, text)
    clean = load_scenario(path)
    path.write_bytes(text.replace('"site.csv"', r"'.\site.csv'").replace("\n", "\r\n").encode(encoding))
    assert load_scenario(path) == clean


def test_whole_numbers_name_nodes(tmp_path):
    scenario = load_scenario(write_scenario(tmp_path, IDEAL.replace('"4"', "4\nlinks = [[1, 4]]"), LINE_NODES))
    assert (scenario.sink, scenario.links) == ("4", (("1", "4"),))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "fade_margin_db",
            "fade_margn_db",
            'line 7: unknown key "channel.fade_margn_db". Did you mean "fade_margin_db"',
        ),
        ("battery_mah", "Battery", 'line 18: unknown key "defaults.Battery". Did you mean "battery_mah"'),
        ("[board]", "[baord]", 'line 12: unknown key "baord". Did you mean "board"'),
        ("[radio]", "[Radio]", 'line 9: unknown key "Radio". Did you mean "radio"'),
        ('model = "at', 'modle = "at', 'Did you mean "model"'),
        ("at86rf215", "AT86RF215", 'Did you mean "at86rf215"'),
        ("period_s = 10", "period_s = 10\nsleep_ma = 1", "It belongs in [board]"),
        ("period_s = 10", "period_s = 10\nlinks = []", "above the first [table]"),
        ("period_s = 10", "", "defaults.period_s is missing"),
        (
            "period_s = 10",
            "period_s = -1",
            "line 17: defaults.period_s must be greater than or equal to 0.02, but is -1",
        ),
        ("period_s = 10", "period_s = nan", "line 17: defaults.period_s must be"),
        ("period_s = 10", "period_s = true", "line 17: defaults.period_s cannot be true or false"),
        ("period_s = 10", 'period_s = "1,5"', "must be a number"),
        ("period_s = 10", "period_s = 1,5", "decimal point"),
        ("period_s = 10", "period_s = 10 s", "without its unit"),
        ("period_s = 10", "period_s = 10\nperiod_s = 5", "line 18: not valid TOML, this key or table is given twice"),
        ('"pico"', "“pico”", "straight quotes"),
        ('"pico"', "pico", "Put text in quotes"),
        ('"gate"', '"Gate"', 'line 1: the sink "Gate" is not among the nodes. Did you mean "gate"'),
        ('"gate"', '"gate"\nlinks = [["n3", "zz"]]', 'line 2: the link end "zz" is not among the nodes'),
        ("site.csv", "absent.csv", "absent.csv, which does not exist"),
        ("site.csv", ".", "Is a directory"),
        ("sink", "format = 2\nsink", "this is format 2, and this motelife reads up to format 1"),
        ("loss_at_1m_db = 40", "", "give either path_loss_exponent and loss_at_1m_db, or measured"),
    ],
)
def test_a_fault_is_named_with_its_line(old, new, message, tmp_path):
    with pytest.raises(InputError) as refusal:
        load_scenario(write_scenario(tmp_path, REAL.replace(old, new)))
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (LINE_NODES, "motelife init"),
        (LINE_NODES.replace(",", " "), "motelife init"),
        (workbook(A=[("id", "x", "y")]), "motelife init"),
        ('{"type": "FeatureCollection"}', "motelife init"),
        ('{"format": 1, "lifetime": 5}', "is a plan"),
    ],
    ids=["csv", "blanks", "xlsx", "geojson", "plan"],
)
def test_another_file_in_place_of_a_scenario_is_recognised(contents, message, saved):
    with pytest.raises(InputError, match=message):
        load_scenario(saved(contents))


def test_a_nodes_own_value_is_faulted_on_its_own_line(tmp_path):
    with pytest.raises(InputError, match=r"site.csv, line 3: .*battery_mah must be greater than 0"):
        load_scenario(write_scenario(tmp_path, REAL, "id,x,y,battery_mah\ngate,0,0,\nb,1,1,-5\n"))


def test_measured_levels_need_no_file_of_nodes_but_may_have_one(tmp_path, saved):
    saved(LINKS, "links.csv")
    assert load_scenario(write_scenario(tmp_path, MEASURED)).ids == ["b", "gate"]
    path = write_scenario(tmp_path, 'nodes = "site.csv"\n' + MEASURED, "id,battery_mah\ngate,\nb,900\n")
    scenario = load_scenario(path)
    assert list(scenario.column("battery_mah")) == [2500, 900]
    assert scenario.channel.measured == (("b", "gate", -72), ("gate", "b", -70))


def test_rows_left_out_are_told_on_every_load(tmp_path, saved, caplog):
    saved(LINKS + "b,b,-3\n", "links.csv")
    load_scenario(write_scenario(tmp_path, MEASURED))
    assert "to itself are left out: 1, from line 4" in caplog.text


def test_a_survey_can_replace_the_path_loss_law(tmp_path, saved):
    trace = saved('{"tx_power_dbm": 7}\n' + LINKS.replace("b", "n3"), "survey.k7")
    channel = load_scenario(write_scenario(tmp_path), [f"channel.measured={trace}"]).channel
    assert (channel.measured_tx_dbm, channel.path_loss_exponent) == (7, None)


def test_a_profile_lies_under_the_scenarios_own_figures(tmp_path, saved):
    saved("format = 1\n[board]\nwake_us = 1500\nsleep_ma = 2\n", "mine.toml")
    board = load_scenario(
        write_scenario(tmp_path, REAL.replace('"pico"', '"pico"\nprofile = "mine.toml"\nsleep_ma = 3'))
    ).board
    assert (board.wake_us, board.sleep_ma, board.awake_ma) == (1500, 3, 21)


def test_overrides(tmp_path):
    path = write_scenario(tmp_path, REAL, "id,x,y\ngate,0,0\n1.50,1,1\n")
    overrides = ["board.sleep_ma=0.5", "frame.max_latency_s = 90", "sink=1.50", "board.deaf_in_sleep=true"]
    scenario = load_scenario(path, overrides)
    assert (scenario.board.sleep_ma, scenario.max_latency_s, scenario.sink) == (0.5, 90, "1.50")
    assert with_overrides(load_scenario(path), overrides) == scenario


def test_a_new_board_model_keeps_only_the_figures_that_the_user_set(tmp_path):
    scenario = load_scenario(write_scenario(tmp_path), ["board.sleep_ma=0.5"])
    board = with_overrides(scenario, ["board.model=nucleo-l476rg"]).board
    assert (board.sleep_ma, board.awake_ma, board.deaf_in_sleep) == (0.5, 10, True)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("board.slep_ma=1", '--set board.slep_ma=1: unknown key "board.slep_ma". Did you mean "sleep_ma"'),
        ("sleep_ma=1", r"It belongs in \[board\]"),
        ("board.sleep_ma", "write TABLE.KEY=VALUE"),
        ("board.sleep_ma=low", "must be a number"),
        ("sink.x=1", "sink is not a table"),
    ],
)
def test_bad_overrides(override, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load_scenario(write_scenario(tmp_path), [override])


@pytest.fixture
def stored(tmp_path):
    scenario = load_scenario(write_scenario(tmp_path))
    plan = RealPlan(
        method="best", lifetime=1, scenario=scenario, frame_s=1, slots=(), beacons=(), beacon_mcs=1, nodes={}
    )
    save_plan(plan.sealed(), tmp_path / "plan.json")
    return plan.sealed(), tmp_path / "plan.json"


def test_a_stored_plan_spells_out_every_figure_and_reads_back(stored):
    plan, path = stored
    scenario = json.loads(path.read_text())["scenario"]
    assert scenario["board"].keys() == type(plan.scenario.board).model_fields.keys()
    assert scenario["nodes"][0] == {"id": "gate", "x": 0, "y": 0}
    assert load_plan(path) == plan


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 2', '"format": 3', "Upgrade motelife"),
        ('"frame_s": 1.0', '"frame_s": NaN', "frame_s must be"),
        ('"frame_s"', '"frames_s"', 'Did you mean "frame_s"'),
        ('"scenario"', '"other"', "is not a plan"),
        ("\n}", "", "not valid JSON"),
    ],
)
def test_a_bad_plan_is_refused(old, new, message, stored):
    _, path = stored
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_plan(path)
