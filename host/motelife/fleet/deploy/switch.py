"""Putting a plan on a network, so that every node ends on the same one.

Each node first stores its schedule beside the running one. Then one write at the sink commits the plan, and the nodes
tell each other the slotframe in which to switch. Before that write nothing has changed, and after it the host is no
longer needed.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

from motelife.errors import InputError
from motelife.fleet.deploy.schedules import node_schedules
from motelife.fleet.gateway.downlink import Downlink, SilentError
from motelife.fleet.gateway.roster import Roster, longest_slot_s, require_storable, roster_of, write_roster
from motelife.fleet.gateway.sink import Gateway, open_gateway
from motelife.fleet.serial import staging
from motelife.fleet.serial.conversation import Procedure
from motelife.fleet.serial.port import Host, converse
from motelife.fleet.serial.staging import StaleError
from motelife.fleet.serial.status import Status, status_by_air, status_by_serial
from motelife.fleet.serial.wiring import NodeError
from motelife.model.real_plan import RealPlan
from motelife_protocol.timing import ACTIVE_S

T = TypeVar("T")

_SPARE_SLOTFRAMES = 3  # the commit goes down one hop a slotframe, and a link may fail for one or two
_EPOCH_TRIES = 3
_CONFIRM_TRIES = 12


@dataclass(frozen=True)
class Deployment:
    switched: bool  # the network is on the plan; otherwise it runs what it ran before
    problems: dict[str, str | None]  # by id; None for a node that did all that was asked of it

    def outcome(self, name: str) -> str:
        return "failed" if self.problems[name] else "running" if self.switched else "unchanged"


def deploy_by_ports(host: Host, plan: RealPlan, ports: Mapping[str, str]) -> Deployment:
    plan.require_current()
    require_storable(plan, host.tell)
    schedules, sink = node_schedules(plan), plan.scenario.sink
    host = replace(host, timeout_s=host.timeout_s + longest_slot_s(plan))
    if missing := [name for name in schedules if name not in ports]:
        raise InputError(
            f'The ports file has no port for node "{missing[0]}" ({len(missing)} of {len(schedules)} are missing). '
            "List every node of the plan, or deploy over the air with --via."
        )
    found = converse(host, ports, {name: status_by_serial(name) for name in schedules})
    statuses = _without_errors(found)
    for name, status in statuses.items():
        if status.firmware_problem:
            found[name] = NodeError(status.firmware_problem)
        elif sink in statuses and status.network != statuses[sink].network:
            found[name] = NodeError("it has another network key than the sink. Flash it with the sink's key file.")
    if len(_without_errors(found)) < len(found):
        return _deployment(plan, False, found)

    # If the plan moves the sink, the old sink must commit it, as the nodes still follow that one.
    sinks = [name for name, status in statuses.items() if status.is_sink]
    leader = max(sinks, key=lambda name: statuses[name].epoch, default=sink)
    others = [name for name in schedules if name != leader]
    depth = max((statuses[name].depth for name in others if statuses[name].is_synchronised), default=0)
    with open_gateway(host, ports[leader]) as gateway:

        def ask_others(procedure: Callable[[str], Procedure[T]]) -> dict[str, T | NodeError]:
            return converse(host, ports, {name: procedure(name) for name in others}, gateway.pump)

        def stage(name: str, epoch: int) -> Procedure[None]:
            yield from staging.stage(schedules[name], epoch)
            if name == sink:
                yield from write_roster(roster_of(plan), epoch, statuses[sink].epoch)

        def confirm(name: str) -> Procedure[None]:
            if (yield from staging.read_schedule()) != schedules[name]:
                raise NodeError("it holds the plan, but has not switched to it. Deploy again.")

        gateway.await_switch()
        epoch, staged = _stage_all(gateway, schedules[leader], lambda epoch: ask_others(lambda n: stage(n, epoch)))
        if len(_without_errors(staged)) < len(staged):
            return _deployment(plan, False, staged)
        wait_slotframes = depth + _SPARE_SLOTFRAMES if depth and gateway.status.is_sink else 0
        slotframe = _commit(gateway, plan, epoch, wait_slotframes)
        ask_others(lambda _: staging.commit(epoch, slotframe))  # one that misses this hears it over the air
        if gateway.await_switch(wait_slotframes):
            gateway.sleep(min(ACTIVE_S, statuses[leader].frame_ms / 1000))  # each node switches after its own last slot
        return _deployment(plan, True, ask_others(confirm) | {leader: gateway.port.run(confirm(leader))})


def deploy_by_air(host: Host, plan: RealPlan, port: str) -> Deployment:
    plan.require_current()
    with open_gateway(host, port) as gateway:
        return deploy_through(gateway, plan)


def deploy_through(gateway: Gateway, plan: RealPlan) -> Deployment:
    require_storable(plan, gateway.host.tell)
    schedules, sink, roster = node_schedules(plan), plan.scenario.sink, roster_of(plan)
    others = [name for name in schedules if name != sink]
    gateway.require_sink()
    if gateway.status.name != sink:
        raise NodeError(
            f'{gateway.port.name} is the port of node "{gateway.status.name}", but the plan\'s sink is "{sink}".'
        )
    if problem := gateway.status.firmware_problem:
        return _deployment(plan, False, {sink: NodeError(problem)})
    gateway.await_switch()
    epoch, confirmed = gateway.status.epoch, None
    # Re-timing keeps a plan's id, so the id alone does not show that the sink runs this schedule.
    if gateway.status.plan == plan.id and gateway.port.run(staging.read_schedule()) == schedules[sink]:
        _commit(gateway, plan, epoch, 0)
        confirmed = _confirm_by_air(gateway, plan, schedules, True)
    if confirmed is None or _newest_epoch(confirmed):
        downlink = Downlink(gateway, gateway.require_roster() if gateway.status.is_sink else roster)
        downlink.avoid(downlink.roster.parents.keys() - schedules.keys())  # they may be dead

        def blocking(unfinished: set[str]) -> set[str]:
            return _within_reach(downlink, roster, unfinished) if gateway.status.is_sink else unfinished

        def stage(epoch: int) -> dict[str, NodeError | None]:
            request_bytes = downlink.request_bytes
            pieces = sum(staging.piece_count(schedules[name], request_bytes) for name in others)
            gateway.host.tell(
                f"Sending {len(others):,} schedules over the air.{downlink.forecast(pieces, request_bytes)}"
            )
            procedures = {name: staging.stage(schedules[name], epoch, request_bytes) for name in others}
            return downlink.converse(procedures, lambda unfinished: not blocking(unfinished))

        epoch, staged = _stage_all(gateway, schedules[sink], stage, _newest_epoch(confirmed or {}))
        silent = {name for name, outcome in staged.items() if isinstance(outcome, SilentError)}
        if blocking(silent) or len(_without_errors(staged)) + len(silent) < len(staged):
            return _deployment(plan, False, staged)
        wait_slotframes = downlink.depth + _SPARE_SLOTFRAMES if gateway.status.is_sink else 0
        _commit(gateway, plan, epoch, wait_slotframes)
        gateway.await_switch(wait_slotframes)
        confirmed = _confirm_by_air(gateway, plan, schedules, bool(silent), must_join=not wait_slotframes)
    return _deployment(plan, True, confirmed)


def _within_reach(downlink: Downlink, new: Roster, unstaged: set[str]) -> set[str]:
    """The unstaged nodes that the switch must wait for: those that have a synchronised parent, old or new.

    The others get their schedules after the network has switched. One that asks to join may do so over a poor link.
    """
    old = downlink.roster
    synchronised = (old.parents.keys() & new.parents.keys()) - unstaged - downlink.joiners.keys()
    # A node that the new plan leaves out may be dead, so it does not count as a parent.
    return {
        name
        for name in unstaged
        if synchronised & {*(old.ways_up(name) if name in old.parents else ()), *new.parents[name]}
    }


def _stage_all(
    gateway: Gateway, own: bytes, stage_others: Callable[[int], dict[str, NodeError | None]], above: int = 0
) -> tuple[int, dict[str, NodeError | None]]:
    """Stages the sink, then the others. Retries, as a node from another network may be ahead of the sink's epoch."""
    for _ in range(_EPOCH_TRIES):
        try:
            epoch = gateway.port.run(staging.stage_first(own, gateway.refresh(), above))
        except NodeError as error:
            return 0, {gateway.status.name: error}
        staged = stage_others(epoch)
        if not (above := _newest_epoch(staged)):
            break
    return epoch, staged


def _commit(gateway: Gateway, plan: RealPlan, epoch: int, wait_slotframes: int) -> int:
    roster = roster_of(plan)
    gateway.take_note_of(roster)
    if gateway.roster() != roster or epoch != gateway.status.epoch:
        gateway.port.run(write_roster(roster, epoch, gateway.status.epoch))
    return gateway.port.run(staging.commit(epoch, wait_slotframes))


def _confirm_by_air(
    gateway: Gateway, plan: RealPlan, schedules: dict[str, bytes], has_sleepers: bool, must_join: bool = False
) -> dict[str, NodeError | None]:
    """Ask each node what it runs, and give the schedule to any that lacks it."""
    downlink, epoch = Downlink(gateway, roster_of(plan), has_sleepers), gateway.status.epoch
    request_bytes = downlink.request_bytes

    def confirm(name: str) -> Procedure[None]:
        for _ in range(_CONFIRM_TRIES):
            status: Status = yield from status_by_air()
            if status.epoch != epoch or status.plan != plan.id:
                yield from staging.stage(schedules[name], epoch, request_bytes)
            elif status.is_synchronised:
                return
        raise NodeError("it holds the plan, but gets no ACK from its parent.")

    forecast = downlink.forecast(len(schedules) - 1, rounds=2 if must_join else 1)
    gateway.host.tell(f"Asking each node which plan it runs.{forecast}")
    return downlink.converse({name: confirm(name) for name in schedules if name != plan.scenario.sink})


def _newest_epoch(outcomes: Mapping[str, object]) -> int:
    return max((each.newest_epoch for each in outcomes.values() if isinstance(each, StaleError)), default=0)


def _without_errors(outcomes: Mapping[str, T | NodeError]) -> dict[str, T]:
    return {name: outcome for name, outcome in outcomes.items() if not isinstance(outcome, NodeError)}


def _deployment(plan: RealPlan, switched: bool, outcomes: Mapping[str, object]) -> Deployment:
    errors = {name: str(outcome) for name, outcome in outcomes.items() if isinstance(outcome, NodeError)}
    return Deployment(switched, {name: errors.get(name) for name in plan.scenario.ids})
