"""Asking nodes for their status."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from motelife.errors import InputError
from motelife.fleet.gateway.downlink import Downlink
from motelife.fleet.gateway.roster import Roster, read_roster
from motelife.fleet.gateway.sink import Gateway
from motelife.fleet.serial.port import Host, converse
from motelife.fleet.serial.status import Status, status_by_air, status_by_serial
from motelife.fleet.serial.wiring import NodeError
from motelife.fleet.survey import measure
from motelife_protocol.control.records import address_of

Roll = dict[str, Status | NodeError]
Rosters = dict[tuple[str | None, int], Roster]  # by plan and epoch, since cables may lead to several networks


def slots_since_boot(statuses: Mapping[str, Status], rosters: Collection[Roster] = ()) -> dict[str, float]:
    """Estimates each node's slots, which no status counts: a beacon and one for each known link, each slotframe."""
    children = Counter(status.parent for status in statuses.values())
    for roster in rosters:  # which know the children that were not asked
        children.update(address_of(up[0]) for name, up in roster.parents.items() if up and name not in statuses)
    return {
        name: (1 + bool(status.parent) + children[address_of(name)]) * 1000 * status.uptime_s / status.frame_ms
        for name, status in statuses.items()
        if status.frame_ms
    }


def roll_by_ports(host: Host, ports: Mapping[str, str]) -> Roll:
    return converse(host, ports, {name: status_by_serial(name) for name in ports})


def rosters_by_ports(host: Host, ports: Mapping[str, str], roll: Roll) -> Rosters:
    """Those of the sinks that have replied. Their statuses stand even if a roster cannot be read."""
    sinks = {name: each for name, each in roll.items() if isinstance(each, Status) and each.is_sink}
    rosters: Rosters = {}
    for name, roster in converse(host, ports, {name: read_roster(sinks[name].epoch) for name in sinks}).items():
        if isinstance(roster, NodeError):
            host.tell(f"Node {name}: {roster}")
        elif roster:
            rosters[sinks[name].plan, sinks[name].epoch] = roster
    return rosters


def require_among(names: Sequence[str], known: Collection[str], where: str) -> None:
    for name in (name for name in names if name not in known):
        from motelife.files.stored.validation import suggestion  # these bring pydantic, which `status` does without
        from motelife.files.tables.table import listed, quoted

        hint = suggestion(name, known) or f" The nodes are {listed(list(known), quoted)}."
        raise InputError(f"--node: there is no node {quoted(name)} {where}.{hint}")


def roll_by_air(gateway: Gateway, only: Sequence[str] = ()) -> Roll:
    """The status of the running plan's nodes or, if there is none, of all that can be found. Or `only` of these."""
    gateway.require_sink()
    if gateway.status.is_sink:
        gateway.await_switch()  # or the replies would be of two plans
        downlink, where = Downlink(gateway, gateway.require_roster()), "in the running plan"
    else:
        downlink, where = measure.discover(gateway, measure.new_token(), measure.PROBES // 2), "among those found"
    if not only:
        return roll_by_downlink(downlink)
    require_among(only, dict.fromkeys([*downlink.roster.parents, *downlink.earlier_joiners]), where)
    others = [name for name in only if name != gateway.status.name]
    roll: Roll = {}
    if others:
        _announce(downlink, len(others))
        roll = downlink.converse({name: status_by_air() for name in others})
    return {name: roll[name] if name in roll else gateway.refresh() for name in only}


def roll_by_downlink(downlink: Downlink, await_joiners: bool = False) -> Roll:
    """The status of the roster's nodes, and of any that ask to join meanwhile."""
    gateway, own = downlink.gateway, downlink.gateway.status.name
    _announce(downlink, len(downlink.roster.parents) - 1)
    roll = downlink.converse({name: status_by_air() for name in downlink.roster.parents if name != own})
    asked = {name for name in roll if isinstance(roll[name], Status) or name in downlink.joiners}
    if await_joiners:
        downlink.await_joiners()
    strangers = downlink.earlier_joiners.keys() - roll.keys() if await_joiners else set()
    roll |= downlink.converse({name: status_by_air() for name in sorted((strangers | downlink.joiners.keys()) - asked)})
    roll[own] = gateway.refresh()
    return {name: roll[name] for name in dict.fromkeys([*downlink.roster.parents, *roll])}


def _announce(downlink: Downlink, count: int) -> None:
    downlink.gateway.host.tell(f"Asking {count:,} node{'s' * (count != 1)} over the air.{downlink.forecast(count)}")
