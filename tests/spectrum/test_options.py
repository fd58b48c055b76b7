"""The four MR-OFDM options, from the scenario to the air."""

import json

import pytest

from motelife import synthetic
from motelife.emulator.hardware.radio import at86rf215_registers as reg
from motelife.emulator.real.site import Site
from motelife.errors import InfeasibleError, InputError
from motelife.files.sites.k7 import write_k7
from motelife.files.stored.plan import load_plan, save_plan
from motelife.files.stored.scenario import load_scenario, with_overrides
from motelife.files.stored.starter import starter_scenario
from motelife.fleet.deploy.switch import deploy_by_air, deploy_by_ports
from motelife.fleet.gateway.sink import open_gateway
from motelife.fleet.survey.levels import trace_of
from motelife.fleet.survey.measure import survey_site
from motelife.planning.planner import check_plan
from motelife.planning.real.best import state
from tests.command import assert_refused, motelife
from tests.emulator.trials import assert_all_arrive, assert_orderly, chain_plan, trial_of
from tests.fleet.virtual import host_of, ports_of
from tests.planning.real.sites import plan
from tests.spectrum.datasheet import CHANNEL_0_KHZ, REGISTERS, SPACING_KHZ


def chain(hops=2, spacing_m=60.0, **radio):
    return synthetic.chain(hops, spacing_m, radio=radio, defaults={"period_s": 2})


@pytest.mark.parametrize("band", [863, 915])
@pytest.mark.parametrize("option", REGISTERS)
def test_the_driver_writes_the_datasheets_bytes(option, band):
    scenario = chain(1, option=option, band=band, channel=3)
    with Site(scenario, on_bench=True) as site:
        site.run_for(8)  # a node with no plan listens
        chip = site.boards["1"].chip
        written = {name: chip.read(getattr(reg, name), 1, site.timeline.now_us)[0] for name in REGISTERS[option]}
        frequency_khz = chip.frequency_khz
    assert all(written[name] == value for name, value in REGISTERS[option].items() if band == 863 or "CCF" not in name)
    assert frequency_khz == CHANNEL_0_KHZ[band][option] + 3 * SPACING_KHZ[option] == scenario.radio.frequency_khz(3)


@pytest.mark.parametrize("option", [1, 2, 4])
def test_the_firmware_delivers_the_planned_life(option):
    made = plan(chain(2, 100.0, option=option), advises=False)
    assert made.ofdm_option == option and made.lifetime <= made.upper_bound
    with trial_of(made) as trial:
        result = trial.finish(900)
    assert_all_arrive(trial, result)
    assert result.lifetime_measured == pytest.approx(made.lifetime, rel=0.03)


def test_a_fading_link_falls_back_only_to_a_rate_that_its_option_has():
    made = chain_plan(1, "radio.option=4", spacing_m=130.0)
    with trial_of(made, "fade:1,0=9@0") as trial:
        sent = []
        trial.site.medium.observers.append(sent.append)
        result = trial.finish(1800)
    assert_orderly(trial, result)
    assert min(packet.mcs for packet in sent) == 2 < made.links[0].mcs


def test_check_refuses_a_rate_or_an_option_that_does_not_fit(tmp_path):
    made = chain_plan(1, "radio.option=4")
    slowed = made.model_copy(update={"slots": ((made.links[0].model_copy(update={"slowest_mcs": 1}),),)})
    assert check_plan(slowed.sealed()) == ["Link 1 → 0 may use MCS 1, which option 4 lacks."]
    (tmp_path / "plan.json").write_text(json.dumps(made.document() | {"ofdm_option": 2}))
    with pytest.raises(InputError, match=r"ofdm_option is 2, but the plan's \[radio\] table makes it 4"):
        load_plan(tmp_path / "plan.json")


def test_best_takes_the_option_that_lasts_longest_and_bounds_them_all():
    each = {option: plan(chain(1, option=option), advises=False) for option in REGISTERS}
    best = plan(chain(1, option="best"), advises=False)
    assert best.lifetime == max(made.lifetime for made in each.values()) > each[3].lifetime
    assert best.scenario == each[best.ofdm_option].scenario
    assert best.upper_bound == max(made.upper_bound for made in each.values())


def test_best_passes_over_options_that_do_not_reach():
    best = plan(chain(1, 170.0, option="best"), "min-energy")
    assert best.ofdm_option == 3 and "option 1 has no plan" in best.advice[-1]
    with pytest.raises(InfeasibleError, match="range is 175 m"):
        plan(chain(1, 200.0, option="best"))


def test_best_says_what_it_had_no_time_for():
    best = plan(chain(option="best"), "min-energy", should_stop=lambda: True)
    assert best.ofdm_option == 3 and "option 1 was not tried" in best.advice[-1]


def test_best_keeps_its_plan_if_it_is_stopped_within_a_later_option(monkeypatch):
    monkeypatch.setattr(state, "stop_for", lambda network, should_stop: should_stop)  # as on a large site
    said = [""]
    best = plan(chain(option="best"), on_progress=said.append, should_stop=lambda: said[-1].startswith("option 1"))
    assert best.ofdm_option == 3 and "option 1 was stopped" in best.advice[-1]


@pytest.mark.parametrize(
    ("keys", "channels"),
    [
        ({}, {3: (13,), 1: (4,), 2: (6,), 4: (26,)}),
        ({"channel": 0}, {3: (0,), 2: (0,), 4: (0,)}),  # option 1 would cover the spur at 864 MHz
        ({"channels": [7, 9]}, {3: (7, 9), 1: (2, 3), 2: (3, 4), 4: (14, 18)}),
        ({"channels": [6, 7]}, {3: (6, 7), 4: (12, 14)}),  # the wide options have only one channel there
    ],
)
def test_best_keeps_to_the_frequencies_that_were_asked_for(keys, channels):
    radio = chain(option="best", **keys).radio
    assert {each.option: each.all_channels for each in radio.candidates()} == channels


def test_a_channel_that_was_left_out_follows_the_option():
    assert with_overrides(chain(), ["radio.option=1"]).radio.frequency_khz(4) == 868_425
    assert with_overrides(chain(channel=3), ["radio.option=1"]).radio.channel == 3


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["radio.option=5"], 'must be 1, 2, 3, 4 or "best"'),
        (["radio.option=true"], "cannot be true"),
        (["radio.option=[1]"], "radio.option must be"),
        (["radio.option=1", "radio.channel=13"], "in option 1, the 863 MHz band has channels 0 to 4"),
        (["radio.option=1", "radio.channel=0"], "spur at 864 MHz"),
    ],
)
def test_a_wrong_option_is_refused(overrides, words):
    with pytest.raises(InputError, match=words):
        with_overrides(chain(), overrides)


def test_a_network_flashed_for_another_option_says_so(tmp_path):
    with Site(chain(option=3, channel=5), on_bench=True) as site:
        host, made = host_of(site, tmp_path), plan(chain(option=2, channel=5), "min-energy")
        for outcome in deploy_by_air(host, made, "0"), deploy_by_ports(host, made, ports_of(site)):
            assert not outcome.switched
            assert (
                "AT86RF215 in option 3, and the plan is for the AT86RF215 in option 2. Flash" in outcome.problems["0"]
            )


def test_a_survey_hands_its_option_to_init_and_the_plan_goes_out_over_the_air(tmp_path):
    trace = tmp_path / "survey.k7.gz"
    with Site(chain(option=4, channel=12), on_bench=True) as site:
        host = host_of(site, tmp_path)
        with open_gateway(host, "0") as gateway:
            found = survey_site(gateway)
        write_k7(trace, *trace_of(found), found.tables["0"].channel, {}, found.band, found.mode_keys)
        (tmp_path / "site.toml").write_text(starter_scenario(trace, tmp_path / "site.toml", ["sink=0"]).text)
        scenario = load_scenario(tmp_path / "site.toml")
        assert (scenario.radio.option, scenario.radio.channel, len(scenario.nodes)) == (4, 12, 3)
        outcome = deploy_by_air(host, plan(scenario, "min-energy"), "0")
        assert outcome.switched and not any(outcome.problems.values())
        assert not any(board.chip.rejected for board in site.boards.values())


def test_replan_cannot_change_the_option(tmp_path):
    save_plan(chain_plan(1), tmp_path / "plan.json")
    result = motelife(
        "replan", "plan.json", "--via", "absent", "-o", "new.json", "--set=radio.option=best", cwd=tmp_path
    )
    assert_refused(result, 2, "runs option 3", "motelife flash")


def test_no_node_can_be_flashed_for_best():
    with pytest.raises(InputError, match="Use the plan in place of the scenario"):
        Site(chain(option="best"))
