"""`[sensors.NAME]`: what payloads decode to, what is refused, and that the tables survive being copied."""

import json
import math
import pickle
import struct
from pathlib import Path

import pytest

import motelife
from motelife.emulator.overrides import world_of
from motelife.errors import InputError
from motelife.files.stored.plan import load_plan, save_plan
from motelife.files.stored.scenario import ScenarioFile, load_scenario, with_overrides
from motelife.files.stored.scenario_text import scenario_text
from motelife.files.stored.sensors import Sensor, read_decoders
from motelife.files.stored.starter import starter_scenario
from motelife.model.changes import with_only, with_relays
from motelife.model.sensors.table import SensorTable

ROOT = Path(__file__).parents[2]
SITE = """\
sink = "s"
nodes = "nodes.csv"
channel = {path_loss_exponent = 3.5, loss_at_1m_db = 40, fade_margin_db = 6}
radio.model = "at86rf215"
board.model = "nucleo-l476rg"
[defaults]
payload_bytes = 4
period_s = 60
battery_mah = 2500
"""
SOIL = '[sensors.soil]\nformat = "<hB"\nfields = ["t", "wet"]\n'  # from line 10
PLAIN_NODES = "id,x,y\ns,0,0\na,50,0\nb,0,50\n"
ODD = 'a.b "c"/#+ =é'
ODD_TABLE = f"# Why.\n[sensors.'{ODD}']\nformat = \"<H\"  # Low.\nfields = ['{ODD}']\nscale = [0.1]\nunits = ['°C']\n"


@pytest.fixture
def site(tmp_path):
    def write(more="", nodes=PLAIN_NODES, above=""):
        (tmp_path / "nodes.csv").write_text(nodes, encoding="utf-8")
        (tmp_path / "site.toml").write_text(above + SITE + more, encoding="utf-8")
        return tmp_path / "site.toml"

    return write


def decoded(layout, payload, count=1, **lists):
    table = SensorTable(format=layout, fields=[f"f{i}" for i in range(count)], **lists)
    return list(Sensor("probe", table).decode(payload).values())


def names_in(path):
    return {node: sensor.name for node, sensor in read_decoders(path).items()}


@pytest.mark.parametrize(
    ("layout", "payload", "values"),
    [
        ("Bl", "01000000feffffff", [1, -2]),
        ("@BLB", "01000000 02000000 03", [1, 2, 3]),
        ("Bq", "0100000000000000 0200000000000000", [1, 2]),
        ("3sHxd", "616200 00 0100 00 00 000000000000f03f", ["ab", 1, 1.0]),
        ("=Bl", "01 feffffff", [1, -2]),
        ("! 2h ?", "0102 fffe 07", [258, -2, True]),
    ],
)
def test_a_format_means_what_it_does_on_a_32_bit_board(layout, payload, values):
    assert decoded(layout, bytes.fromhex(payload), len(values)) == values


@pytest.mark.parametrize(
    ("layout", "raw", "lists", "text"),
    [
        ("<h", 2345, {"scale": [0.01]}, "23.45"),
        ("<h", 3, {"scale": [0.1], "offset": [-0.2]}, "0.1"),
        ("<h", 20, {"scale": [0.5]}, "10.0"),
        ("<h", 7, {"scale": [10], "offset": [-1]}, "69"),
        ("<f", 23.45, {}, "23.45"),
        ("<e", 23.45, {}, "23.45"),
        ("<f", 1.1, {"scale": [3], "offset": [1]}, "4.3"),
        ("<f", math.nan, {}, "null"),
        ("<d", -math.inf, {"scale": [2]}, "null"),
        ("<d", 1e308, {"scale": [10]}, "null"),
        ("<Q", 2**63 - 1, {}, str(2**63 - 1)),
        ("<Q", 2**63, {}, f'"{2**63}"'),
        ("<q", -(2**63), {}, str(-(2**63))),
        ("<q", -(2**63), {"scale": [2]}, f'"{-(2**64)}"'),
        ("<?", 1, {}, "true"),
        ("8s", b"ok\xff\0!", {}, r'"ok\\xff\\x00!"'),
        ("5p", "é".encode(), {}, '"é"'),
        ("c", b"A", {}, '"A"'),
    ],
)
def test_values_are_fit_for_json_and_sqlite_and_show_no_noise(layout, raw, lists, text):
    assert json.dumps(decoded(layout, struct.pack(layout, raw), **lists)[0], ensure_ascii=False) == text


@pytest.mark.parametrize("size", [0, 3])
def test_a_payload_of_another_size_is_refused(size):
    with pytest.raises(ValueError, match=f'has {size} bytes, but sensor "probe" takes 2'):
        decoded("<h", bytes(size))


def test_the_example_decodes_to_the_data_sheets_values():
    sensor = read_decoders(ROOT / "examples/sht31/site.toml")["n2"]
    assert sensor.decode(b"\x66\x66\x80\x00") == pytest.approx({"temperature": 25, "humidity": 50}, abs=0.001)
    assert sensor.unit_of("temperature") == "°C"


@pytest.mark.parametrize(
    ("more", "line", "words"),
    [
        (SOIL.replace("<hB", "<hZ"), 11, "'Z' is not one of struct's codes"),
        (SOIL.replace("<hB", "h<B"), 11, "at the very start"),
        (SOIL.replace("<hB", "hP"), 11, "depends on the computer"),
        (SOIL.replace("<hB", "hB3"), 11, "needs a code"),
        (SOIL.replace("<hB", "hB0l"), 11, "stands for nothing"),
        (SOIL.replace("<hB", "<4x"), 11, "gives no value"),
        (SOIL.replace("<hB", "9" * 5000 + "h"), 11, "more than 240 bytes"),
        (SOIL.replace("<hB", "<h239s"), 11, "more than 240 bytes"),
        (SOIL.replace("<hB", "<3h"), 12, "gives 3 values, but this list has 2"),
        (SOIL.replace('"wet"', '"t"'), 12, '"t" is listed twice'),
        (SOIL.replace('"wet"', '" "'), 12, "a name is empty"),
        (SOIL.replace("fields", "feilds"), 12, 'Did you mean "fields"'),
        (SOIL + "scale = [1]", 13, "Write 1 where"),
        (SOIL + 'units = ["C"]', 13, 'Write "" where'),
        (SOIL + "scale = 0.1", 13, "must be a list"),
        (SOIL + "scale = [true, 1]", 13, "must be a number"),
        (SOIL + "scale = [0, 1]", 13, "would erase"),
        (SOIL + "scale = [1e300, 1]", 13, "must be between"),
        (SOIL.replace("<hB", "<h2s") + "scale = [1, 2]", 13, '"wet" is text. Write 1'),
        (ODD_TABLE + "offset = []", 16, "Write 0 where"),
        ('sensor = "soyl"\n' + SOIL, 10, 'no sensor called "soyl". Did you mean "soil"'),
        ('sensor = "soil"\n', 10, "Add a [sensors.NAME] table"),
        (SOIL.replace(".soil", ""), 11, "headed [sensors.NAME]"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_a_wrong_table_is_refused_with_its_line_and_a_way_out(site, more, line, words):
    with pytest.raises(InputError) as refusal:
        read_decoders(site(more))
    assert f"site.toml, line {line}: " in str(refusal.value) and words in str(refusal.value)


def test_a_format_must_fit_the_radio_and_should_fit_the_plan(site, caplog):
    nodes = "id,x,y,payload_bytes\ns,0,0,\na,50,0,212\nb,0,50,211\n"
    path = site('sensor = "soil"\n' + SOIL.replace("<hB", "<h210s"), nodes)
    load_scenario(path)
    assert 'takes 212 bytes, more than the payload_bytes of node "b",' in caplog.text
    with pytest.raises(InputError, match=r"line 12: .* at most 206 on the SX1262"):
        load_scenario(path, ["radio.model=sx1262", "board.model=pico"])


def test_a_column_gives_a_node_its_own_sensor(site):
    nodes = "id,x,y,Sensor,senses\ns,0,0,,\na,50,0,NA,\nb,0,50,n/a,\nc,50,50,,\nrelay,9,9,,no\n"
    tables = SOIL + SOIL.replace("soil", "NA")
    assert names_in(site(tables, nodes)) == {"a": "NA"}
    assert names_in(site('sensor = "soil"\n' + tables, nodes)) == {"a": "NA", "b": "soil", "c": "soil"}
    with pytest.raises(InputError, match=r'nodes.csv, line 4: there is no sensor called "Soil". Did you mean "soil"'):
        read_decoders(site(tables, nodes.replace("n/a", "Soil")))
    named = site(tables, nodes.replace("Sensor", "Probe"), above='columns.sensor = "Probe"\n')
    assert names_in(named) == {"a": "NA"}


@pytest.mark.parametrize("more", ["", 'sensor = "soil"\n' + SOIL])
@pytest.mark.parametrize("nodes", ["x,y,sensor\n0,0,s\n50,0,a\n", "id,x,y,sensor\ns,0,0,\na,50,0,SHT31\n"])
def test_a_column_headed_sensor_that_holds_ids_or_makes_is_read_as_ever(site, caplog, nodes, more):
    scenario = load_scenario(site(more, nodes))
    assert [(node.id, node.sensor) for node in scenario.nodes] == [("s", None), ("a", None)]
    assert ("names none of [sensors]" in caplog.text) == bool(more and "SHT31" in nodes)


def test_the_tables_survive_a_plan_overrides_and_added_or_lost_nodes(site, tmp_path):
    source = ScenarioFile(site(f"sensor = '{ODD}'\n{ODD_TABLE}{SOIL}", "id,x,y,sensor\ns,0,0,\na,50,0,soil\nb,0,50,\n"))
    loaded = source.load_whole(["board.sleep_ma=0.02"])
    scenario = with_only(with_overrides(loaded.scenario, ["defaults.period_s=30"]), {"s", "a", "b"})
    assert {pickle.loads(pickle.dumps(scenario))} == {scenario}
    plan = motelife.plan(scenario, "min-energy")
    save_plan(plan, tmp_path / "plan.json")
    assert load_plan(tmp_path / "plan.json").digest() == plan.id
    text = scenario_text(loaded, with_relays(scenario, [(9, 9, 0)]), {})
    assert "# Why.\n[sensors." in text and '"<H"               # Low.' in text
    (tmp_path / "placed.toml").write_text(text, encoding="utf-8")
    for name in ("plan.json", "placed.toml"):
        assert names_in(tmp_path / name) == {"a": "soil", "b": ODD}
        a, b = read_decoders(tmp_path / name).values()
        assert (b.decode(b"\x03\0"), b.unit_of(ODD), a.unit_of("t")) == ({ODD: 0.3}, "°C", None)
    for setting in ("defaults.sensor=soil", 'sensors.soil={format = "<h", fields = ["t"]}'):
        with pytest.raises(InputError, match="only how the host decodes"):
            world_of(plan, [setting])


def test_a_scenario_without_sensors_stores_neither_key(site):
    stored = load_scenario(site("[sensors]\n")).model_dump(mode="json")
    assert "sensors" not in stored and "sensor" not in stored["defaults"]


def test_set_gives_a_whole_table_also_to_init(site, tmp_path):
    settings = ['sensors.007={format = "B", fields = ["n"]}', "defaults.sensor=007"]
    assert load_scenario(site(), settings).sensor_names() == {"a": "007", "b": "007"}
    starter = starter_scenario(tmp_path / "nodes.csv", tmp_path / "new.toml", [*settings, "sink=s"])
    (tmp_path / "new.toml").write_text(starter.text, encoding="utf-8")
    assert names_in(tmp_path / "new.toml") == {"a": "007", "b": "007"}
    with pytest.raises(InputError, match="whole table"):
        load_scenario(site(SOIL), ["sensors.soil.format=<HB"])
    with pytest.raises(InputError, match=r"^--set sensors.soil=.*'Z' is not"):
        load_scenario(site(SOIL), ['sensors.soil={format = "Z", fields = ["n"]}'])


def test_build_scenario_takes_tables_and_each_nodes_name():
    table = {"format": "<h", "fields": ["t"], "scale": [0.01]}
    settings = {"sensors": {ODD: table}, "sensors.air": table, "defaults.sensor": "air"}
    places = [[0, 0], [50, 0], [0, 50]]
    scenario = motelife.build_scenario(places, sink=0, settings=settings, per_node={"sensor": [None, ODD, math.nan]})
    assert scenario.sensor_names() == {"1": ODD, "2": "air"}
    for names, words in ([ODD], "has 1 entries"), ([1, 2, 3], "name of a sensor"), ([None, "x", ""], 'called "x"'):
        with pytest.raises(InputError, match=words):
            motelife.build_scenario(places, settings=settings, per_node={"sensor": names})


def test_the_ideal_radio_has_nothing_to_decode():
    path = ROOT / "examples/paper/line.toml"
    for setting in ("defaults.sensor=soil", 'sensors.soil={format = "B", fields = ["n"]}'):
        with pytest.raises(InputError, match="no readings to decode"):
            load_scenario(path, [setting])
    with pytest.raises(InputError, match="is for the ideal radio"):
        read_decoders(path)
