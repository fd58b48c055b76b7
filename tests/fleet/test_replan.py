import json
from itertools import permutations

import numpy as np
import pytest

from motelife import synthetic
from motelife.emulator.faults import parse_fault
from motelife.errors import MotelifeError
from motelife.files.stored.plan import load_plan, save_plan
from motelife.files.stored.scenario import with_overrides
from motelife.fleet.deploy.replan import Observation, Revision, observe, revise
from motelife.fleet.deploy.switch import deploy_by_air
from motelife.fleet.deploy.worth import verdict
from motelife.fleet.gateway.downlink import Downlink
from motelife.fleet.gateway.roster import roster_of
from motelife.fleet.gateway.sink import open_gateway
from motelife.fleet.serial import wiring
from motelife.fleet.serial.status import Status
from motelife.fleet.survey.measure import Heard, Table
from motelife.model.gains import real_gains_db
from motelife.model.reach.connection import weakest_gain_db
from motelife.model.scenario import RealScenario
from motelife.planning.real.network.arrays import network_of
from motelife_protocol.control.messages import GAUGES, JOIN, OK, REPLY_FLAG, RUNNING
from motelife_protocol.control.records import address_of
from motelife_protocol.link.packets import BEACON, BEACON_BYTES
from motelife_protocol.phy import ofdm
from motelife_protocol.timing import SHORTEST_BEACON_GAP_S
from tests.emulator.trials import kind_of
from tests.fleet.virtual import ladder_plan, plan_of, truth, with_nodes
from tests.planning.real.sites import with_battery


def revised(host, plan):
    with open_gateway(host, "0") as gateway:
        return revise(plan, plan.scenario, observe(gateway, plan))


def redeploy(host, revision):
    plan = plan_of(revision.scenario)
    outcome = deploy_by_air(host, plan, "0")
    assert outcome.switched and not any(outcome.problems.values()), outcome
    return plan


@pytest.mark.parametrize(("loss", "alone_s"), [(0, 0), (0.1, 0), (0, 1500)])
@pytest.mark.long
def test_orphans_of_a_dead_relay_deliver_again_with_all_that_they_queued(running, loss, alone_s):
    """Node 5 hears only other orphans, so it can get its schedule only after the switch."""
    old = plan_of(with_nodes(ladder_plan().scenario, **{"5": (520, 0)}))
    site, host, log = running(old)
    site.inject(parse_fault(f"loss:{loss}@0"))
    log.watch(30)
    site.power_off("1")
    log.watch(5 * old.frame_s)
    assert [event["node"] for event in log.of_kind("silent")] == ["1", "3", "4", "5"]
    log.watch(alone_s)
    revision = revised(host, old)
    assert (revision.dead, revision.cut_off, revision.new) == (["1"], [], [])
    assert "5" in revision.unheard
    new = redeploy(host, revision)
    log.watch(400)
    assert truth(site) == dict.fromkeys("02345", (new.id, True))
    for name in "2345":
        numbers = log.numbers()[name, 1]
        told = [gap for gap in log.of_kind("gap") if gap["node"] == name]
        lost = [seq for gap in told for seq in range(gap["first_seq"], gap["last_seq"] + 1)]
        assert sorted(numbers + lost) == list(range(max(numbers) + 1))
        assert len(lost) <= 2  # what the relay held
        assert max(numbers) >= site.now_s / 10 - 10


def test_a_fresh_node_is_measured_and_taken_in(running):
    old = ladder_plan()
    site, host, log = running(old, with_nodes(old.scenario, fresh=(300, 90)), off=["fresh"])
    site.power_on("fresh")
    log.watch(240)
    assert [event["node"] for event in log.of_kind("joining")] == ["fresh"]
    revision = revised(host, old)
    assert revision.new == ["fresh"] and not revision.dead
    assert real_gains_db(revision.scenario)[-1, 3] <= site.gains_db[-1, 3] + 2
    redeploy(host, revision)
    log.watch(60)
    assert log.numbers()["fresh", 1][:2] == [0, 1]


def test_a_faded_link_is_planned_as_weaker(running):
    old = ladder_plan()
    site, host, log = running(old)
    log.watch(120)
    site.inject(parse_fault("fade:3,1=8@0"))
    log.watch(200)
    revision = revised(host, old)
    assert revision.faded_db == {("3", "1"): pytest.approx(8, abs=3)}
    assert roster_of(plan_of(revision.scenario)).parents["3"] == ["2"]


def test_a_node_whose_link_has_broken_gets_another_parent(running):
    old = ladder_plan()
    site, host, log = running(old)
    site.inject(parse_fault("fade:3,1=40@0"))
    log.watch(100)
    revision = revised(host, old)
    assert revision.relinked == ["3"] and not revision.dead
    new = redeploy(host, revision)
    assert roster_of(new).parents["3"] == ["2"]


def test_charge_is_read_from_the_voltage_and_never_counted_twice(running):
    plan = ladder_plan()
    site, host, _ = running(plan)
    site.inject(parse_fault("battery:1=0.5@0"))
    for _ in range(2):
        revision = revised(host, plan)
        assert revision.scenario.column("charge_left") == pytest.approx([1, 0.5, 1, 1, 1], abs=0.06)
        plan = redeploy(host, revision)


def test_a_survivor_with_no_way_to_the_sink_is_named_and_left_out(running):
    old = ladder_plan()
    site, host, _ = running(old)
    site.power_off("3")
    revision = revised(host, old)
    assert (revision.dead, revision.cut_off, revision.scenario.ids) == (["3"], ["4"], ["0", "1", "2"])


def test_a_plan_that_is_not_the_running_one_is_refused(running):
    _, host, _ = running(ladder_plan("1"))
    with pytest.raises(MotelifeError, match=f"runs plan {ladder_plan('1').id}"):
        revised(host, ladder_plan("2"))


@pytest.mark.parametrize("seed", range(2))
def test_an_orphan_whose_status_never_gets_through_does_not_make_another_pass_for_dead(running, seed):
    """Nodes 3 and 4 both reach only leaf 2, which does not hear node 3 until it has a message for node 4."""
    old = ladder_plan()
    site, host, log = running(old, seed=seed)
    site.gains_db[2, 4] = site.gains_db[4, 2] = site.gains_db[2, 3] - 4
    site.power_off("1")
    site.medium.spoils = lambda packet: packet.sender == 4 and len(packet.data) > 60
    sent, heard_db = [], site.gains_db[3, 2]
    site.gains_db[3, 2] = -200

    def observe_packet(packet):
        sent.append(packet)
        if packet.sender == 2 and kind_of(packet) == BEACON and len(packet.data) > BEACON_BYTES:
            site.gains_db[3, 2] = heard_db

    log.watch(120)
    site.medium.observers.append(observe_packet)

    assert revised(host, old).dead == ["1"]

    # Most of node 2's beacons carried messages for node 4, but never all of them for long.
    beacons = [packet for packet in sent if packet.sender == 2 and kind_of(packet) == BEACON]
    free_s = [packet.start_us / 1e6 for packet in beacons if len(packet.data) == BEACON_BYTES]
    assert len(free_s) < len(beacons) / 2 and max(np.diff([*free_s, site.now_s])) < 5 * SHORTEST_BEACON_GAP_S


def test_an_orphan_whose_requests_to_join_never_get_through_is_called_and_found_alive(running):
    old = ladder_plan()
    site, host, log = running(old)
    site.power_off("1")
    request = bytes((REPLY_FLAG | JOIN, 0, OK)) + address_of("2").to_bytes(4, "little")
    site.medium.spoils = lambda packet: packet.sender == 3 and request in bytes(packet.data)
    log.watch(5 * old.frame_s)

    revision = revised(host, old)

    assert revision.dead == ["1"] and "3" in revision.charges
    assert "3" not in [event["node"] for event in log.of_kind("joining")]


def test_a_crowd_that_asks_to_join_in_one_neighbours_beacons_is_heard_and_remembered(running):
    """All six are equally loud at the sink, so none wins a collision."""
    old, places = plan_of(synthetic.chain(1, defaults={"period_s": 60})), {f"n{at}": (-100, at) for at in range(6)}
    site, host, log = running(old, with_nodes(old.scenario, **places), off=places)
    for name in places:
        site.power_on(name)
    log.watch(3600, until=lambda: len(log.of_kind("joining")) == len(places))
    with open_gateway(host, "0") as gateway:
        assert Downlink(gateway, gateway.require_roster()).earlier_joiners == dict.fromkeys(places, "0")


def traced_ladder_plan(lossy):
    """Node 3 is 5 dB short of reaching the sink, and loudest at its own child."""
    ladder = ladder_plan().scenario
    gains_db = real_gains_db(ladder)
    gains_db[0, 3] = gains_db[3, 0] = weakest_gain_db(ladder) - 5
    gains_db[3, 4] = gains_db[4, 3] = -100
    measured = [(str(tx), str(rx), gains_db[tx, rx]) for tx, rx in permutations(range(5), 2)]
    channel = {"measured": measured, "measured_tx_dbm": 0, "lossy": lossy, "fade_margin_db": 6}
    return plan_of(RealScenario.model_validate(ladder.model_dump() | {"channel": channel}))


def revised_by_node_3(plan, dead, louder_db):
    """Node 3 has heard the nodes in `louder_db`, by so much above the plan's levels. The living relays run."""
    network, gains_db = network_of(plan.scenario), real_gains_db(plan.scenario)
    beacon_dbm = ofdm.quarter_dbm(plan.beacon_mcs, ofdm.step_within(plan.beacon_mcs, network.limit_quarter_dbm)) / 4
    heard = {address_of(name): Heard(6, beacon_dbm + gains_db[int(name), 3] + db) for name, db in louder_db.items()}
    gauges = dict.fromkeys(GAUGES, 0) | {"state": RUNNING}
    statuses = {name: Status(plan.id, **gauges, counters={}, firmware=2) for name in "012" if name not in dead}
    return revise(plan, plan.scenario, Observation(statuses, {"3", "4"} - set(dead), {"3": Table(0, 0, heard)}))


@pytest.mark.parametrize(("louder_db", "cut_off"), [(0, ["3", "4"]), (4, ["3", "4"]), (6, []), (8, [])])
def test_an_orphan_takes_a_link_that_is_only_a_little_better_than_planned(louder_db, cut_off):
    revision = revised_by_node_3(traced_ladder_plan([("3", "2")]), "1", {"0": louder_db, "4": 0})
    assert (revision.dead, revision.cut_off) == (["1"], cut_off)
    assert cut_off or (revision.relinked, roster_of(plan_of(revision.scenario)).parents["3"]) == (["3"], ["0"])


@pytest.mark.parametrize(("louder_db", "parent", "lossy"), [(0, "2", None), (6, "0", (("3", "2"),))])
def test_an_orphan_gets_a_lossy_pair_as_a_link_only_if_it_has_no_other(louder_db, parent, lossy):
    revision = revised_by_node_3(traced_ladder_plan([("3", "2")]), "1", {"0": louder_db, "2": 0, "4": 0})
    assert revision.scenario.channel.lossy == lossy
    assert roster_of(plan_of(revision.scenario)).parents["3"] == [parent]


def test_a_node_that_has_a_way_to_the_sink_gets_no_doubtful_link():
    old = traced_ladder_plan([("3", "2")])
    revision = revised_by_node_3(old, "", {"0": 6, "1": 0, "2": 0, "4": 0})
    assert not revision.relinked and revision.scenario.channel.lossy == (("3", "2"),)
    assert real_gains_db(revision.scenario) == pytest.approx(real_gains_db(old.scenario), abs=0.01)


def test_a_dead_node_takes_its_lossy_pairs_with_it():
    revision = revised_by_node_3(traced_ladder_plan([("1", "2"), ("4", "2")]), "1", {"2": 0, "4": 0})
    assert revision.scenario.channel.lossy == (("4", "2"),)


def test_the_command_keeps_a_sound_plan_and_advises_deploying_once_a_relay_is_dead(running, run, monkeypatch, tmp_path):
    old = plan_of(with_battery(ladder_plan().scenario, "4", 100))  # no other route could lengthen this leaf's life
    site, host, log = running(old)
    monkeypatch.setattr(wiring, "SerialWiring", lambda: host.wiring)
    save_plan(old, tmp_path / "old.json")
    command = "replan", "old.json", "--via", "0", "-o", "new.json"

    said = run(*command).stdout
    days = load_plan(tmp_path / "new.json").lifetime / 86_400
    assert "Keep the running plan" in said and f"would have {days:,.1f}" in said and "deploy" not in said
    changes = json.loads(run(*command, "--json").stdout)
    assert changes["keep"] is True and changes["moved"] == []
    assert changes["lifetime"] >= changes["lifetime_unchanged"] * (1 - 1e-9)

    site.power_off("1")
    log.watch(5 * old.frame_s)
    said = run(*command).stdout
    assert "Keep" not in said and "motelife deploy new.json" in said


def judged(factor, settings=(), old=None, without=(), names_batteries=False, **findings):
    """The verdict on a new plan that lasts `factor` times as long as the running one."""
    old = old or ladder_plan()
    wanted = with_overrides(old.scenario, settings)
    site = wanted.model_copy(update={"nodes": tuple(node for node in wanted.nodes if node.id not in without)})
    revision = Revision(site, **{"delivering": len(site.nodes) - 1} | findings)
    new = old.model_copy(update={"scenario": site, "lifetime": factor * old.lifetime})
    return verdict(old, wanted, revision, new, names_batteries)


@pytest.mark.parametrize(
    ("factor", "case", "keep"),
    [
        (0.95, {}, True),
        (1.04, {}, True),
        (1.06, {}, False),
        (0.95, {"delivering": 3}, False),
        (0.95, {"new": ["5"]}, False),
        (0.95, {"relinked": ["3"]}, False),
        (0.5, {"dead": ["1"], "without": "1"}, False),
        (1.01, {"dead": ["4"], "without": "4"}, False),
        (0.95, {"dead": ["4"], "without": "4"}, True),
        (1.01, {"names_batteries": True}, False),
        (0.95, {"settings": ["defaults.period_s=5"]}, False),
        (0.95, {"settings": ["frame.backup_parents=1"]}, False),
        (0.95, {"settings": ["frame.max_latency_s=5"]}, False),
        (0.95, {"settings": ["channel.fade_margin_db=3"]}, False),
        (0.95, {"settings": ["frame.max_latency_s=500"]}, True),
        (2.02, {"settings": ["defaults.battery_mah=5000"]}, True),
    ],
)
def test_a_plan_that_works_is_kept_unless_the_gain_is_worth_a_deployment(factor, case, keep):
    assert judged(factor, **case).keep is keep


def test_the_running_plans_life_leaves_out_mains_nodes():
    ladder = ladder_plan().scenario
    nodes = [
        node.model_copy(update={"mains": True, "battery_mah": 1.0}) if node.id == "1" else node for node in ladder.nodes
    ]
    old = plan_of(ladder.model_copy(update={"nodes": tuple(nodes)}))
    assert judged(1, old=old).running_life_s == pytest.approx(old.lifetime)


def test_a_plan_for_the_least_energy_is_judged_by_its_total_drain():
    old = ladder_plan().model_copy(update={"objective": "energy"})
    assert judged(2, old=old).keep


def test_the_running_plans_life_counts_what_a_faded_link_costs():
    chain = synthetic.chain(2, spacing_m=70, defaults={"period_s": 2}, board={"model": "nucleo-l476rg"})
    old = plan_of(chain)
    weaker = [f"channel.loss_at_1m_db={chain.channel.loss_at_1m_db + 6}"]
    assert judged(1, weaker, old).running_life_s < 0.97 * old.lifetime
