"""What `--set` may change in an emulation: the site that the plan runs on, and nothing that only a planner reads."""

import logging
from collections.abc import Sequence, Set
from typing import Any

import numpy as np

from motelife.errors import InputError
from motelife.files.stored.overrides import parse_override
from motelife.files.stored.scenario import with_overrides
from motelife.fleet.flashing.region import Region
from motelife.model.ideal_plan import IdealPlan
from motelife.model.plan import Plan
from motelife.model.radios.table import RADIOS
from motelife.model.scenario import RealScenario, Scenario


def _keys(table: str, names: str) -> set[str]:
    return {f"{table}.{name}" for name in names.split()}


# Those that a board is flashed with. It refuses a schedule that breaks them, and a survey keeps to them.
_RADIO_RULES = _keys("radio", "region antenna_gain_dbi band channel channels max_power_dbm duty_cycle") | {
    f"radio.{key}" for kind in RADIOS.values() for key in kind.MODES[0].keys
}
_MADE_UP_SENSOR_KEYS = {"defaults.payload_bytes", "defaults.sample_ms", "board.reading_us"}
_VOLTAGE_KEYS = {"defaults.chemistry", "board.battery_full_mv", "board.battery_empty_mv"}

# Every key of a scenario is in one of these four. Any other is refused, so a new key is never ignored in silence.
SITE_KEYS = {
    *_RADIO_RULES,
    *_VOLTAGE_KEYS,
    "nodes",
    *_keys("defaults", "payload_bytes battery_mah sample_ms sample_ma usable_fraction charge_left mains"),
    *_keys("defaults", "self_discharge_per_year rate energy"),
    *_keys("channel", "path_loss_exponent loss_at_1m_db gain_at_1m gains fading_db"),
    *_keys("channel", "measured measured_tx_dbm lossy measured_channels by_channel"),
    *_keys("radio", "idle_ma rx_ma tx_ma sleep_ma amplifier_factor"),
    *_keys("radio", "rate_law noise max_power ber amplifier_overhead tx_circuit_power rx_circuit_power"),
    *_keys("board", "model awake_ma sleep_ma idle_share cpu_speed queue_bytes deaf_in_sleep serial_bytes_per_s"),
    *_keys("board", "clock_step_us awake_clock_ppm ticks_stop_in_sleep clock_ppm clock_wander_ppm_per_hour"),
    *_keys("board", "wake_us wake_jitter_us wake_slip_us longest_sleep_s"),
    *_keys("board", "spi_call_us spi_byte_us reading_us hash_byte_us collect_us flash_page_us"),
}
PLANNER_KEYS = {
    "links",
    *_keys("defaults", "period_s senses max_latency_s"),
    *_keys("frame", "max_latency_s length_s spare_links backup_parents slots"),
    *_keys("channel", "fade_margin_db link_range_m"),
    "radio.hopping",
    "board.max_links",
}
FIXED_KEYS = {"format", "sink", "radio.model"}
DECODING_KEYS = {"sensors", "defaults.sensor"}

_PLAN_AGAIN = "Make a plan with it, and emulate that: motelife plan SCENARIO --set SETTING -o PLAN"
_INSTEAD = {
    "channel.fade_margin_db": "\nTo weaken the links instead, raise channel.loss_at_1m_db or channel.measured_tx_dbm.",
    "links": "\nTo break a link instead, use a fault such as fade:A,B=100@0.",
}


def world_of(
    plan: Plan,
    overrides: Sequence[str],
    *,
    is_served: bool = False,
    runtimes: Set[str] = frozenset({"cpython"}),
    has_code: bool = False,
) -> Scenario:
    """The site on which the plan is to run. A key may be set to the value that it has: the run then shows just that."""
    planned = plan.scenario
    world = with_overrides(planned, overrides)
    if set(world.ids) != set(planned.ids) or world.sink != planned.sink:
        raise InputError("--set cannot change the nodes or the sink, on which the plan's slots rest. Plan again.")
    if world.radio.model != planned.radio.model:
        raise InputError("--set may change the site, but a plan is for one radio. For another, plan again.")
    by_key = {".".join(parse_override(override)[0]): override for override in overrides}
    for key, override in by_key.items():
        if _value(world, key) == _value(planned, key):
            continue
        if isinstance(world, RealScenario) and isinstance(planned, RealScenario):
            why = _why_idle(key, planned, world) or _why_idle_on_boards(key, planned, world, is_served, runtimes)
            why = why or _why_idle_in_sensor(key, world, has_code)
        else:
            why = _why_idle(key, planned, world) or _why_idle_on_paper(key, plan, world)
        if why:
            raise InputError(f"--set {override} would have no effect: {why.replace('SETTING', override)}")
        if caveat := _caveat(key, planned, world, is_served):
            logging.getLogger("motelife").warning(f"--set {override}: {caveat}")
    if "board.reading_us" in by_key and isinstance(world, RealScenario) and isinstance(planned, RealScenario):
        return _with_slower_readings(world, world.board.reading_us - planned.board.reading_us)
    return world


def _value(scenario: Scenario, key: str) -> Any:
    """None for a key that only says how to read a file, such as `crs`."""
    value: Any = scenario
    for part in key.split("."):
        value = value.get(part) if isinstance(value, dict) else getattr(value, part, None)
    return value


def _why_idle(key: str, planned: Scenario, world: Scenario) -> str | None:
    table, _, name = key.partition(".")
    if {key, table} & DECODING_KEYS:
        return "it says only how the host decodes readings. Put it in the file that you give to monitor --site."
    if key not in SITE_KEYS:
        return f"the nodes follow the plan, which that key has already shaped. {_PLAN_AGAIN}{_INSTEAD.get(key, '')}"
    if table == "defaults" and name not in _changed_columns(planned, world):
        return (
            f"every node that uses {name} has its own in the table of nodes. Change it in a copy of that table, "
            "and add --set nodes=COPY."
        )
    if key == "nodes" and (changed := _changed_columns(planned, world)) and not changed - _idle_columns(world):
        return f"it changes only {', '.join(sorted(changed))}, which the emulated site does not use. {_PLAN_AGAIN}"
    return None


def _why_idle_on_boards(
    key: str, planned: RealScenario, world: RealScenario, is_served: bool, runtimes: Set[str]
) -> str | None:
    if key in _RADIO_RULES:
        old, new = Region.of(planned.radio), Region.of(world.radio)
        if key == "radio.antenna_gain_dbi" and (new == old or (not is_served and _allows_all_of(new, old))):
            return "it only counts against the region's power limit. For a better antenna, lower channel.loss_at_1m_db."
        if new == old or (not is_served and _allows_all_of(new, old)):
            return f"the nodes keep to the plan's channels, powers and airtime, which it still allows. {_PLAN_AGAIN}"
    has_more_room = world.board.queue_bytes > planned.board.queue_bytes
    if key == "board.queue_bytes" and has_more_room and not is_served and "cortex-m" not in runtimes:
        return f"a node uses no more of its queue than the plan says. {_PLAN_AGAIN}"
    if key in ("board.hash_byte_us", "board.collect_us") and runtimes == {"cortex-m"}:
        return "under cortex-m that work takes the time of its instructions. For a slower board, lower board.cpu_speed."
    if key == "defaults.mains" and not is_served and (world.on_battery() == planned.on_battery()).all():
        return (
            "if all nodes are on mains, all are measured as in a power cut. Mark only some, in a copy of the table of "
            "nodes, and use --set nodes=COPY."
        )
    return None


def _why_idle_in_sensor(key: str, world: RealScenario, has_code: bool) -> str | None:
    if has_code and key in _MADE_UP_SENSOR_KEYS:
        return f"your own read() sets a reading's size and time. {_PLAN_AGAIN}"
    if key == "defaults.sample_ma" and not has_code and not world.column("sample_ms")[world.sensing()].any():
        return "the sensor draws that for sample_ms, which is 0. Add --set defaults.sample_ms=MS."
    return None


def _why_idle_on_paper(key: str, plan: Plan, world: Scenario) -> str | None:
    if key == "radio.max_power" and isinstance(plan, IdealPlan):
        loudest = max(sent.power for slot in plan.slots for sent in slot)
        if _value(world, key) >= loudest:
            return f"the nodes keep to the plan's powers, of which the highest is {loudest:.4g}. {_PLAN_AGAIN}"
    return None


def _allows_all_of(new: Region, old: Region) -> bool:
    return (
        (new.band, new.channel, new.option) == (old.band, old.channel, old.option)
        and set(new.channels) >= set(old.channels)
        and new.limit_quarter_dbm >= old.limit_quarter_dbm
        and new.duty_ppm >= old.duty_ppm
    )


def _caveat(key: str, planned: Scenario, world: Scenario, is_served: bool) -> str | None:
    """For a change that does less than it seems to."""
    table, _, name = key.partition(".")
    if key == "nodes" and (idle := _changed_columns(planned, world) & _idle_columns(world) - {"lat", "lon"}):
        return f"its changes to {', '.join(sorted(idle))} have no effect without a new plan."
    senders = [node for node in world.nodes if node.id != world.sink]
    if table == "defaults" and (own := sum(getattr(node, name) is not None for node in senders)):
        return f"it leaves out the nodes that have their own {name}, which are {own:,} of {len(senders):,}."
    if not (isinstance(world, RealScenario) and isinstance(planned, RealScenario)):
        return None
    if key in _VOLTAGE_KEYS and not (is_served or planned.frame.spare_links):
        return "it changes only the batteries' voltage, on which no node of this plan acts."
    if key == "board.longest_sleep_s" and is_served:
        return "a node takes this from its schedule, so the plan that you deploy must have it."
    if key == "board.clock_step_us" and not world.board.spec.profile["ticks_stop_in_sleep"]:
        return "this board times its sleep by its ticks, and has no such clock. Try board.wake_slip_us."
    is_faster = key in ("board.spi_call_us", "board.reading_us") and _value(world, key) < _value(planned, key)
    if is_faster and (key == "board.reading_us" or not world.board.spi_extra_us):
        return "the firmware's code takes its own time, which this cannot shorten. For that, raise board.cpu_speed."
    return None


def _changed_columns(planned: Scenario, world: Scenario) -> set[str]:
    """The figures in which some node differs, be they its own or defaults. The sink's matter only as to its place."""
    changed, old_nodes = set(), {node.id: node for node in planned.nodes}
    for node in world.nodes:
        for name in type(node).model_fields:
            old, new = getattr(old_nodes[node.id], name), getattr(node, name)
            if hasattr(world.defaults, name):
                old = getattr(planned.defaults, name) if old is None else old
                new = old if node.id == world.sink else getattr(world.defaults, name) if new is None else new
            changed |= {name} if old != new else set()
    return changed


def _idle_columns(world: Scenario) -> set[str]:
    places = {
        "lat",
        "lon",
        *("x", "y", "z") * bool(_value(world, "channel.measured") or _value(world, "channel.gains")),
    }
    return places | {name for name in type(world.defaults).model_fields if f"defaults.{name}" not in SITE_KEYS}


def _with_slower_readings(world: RealScenario, extra_us: float) -> RealScenario:
    """Each reading keeps the processor awake so much longer. The sensor's own charge stays as it was."""
    if extra_us <= 0:
        return world
    sample_ms = world.column("sample_ms") + extra_us / 1000
    sample_ma = world.column("sample_ma") * world.column("sample_ms") / sample_ms
    figures = np.column_stack([sample_ms, sample_ma]).tolist()
    nodes = (
        node.model_copy(update={"sample_ms": ms, "sample_ma": ma})
        for node, (ms, ma) in zip(world.nodes, figures, strict=True)
    )
    return world.model_copy(update={"nodes": tuple(nodes)})
