"""Small plans, and trials of them that a test can meddle with."""

from contextlib import contextmanager
from functools import cache

from motelife import synthetic
from motelife.emulator.faults import parse_fault
from motelife.emulator.real.emulate import Trial
from motelife.emulator.real.site import Site
from motelife.files.stored.scenario import with_overrides
from motelife.model.options import Options
from motelife.planning.planner import make_plan

PICO_AT_LOW_SLEEP = ("board.model=pico", "board.sleep_ma=0.01")
# With so much more loss that its links reach as far as the AT86RF215's.
ON_SX1262 = (
    "radio.model=sx1262",
    "radio.max_sf=7",
    "radio.max_power_dbm=14",
    "board.model=nucleo-l452re",
    "channel.loss_at_1m_db=53.5",
)


@cache
def chain_plan(hops, *overrides, spacing_m=100.0):
    """Node 1 is next to the sink, and relays for all the others."""
    return make_plan(with_overrides(synthetic.chain(hops, spacing_m), overrides), Options(method="min-energy"))


@cache
def field_plan(count, *overrides, method="min-energy", spacing_m=60.0):
    return make_plan(with_overrides(synthetic.field(count, 1, spacing_m), overrides), Options(method=method))


def crash_on_errors(site):
    """A node survives its own errors, which would hide them from a test."""

    def crash(board, error):
        raise error

    site.runtime.module("motelife_firmware.boards.adapter").Adapter.print_error = crash


@contextmanager
def trial_of(plan, *faults, seed=0, world=(), prepare=lambda site: None, allows_errors=False):
    """`world` is what `--set` would change. `prepare` gets the site before any of its nodes has booted."""
    with Site(with_overrides(plan.scenario, world) if world else plan.scenario, seed, on_bench=True) as site:
        if not allows_errors:
            crash_on_errors(site)
        prepare(site)
        trial = Trial(site, plan)
        assert not trial.unsynchronised
        for fault in map(parse_fault, faults):
            trial.inject(fault)
        yield trial


def kind_of(packet):
    return packet.data[0]


def total(result, counter):
    return sum(node.counters.get(counter, 0) for node in result.nodes.values())


def assert_orderly(trial, result):
    """What must hold whatever goes wrong."""
    assert result.slot_violations == result.setting_violations == 0
    assert trial.readings.altered == 0
    assert not any(board.chip.rejected for board in trial.site.boards.values())
    assert not any(board.watchdog_resets for board in trial.site.boards.values())


def assert_all_arrive(trial, result):
    assert_orderly(trial, result)
    assert result.delivered == result.generated > 0
    assert result.duplicates == 0
