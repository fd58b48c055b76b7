"""`flash` and `selftest` with the second radio, and from one radio to the other."""

import ast
import json
import math

import pytest

from motelife.emulator.runtimes.micropython.twins import firmware_twins
from motelife.errors import InputError, MotelifeError
from motelife.files.stored.plan import save_plan
from motelife.fleet.flashing import image
from motelife.fleet.flashing.linker.shrink import shrunk_trees
from motelife.fleet.flashing.region import Region, changed, radio_from, region_changes
from motelife.fleet.flashing.selftest import selftest
from motelife.planning.planner import make_plan
from tests.flashing.bench import NODE, two_nodes

SX1262 = {"model": "sx1262"}
CHECKS = ["identity", "registers", "reset line", "busy line", "oscillator", "interrupt line", "radio sleep", "memory"]
CHECKS += ["slots", "slots, with the profile"]


@pytest.fixture
def waveshare(make_bench):
    return make_bench("pico", radio=SX1262)


def flashed(bench, capsys, *arguments):
    capsys.readouterr()
    bench.motelife("flash", NODE, "--id", NODE, "--json", *arguments)
    return json.loads(capsys.readouterr().out)


def after(*flashes):
    """The radio of a new board after some flashes, each of which finds only what the last one stored."""
    radio = radio_from({}, "new")
    for settings in flashes:
        stored = Region.of(radio).as_keys() | radio.model_dump(include={"region", "max_power_dbm", "duty_cycle"})
        radio = changed(radio_from(stored, "board"), region_changes([f"radio.{each}" for each in settings.split()]))
    return radio


@pytest.mark.parametrize(
    ("flashes", "keys"),
    [
        (["model=sx1262 region=eu868 max_sf=9"], {"region": "eu868", "max_sf": 9}),
        (["model=sx1262 region=us915"], {"region": "us915"}),
        (["region=us915 option=1", "model=sx1262"], {"region": "us915"}),
        (["model=sx1262 max_sf=10", "bandwidth_khz=125", ""], {"max_sf": 10, "bandwidth_khz": 125}),
        (["max_power_dbm=3 duty_cycle=0.5", "model=sx1262"], {"max_power_dbm": 3, "duty_cycle": 0.5}),
        (["model=sx1262 max_sf=12 region=eu868", "model=at86rf215"], {"model": "at86rf215", "region": "eu868"}),
    ],
)
def test_the_settings_of_some_flashes_come_to_those_of_a_scenario(flashes, keys):
    assert after(*flashes) == radio_from(SX1262 | keys, "scenario")


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ("model=sx1261", "at86rf215 or sx1262"),
        ("max_sf=9", "max_sf"),
        ("model=sx1262 option=2", "option"),
        ("model=sx1262 max_sf=best", 'radio.max_sf = "best" leaves the choice'),
    ],
)
def test_settings_that_no_node_can_have_are_refused(settings, complaint):
    with pytest.raises(InputError, match=complaint):
        Region.of(after(settings))


def test_a_board_takes_its_radio_from_the_site_keeps_it_and_refuses_a_plan_for_another_mode(
    waveshare, tmp_path, capsys
):
    with waveshare.repl() as repl:
        repl.fs_rmfile("motelife/settings.json")
    plan = make_plan(two_nodes("pico", radio=SX1262 | {"max_sf": 6}))
    save_plan(plan, tmp_path / "plan.json")

    first, second = flashed(waveshare, capsys, "--site", tmp_path / "plan.json"), flashed(waveshare, capsys)

    assert first["radio"] == second["radio"] and second["files_copied"] == 0
    assert first["radio"].items() >= {"model": "sx1262", "max_sf": 6, "bandwidth_khz": 250}.items()
    with pytest.raises(MotelifeError, match="flashed for"):
        waveshare.site.install(make_plan(two_nodes("pico", radio=SX1262)))


def test_a_board_that_was_flashed_for_the_wrong_radio_is_told_so_and_can_be_flashed_for_its_own(
    make_bench, monkeypatch, capsys
):
    both = {**firmware_twins("pico", "at86rf215"), **firmware_twins("pico", "sx1262")}
    monkeypatch.setattr("motelife.emulator.runtimes.micropython.runtime.firmware_twins", lambda *_: both)
    waveshare = make_bench("pico", radio=SX1262)
    flashed(waveshare, capsys, "--set", "radio.model=at86rf215")
    with pytest.raises(MotelifeError, match="flashed for the radio that it has"):
        waveshare.motelife("selftest", NODE)
    with pytest.raises(InputError, match="planned for the SX1262, but 1 is flashed for the AT86RF215"):
        selftest(waveshare.host, NODE, planned=waveshare.site.scenario.radio)

    flashed(waveshare, capsys, "--set", "radio.model=sx1262")

    waveshare.motelife("selftest", NODE)


def test_the_l476rg_is_refused_the_sx1262_with_the_reason(nucleo):
    with pytest.raises(InputError, match=r"SPI 1 on pins D3 to D5.*nucleo-l452re"):
        nucleo.motelife("flash", NODE, "--id", "new", "--set", "radio.model=sx1262")

    assert nucleo.status().name == NODE


@pytest.mark.parametrize(
    ("radio", "own", "others"), [("at86rf215", "ofdm", ("sx1262", "lora")), ("sx1262", "lora", ("at86rf215", "ofdm"))]
)
def test_a_board_holds_only_its_own_radios_code(radio, own, others):
    """The linker renames all else, but leaves a call of `print` in each source that it takes."""
    program = image.program_for("nucleo-l452re", radio)
    marked = {name: f"{source}\nprint({name!r} + '!')" for name, source in program.sources.items()}
    trees = shrunk_trees(program._replace(sources=marked))
    held = " ".join(ast.unparse(each) for tree in trees.values() for each in tree.body if isinstance(each, ast.Expr))

    assert f"radios.{radio}'" in held and f"phy.{own}'" in held and "page_store" in held
    assert [name for name in (*others, "fat_store") if name in held] == []


@pytest.mark.parametrize("model", ["pico", "nucleo-l452re"])
def test_a_sound_board_passes_without_transmitting_and_runs_again(make_bench, model):
    bench, sent = make_bench(model, radio=SX1262), []
    bench.site.medium.send = sent.append

    result = selftest(bench.host, NODE)

    assert [(check.name, check.passed) for check in result.checks] == [(name, True) for name in CHECKS]
    assert [figure.name for figure in result.figures if not figure.holds] == []
    assert not sent and not bench.board.chip.rejected and bench.status().name == NODE


def replaced(name, stand_in):
    return lambda chip: setattr(chip, name, stand_in)


def reading(change):
    def apply(chip):
        transfer = chip.transfer
        chip.transfer = lambda *arguments: change(transfer(*arguments))

    return apply


@pytest.mark.parametrize(
    ("fault", "check", "advice"),
    [
        (reading(lambda data: bytes(len(data))), "identity", "MISO"),
        (reading(lambda data: data.replace(b"\x55", b"\x54")), "registers", "1 of 256"),
        (replaced("reset", lambda now_us: None), "reset line", "NRESET"),
        (replaced("busy", lambda now_us: False), "busy line", "stays low. Check BUSY"),
        (replaced("busy", lambda now_us: True), "busy line", "stays high. Check BUSY"),
        (replaced("irq_rises_us", lambda now_us: math.inf), "interrupt line", "stays low. Check DIO1"),
        (replaced("irq_rises_us", lambda now_us: now_us), "interrupt line", "stays high. Check DIO1"),
        (replaced("_has_tcxo", True), "oscillator", "SX1262MB2CAS"),
    ],
)
def test_each_fault_of_the_wiring_is_named(make_bench, fault, check, advice):
    bench = make_bench("nucleo-l452re", radio=SX1262)
    fault(bench.board.chip)

    failed = [each for each in selftest(bench.host, NODE).checks if not each.passed]

    assert [each.name for each in failed] == [check] and advice in failed[0].detail
