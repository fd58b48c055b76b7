"""Each `--set` changes what the emulator does, or is refused with a way that works."""

from functools import cache

import pytest
from pydantic import BaseModel

import motelife
from motelife.emulator.overrides import DECODING_KEYS, FIXED_KEYS, PLANNER_KEYS, SITE_KEYS, world_of
from motelife.emulator.real.site import Site
from motelife.emulator.run import emulate
from motelife.errors import InputError, MotelifeError
from motelife.files.stored.scenario import with_overrides
from motelife.model.options import Options
from motelife.model.radios.table import RADIOS
from motelife.model.scenario import IdealScenario, RealScenario
from motelife.planning.planner import make_plan
from tests.channels.traces import FOUR, traced_plan
from tests.dual_updates.plans import paper_plan
from tests.emulator.trials import ON_SX1262, chain_plan

split = str.split
BASE = ("defaults.sample_ms=5", "frame.length_s=10")
# For each key, a value that no plan here has. The keys of one radio are tried only on that.
ON_BOARDS = split("""
    defaults.payload_bytes=9 defaults.battery_mah=9 defaults.sample_ms=9 defaults.sample_ma=9
    defaults.usable_fraction=0.5 defaults.charge_left=0.5 defaults.self_discharge_per_year=0.5
    channel.path_loss_exponent=4.2 channel.loss_at_1m_db=70 channel.fading_db=19
    radio.idle_ma=0.5 radio.rx_ma=40 radio.sleep_ma=0.1 radio.amplifier_factor=9
    board.model=pico board.awake_ma=40 board.sleep_ma=0.5 board.idle_share=0.9 board.cpu_speed=2 board.queue_bytes=2048
    board.deaf_in_sleep=false board.serial_bytes_per_s=2000 board.clock_step_us=1000 board.awake_clock_ppm=9
    board.ticks_stop_in_sleep=false board.clock_ppm=9 board.clock_wander_ppm_per_hour=90 board.wake_us=90
    board.wake_jitter_us=90 board.wake_slip_us=90 board.longest_sleep_s=1 board.spi_call_us=900 board.spi_byte_us=3
    board.reading_us=900 board.hash_byte_us=9 board.collect_us=900 board.flash_page_us=90000
""")
TX_MA = {"at86rf215": "radio.tx_ma=[60,70,80,90]", "sx1262": f"radio.tx_ma={list(range(200, 210))}"}
ON_VOLTAGE = ["defaults.chemistry=alkaline", "board.battery_full_mv=9000", "board.battery_empty_mv=900"]
ON_RULES = split("""
    radio.region=eu868 radio.band=915 radio.channel=3 radio.channels=[3,4] radio.max_power_dbm=0 radio.duty_cycle=0.01
    radio.option=1 radio.bandwidth_khz=125 radio.max_sf=9
""")
ON_TRACES = ["channel.measured_tx_dbm=20", 'channel.lossy=[["1","0"]]', "channel.measured_channels=[26,26,26,26]"]
ON_PAPER = split("""
    defaults.rate=0.2 defaults.energy=9 channel.path_loss_exponent=1 channel.gain_at_1m=0.5 radio.rate_law=shannon
    radio.noise=2 radio.max_power=5 radio.ber=0.001 radio.amplifier_overhead=1 radio.tx_circuit_power=1
    radio.rx_circuit_power=1
""")
FOR_PLANNERS = split("""
    defaults.period_s=1 defaults.senses=false defaults.max_latency_s=99 frame.max_latency_s=99 frame.length_s=3
    frame.spare_links=1 frame.backup_parents=1 frame.slots=7 channel.fade_margin_db=1 channel.link_range_m=9
    radio.hopping=false board.max_links=9 links=[["1","2"]]
""")
TRIED_BELOW = {
    "nodes",
    "defaults.mains",
    "radio.antenna_gain_dbi",
    "channel.measured",
    "channel.by_channel",
    "channel.gains",
}


def keys_of(scenario_type, radio_type=None):
    for table, field in scenario_type.model_fields.items():
        kind = radio_type if table == "radio" and radio_type else field.annotation
        is_table = isinstance(kind, type) and issubclass(kind, BaseModel)
        yield from (f"{table}.{name}" for name in kind.model_fields) if is_table else [table]


def key_of(setting):
    return setting.partition("=")[0]


def those_for(plan, settings):
    keys = set(keys_of(type(plan.scenario), type(plan.scenario.radio)))
    return [setting for setting in settings if key_of(setting) in keys]


def outcome(plan, *settings, duration_s=20, faults=()):
    return emulate(plan, duration_s, overrides=settings, faults=faults).model_dump(exclude={"wall_s", "settings"})


@cache
def ideal_plan():
    return paper_plan("line", "optimal-tdma")


def test_every_key_of_every_radio_has_one_role_and_is_tried_here():
    keys = {*keys_of(IdealScenario), *(key for kind in RADIOS.values() for key in keys_of(RealScenario, kind))}
    assert sorted([*SITE_KEYS, *PLANNER_KEYS, *FIXED_KEYS, *DECODING_KEYS]) == sorted(keys)
    tried = map(key_of, [*ON_BOARDS, *TX_MA.values(), *ON_VOLTAGE, *ON_RULES, *ON_TRACES, *ON_PAPER])
    assert {*tried, *TRIED_BELOW} == SITE_KEYS
    assert set(map(key_of, FOR_PLANNERS)) == PLANNER_KEYS


@pytest.mark.long
def test_each_figure_of_boards_and_site_changes_the_run(radio):
    plan = chain_plan(1, *radio, *BASE, spacing_m=130.0)
    settings = [*those_for(plan, ON_BOARDS), TX_MA[plan.scenario.radio.model]]
    usual = outcome(plan)
    assert [each for each in settings if outcome(plan, each) == usual] == []


@pytest.mark.parametrize("setting", ON_VOLTAGE)
def test_a_key_of_the_voltage_changes_that_and_says_that_no_node_acts_on_it(setting, caplog):
    def voltage_mv(scenario):
        with Site(scenario) as site:
            return site.boards["1"].battery.read_mv(0.0, site.boards["1"].chance)

    plan = chain_plan(1, "defaults.charge_left=0.5")
    assert voltage_mv(world_of(plan, [setting])) != voltage_mv(plan.scenario)
    assert "only the batteries' voltage" in caplog.text


def test_boards_flashed_with_other_rules_refuse_the_plan_and_the_way_is_named(radio):
    plan = chain_plan(1, *radio, *BASE)
    for setting in those_for(plan, ON_RULES):
        with pytest.raises(MotelifeError, match=r"(?s)refused its schedule.*motelife plan"):
            emulate(plan, 20, overrides=[setting])


def test_each_key_of_a_trace_changes_the_run(tmp_path):
    plan = traced_plan((("0", "1", (-95, -96, -99, -130)),), *FOUR, *BASE)
    (tmp_path / "weak.csv").write_text("src,dst,rssi\n0,1,-120\n1,0,-120\n")
    rows = [["1", "0", channel, -40] for channel in (11, 15, 20, 26)]
    others = [[f"channel.by_channel={rows}"], [f"channel.measured={tmp_path / 'weak.csv'}"]]
    usual = outcome(plan)
    assert [each for each in [*zip(ON_TRACES), *others] if outcome(plan, *each) == usual] == []


def test_each_figure_of_the_ideal_radio_changes_the_run():
    plan = ideal_plan()
    spread = make_plan(
        plan.scenario.model_copy(
            update={"nodes": tuple(node.model_copy(update={"x": 0.9 * node.x}) for node in plan.scenario.nodes)}
        ),
        Options(method="optimal-tdma"),
    )
    usual = outcome(spread, duration_s=2, faults=["fade:5,4=1@0"])
    assert [each for each in ON_PAPER if outcome(spread, each, duration_s=2, faults=["fade:5,4=1@0"]) == usual] == []


def test_an_ideal_sites_gain_matrix_changes_the_run():
    figures = {"radio.model": "ideal", "radio.rate_law": "shannon", "radio.noise": 1, "frame.slots": 1}
    figures |= {"defaults.rate": 0.1, "defaults.energy": 50}
    plan = make_plan(motelife.build_scenario(gains=[[0, 1], [1, 0]], sink=0, settings=figures))
    assert outcome(plan, 'channel.gains=[["1","0",0.5]]')["delivered"] < outcome(plan)["delivered"]


@pytest.mark.parametrize("plan", [lambda: chain_plan(2), lambda: chain_plan(2, *ON_SX1262), ideal_plan])
@pytest.mark.parametrize("is_served", [False, True])
def test_a_key_that_only_a_planner_reads_is_refused_with_the_command_that_uses_it(plan, is_served):
    for setting in those_for(plan(), FOR_PLANNERS):
        with pytest.raises(InputError) as refusal:
            world_of(plan(), [setting], is_served=is_served)
        if setting != "defaults.senses=false":  # which leaves no readings at all
            assert f"motelife plan SCENARIO --set {setting} " in str(refusal.value)


@pytest.mark.parametrize(
    ("setting", "way"),
    [
        ("radio.max_power_dbm=20", "motelife plan"),
        ("radio.channels=[13,14]", "motelife plan"),
        ("radio.antenna_gain_dbi=6", "lower channel.loss_at_1m_db"),
        ("board.queue_bytes=19000", "motelife plan"),
        ("defaults.sample_ma=20", "defaults.sample_ms"),
        ("defaults.mains=true", "--set nodes=COPY"),
        ("radio.model=sx1262", "plan again"),
    ],
)
def test_a_value_that_would_have_no_effect_is_refused(setting, way):
    with pytest.raises(InputError, match=way):
        world_of(chain_plan(1, "board.model=pico"), [setting])


def test_a_power_cap_above_an_ideal_plans_powers_is_refused():
    with pytest.raises(InputError, match="keep to the plan's powers"):
        world_of(ideal_plan(), ["radio.max_power=1e9"])


def test_served_boards_may_be_flashed_for_a_later_plan():
    world = world_of(chain_plan(1), ["radio.max_power_dbm=14", "board.queue_bytes=19000"], is_served=True)
    assert (world.radio.max_power_dbm, world.board.queue_bytes) == (14, 19000)


def test_a_key_may_be_set_to_the_value_that_it_has():
    assert world_of(chain_plan(1), ["defaults.period_s=10", "channel.fading_db=2"]) == chain_plan(1).scenario


def table(tmp_path, text):
    (tmp_path / "nodes.csv").write_text(text)
    return f"nodes={tmp_path / 'nodes.csv'}"


def test_a_table_of_nodes_is_judged_by_the_columns_that_it_changes(tmp_path, caplog):
    plan = chain_plan(1)
    with pytest.raises(InputError, match="changes only period_s"):
        world_of(plan, [table(tmp_path, "id,x,y,period_s\n0,0,0,\n1,100,0,1\n")])
    assert world_of(plan, [table(tmp_path, "id,x,y,period_s\n0,0,0,\n1,120,0,1\n")]).nodes[1].x == 120
    assert "changes to period_s have no effect" in caplog.text


def test_a_default_that_nodes_override_is_refused_or_remarked_on(tmp_path, caplog):
    def plan_with(last_mah):
        nodes = table(tmp_path, f"id,x,y,battery_mah\n0,0,0,\n1,100,0,900\n2,200,0,{last_mah}\n")
        return chain_plan(2).model_copy(update={"scenario": with_overrides(chain_plan(2).scenario, [nodes])})

    with pytest.raises(InputError, match="--set nodes=COPY"):
        world_of(plan_with("900"), ["defaults.battery_mah=9"])
    assert world_of(plan_with(""), ["defaults.battery_mah=9"]).column("battery_mah")[2] == 9
    assert "their own battery_mah, which are 1 of 2" in caplog.text


def test_a_time_that_an_arm_processor_counts_for_itself_is_refused_unless_other_nodes_use_it():
    with pytest.raises(InputError, match="no effect: under cortex-m"):
        motelife.emulate(chain_plan(1), 60, runtime="cortex-m", settings={"board.collect_us": 30_000})
    assert world_of(chain_plan(1), ["board.collect_us=30000"], runtimes={"cortex-m", "cpython"}).board.collect_us == 3e4
