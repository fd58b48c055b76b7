"""Brings a plan's scenario up to date with what the network reports: charge, faded links, dead nodes and new ones."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from motelife.errors import MotelifeError
from motelife.fleet.gateway.charge import Charge, battery_of, charge_of
from motelife.fleet.gateway.downlink import Downlink
from motelife.fleet.gateway.sink import Gateway
from motelife.fleet.serial.status import Status, status_by_air
from motelife.fleet.survey import measure
from motelife.fleet.survey.roll_call import roll_by_downlink
from motelife.model import gains
from motelife.model.changes import with_only
from motelife.model.figures import LEVEL_OFFSET_DB
from motelife.model.reach.connection import weakest_gain_db
from motelife.model.real_plan import RealPlan
from motelife.model.scenario import RealNode, RealScenario
from motelife.planning.real.network import arrays as planner
from motelife.planning.real.network.reach import allowed_pairs, reaching_sink
from motelife_protocol.control.records import address_of

_AS_PLANNED_DB = LEVEL_OFFSET_DB + 2  # a chip's offset, and the fading in a few beacons
_SPARE_DB = 0.01  # keeps a link usable once its gain is rounded
_INAUDIBLE_DB = 20  # under the noise: fainter pairs are left out of a trace, to keep it small


@dataclass(frozen=True)
class Observation:
    statuses: dict[str, Status]  # of every node that replied
    alive: set[str]  # those that have asked to join or have delivered meanwhile, whether or not they replied
    tables: dict[str, measure.Table]  # the beacons heard by nodes whose links are unknown or broken


@dataclass
class Revision:
    scenario: RealScenario
    delivering: int  # nodes that are synchronised now, the sink aside
    dead: list[str] = field(default_factory=list)
    unheard: list[str] = field(default_factory=list)  # too far from any running node to reply, and taken to be alive
    cut_off: list[str] = field(default_factory=list)  # alive, but with no way to the sink
    new: list[str] = field(default_factory=list)
    faded_db: dict[tuple[str, str], int] = field(default_factory=dict)
    measured: list[str] = field(default_factory=list)  # nodes whose links were all measured afresh
    relinked: list[str] = field(default_factory=list)  # those of the plan for which that has changed a link
    charges: dict[str, Charge] = field(default_factory=dict)  # of the nodes that replied


class _LastResort(NamedTuple):
    """A doubtful link from a measured node to a running one. The least doubtful sorts first."""

    is_lossy: bool
    loss_db: float
    name: str
    neighbour: str


def observe(gateway: Gateway, plan: RealPlan) -> Observation:
    gateway.require_sink()
    gateway.warn_of_firmware()
    gateway.await_switch()
    if gateway.status.plan != plan.id:
        running = f"plan {gateway.status.plan}" if gateway.status.plan else "no plan"
        raise MotelifeError(f"The sink runs {running}, not {plan.id}. Name the plan that is deployed, or deploy this.")
    downlink = Downlink(gateway, gateway.require_roster())
    started_s = gateway.read_clock()

    def delivering() -> set[str]:
        return {name for name in plan.nodes if gateway.sampled_s.get(address_of(name), -np.inf) > started_s}

    roll = roll_by_downlink(downlink, await_joiners=True)
    statuses = {name: status for name, status in roll.items() if isinstance(status, Status)}
    network = planner.network_of(plan.scenario)
    usable = _usable_pairs(network)
    statuses |= _call_orphans(downlink, statuses, np.where(usable, network.gains_db, -np.inf), plan.scenario.index())
    to_measure = [name for name in statuses if _needs_measuring(name, statuses, downlink, plan, usable)]
    tables = measure.listen(downlink, to_measure) if to_measure else {}
    measured = {name: table for name, table in tables.items() if isinstance(table, measure.Table)}
    return Observation(statuses, downlink.joiners.keys() | delivering(), measured)


def _call_orphans(
    downlink: Downlink, statuses: Mapping[str, Status], usable_db: planner.Floats, index: Mapping[str, int]
) -> dict[str, Status]:
    """Calls each silent node that has no running parent, in the beacons of its loudest running neighbour.

    One whose requests to join have gone unheard asks seldom, and would otherwise pass for dead.
    """
    running = [name for name, status in statuses.items() if status.is_synchronised and name in index]
    neighbours = {}
    for name in sorted(index.keys() - statuses.keys() - downlink.joiners.keys()):
        heard_db = {other: usable_db[index[other], index[name]] for other in running}
        if heard_db.keys().isdisjoint(downlink.roster.ways_up(name)) and np.isfinite([*heard_db.values()]).any():
            neighbours[name] = max(heard_db, key=heard_db.__getitem__)
    downlink.earlier_joiners |= neighbours
    roll = downlink.converse({name: status_by_air() for name in neighbours})
    return {name: status for name, status in roll.items() if isinstance(status, Status)}


def _needs_measuring(
    name: str, statuses: Mapping[str, Status], downlink: Downlink, plan: RealPlan, usable: planner.Flags
) -> bool:
    """Whether the plan is wrong about this node's links, or knows none.

    It is wrong if the node is not synchronised although a parent is, or asks to join over a link that it cannot use.
    """
    if name not in plan.nodes:
        return True
    if statuses[name].is_synchronised:
        return False
    index, neighbour = plan.scenario.index(), downlink.joiners.get(name)
    if neighbour and not usable[index[name], index[neighbour]]:
        return True
    return any(parent in statuses and statuses[parent].is_synchronised for parent in downlink.roster.ways_up(name))


def _usable_pairs(network: planner.Network) -> planner.Flags:
    holds = network.gains_db >= weakest_gain_db(network.scenario)
    usable: planner.Flags = allowed_pairs(network) & holds & holds.T
    return usable


def revise(
    plan: RealPlan,
    scenario: RealScenario,
    seen: Observation,
    known: Collection[RealNode] = (),
    new_batteries: Collection[str] = (),
) -> Revision:
    """`scenario` is the plan's, with any of the user's changes. A new node that is `known` gets those figures."""
    delivering = sum(status.is_synchronised and not status.is_sink for status in seen.statuses.values())
    revision = Revision(scenario, delivering)
    last_resorts = _revise_links(revision, plan, seen, {node.id: node for node in known})
    scenario = _with_charges(revision, seen.statuses, new_batteries)
    network = planner.network_of(scenario)
    # A node that has just been heard is alive too.
    heard = {address for table in seen.tables.values() for address in table.heard}
    alive = seen.statuses.keys() | seen.alive
    replied = np.array([name in alive or address_of(name) in heard for name in scenario.ids])
    synchronised = np.array([name in seen.statuses and seen.statuses[name].is_synchronised for name in scenario.ids])
    # A living node next to one that is synchronised would have replied, or asked to join.
    dead = ~replied & _usable_pairs(network)[:, synchronised].any(axis=1)
    reached, index = _reaching_sink(network, dead), scenario.index()
    for link in sorted(last_resorts):
        if not reached[index[link.name]]:
            gain_db = max(-link.loss_db - LEVEL_OFFSET_DB, weakest_gain_db(network.scenario) + _SPARE_DB)
            scenario = _with_link(scenario, link.name, link.neighbour, gain_db)
            reached = _reaching_sink(planner.network_of(scenario), dead)
            if link.name in plan.nodes and link.name not in revision.relinked:
                revision.relinked.append(link.name)

    def named(chosen: Any) -> list[str]:
        return [name for name, is_chosen in zip(scenario.ids, chosen, strict=True) if is_chosen]

    revision.dead = named(dead)
    revision.unheard = named(~replied & reached)
    revision.cut_off = named(~dead & ~reached)
    revision.new = [name for name in named(reached) if name not in plan.nodes]
    if reached.sum() < 2:
        raise MotelifeError("No living node has a usable link to the sink, so there is nothing to plan.")
    revision.scenario = with_only(scenario, set(named(reached)))
    return revision


def _reaching_sink(network: planner.Network, dead: planner.Flags) -> planner.Flags:
    usable = _usable_pairs(network)
    usable[dead] = usable[:, dead] = False
    return reaching_sink(network, *np.nonzero(usable))


def _with_link(scenario: RealScenario, name: str, neighbour: str, gain_db: float) -> RealScenario:
    """The scenario's channel must be a trace of gains, as `_revise_links` leaves it."""
    pairs, channel = ((name, neighbour), (neighbour, name)), scenario.channel
    measured = [row for row in channel.measured or () if row[:2] not in pairs]
    measured += [(*pair, round(gain_db, 2)) for pair in pairs]
    lossy = tuple(pair for pair in channel.lossy or () if pair not in pairs)
    channel = channel.model_copy(update={"measured": tuple(measured), "lossy": lossy or None})
    return scenario.model_copy(update={"channel": channel})


def _with_charges(revision: Revision, statuses: Mapping[str, Status], new_batteries: Collection[str]) -> RealScenario:
    scenario, nodes = revision.scenario, []
    for node in scenario.nodes:
        if node.id in statuses and node.id != scenario.sink:
            battery = battery_of(scenario.figures_of(node), scenario.board)
            charge = charge_of(battery, statuses[node.id], node.id in new_batteries)
            revision.charges[node.id] = charge
            node = node.model_copy(update={"charge_left": charge.left})
        elif node.id in new_batteries:
            node = node.model_copy(update={"charge_left": 1.0})
        nodes.append(node)
    return scenario.model_copy(update={"nodes": tuple(nodes)})


def _revise_links(
    revision: Revision, plan: RealPlan, seen: Observation, known: Mapping[str, RealNode]
) -> list[_LastResort]:
    """Applies faded and measured links, and returns those that only a node with no other way should get.

    The channel becomes a trace, as a path-loss law cannot express them.
    """
    scenario = revision.scenario
    names = {address_of(name): name for name in plan.nodes}
    is_resurveyed = scenario.channel != plan.scenario.channel and scenario.channel.measured is not None
    for name, status in seen.statuses.items():
        if status.is_synchronised and status.faded_db and status.parent in names and not is_resurveyed:
            revision.faded_db[name, names[status.parent]] = status.faded_db
    revision.measured = sorted(seen.tables)
    if not revision.faded_db and not seen.tables:
        return []
    network = planner.network_of(scenario)
    mean_db = gains.real_gains_db(scenario)  # each channel's level counts from this, and so follows it
    faintest_dbm, phy = network.radio.mode.noise_floor_dbm - _INAUDIBLE_DB, network.phy
    heard = gains.measured_pairs(scenario) & (mean_db + network.loudest_dbm >= faintest_dbm)
    ids = scenario.ids
    gains_db = {(ids[tx], ids[rx]): float(mean_db[tx, rx]) for tx, rx in zip(*np.nonzero(heard), strict=True)}
    for (child, parent), faded_db in revision.faded_db.items():
        for pair in gains_db.keys() & {(child, parent), (parent, child)}:
            gains_db[pair] -= faded_db
    beacon_dbm = phy.quarter_dbm(plan.beacon_mcs, phy.step_within(plan.beacon_mcs, network.limit_quarter_dbm)) / 4
    links = None if scenario.links is None else list(scenario.links)
    running = {name for name, status in seen.statuses.items() if status.is_synchronised}
    lossy, usable_db, last_resorts = set(scenario.channel.lossy or ()), weakest_gain_db(network.scenario), []
    for name, table in seen.tables.items():
        heard_db = {names[at]: each.level_dbm - beacon_dbm for at, each in table.heard.items() if at in names}
        trusted_db = _trusted_db(heard_db, usable_db)
        # Only a running node is sure to send beacons, so only then does silence show that a link has gone.
        for other in sorted((running | heard_db.keys()) - {name}):
            planned_db = gains_db.get((other, name), -np.inf)
            is_as_planned = abs(heard_db.get(other, np.inf) - planned_db) <= _AS_PLANNED_DB
            is_lossy = not lossy.isdisjoint({(name, other), (other, name)})  # loud beacons do not disprove that
            # The chip may read low, but that is no reason to believe in a link that the plan too found weak.
            if other in running and heard_db.get(other, -np.inf) + LEVEL_OFFSET_DB * (not is_as_planned) >= usable_db:
                last_resorts.append(_LastResort(is_lossy, -heard_db[other], name, other))
            if is_as_planned or is_lossy:
                continue
            if name in ids and name not in revision.relinked and (planned_db >= usable_db or other in trusted_db):
                revision.relinked.append(name)
            for pair in (name, other), (other, name):
                gains_db.pop(pair, None)
                if other in trusted_db:
                    gains_db[pair] = trusted_db[other]
            if links is not None and name not in ids:
                links.append((name, other))
    channel = scenario.channel.model_copy(
        update={
            "path_loss_exponent": None,
            "loss_at_1m_db": None,
            "measured": tuple((tx, rx, round(gain_db, 2)) for (tx, rx), gain_db in gains_db.items()),
            "measured_tx_dbm": 0.0,
            "lossy": tuple(sorted(lossy & gains_db.keys())) or None,
        }
    )
    nodes = (*scenario.nodes, *(known.get(name) or RealNode(id=name) for name in revision.measured if name not in ids))
    revision.scenario = scenario.model_copy(update={"nodes": nodes, "channel": channel, "links": links})
    return last_resorts


def _trusted_db(heard_db: Mapping[str, float], usable_db: float) -> dict[str, float]:
    """Gains that one chip measured, less its worst offset. The best link stays usable if the offset allows that."""
    trusted_db = {other: gain_db - LEVEL_OFFSET_DB for other, gain_db in heard_db.items()}
    if best := max(heard_db, key=heard_db.__getitem__, default=None):
        trusted_db[best] = max(trusted_db[best], min(heard_db[best] + LEVEL_OFFSET_DB, usable_db + _SPARE_DB))
    return trusted_db
