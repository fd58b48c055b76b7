"""Asking every node for its status."""

from collections import Counter
from collections.abc import Mapping

from motelife.fleet.gateway.downlink import Downlink
from motelife.fleet.gateway.sink import Gateway
from motelife.fleet.serial.port import Host, converse
from motelife.fleet.serial.status import Status, status_by_air, status_by_serial
from motelife.fleet.serial.wiring import NodeError
from motelife.fleet.survey import measure
from motelife_protocol.control.records import address_of

Roll = dict[str, Status | NodeError]


def slots_since_boot(statuses: Mapping[str, Status]) -> dict[str, float]:
    """Estimates each node's slots, which no status counts: a beacon and one for each known link, each slotframe."""
    children = Counter(status.parent for status in statuses.values())
    return {
        name: (1 + bool(status.parent) + children[address_of(name)]) * 1000 * status.uptime_s / status.frame_ms
        for name, status in statuses.items()
        if status.frame_ms
    }


def roll_by_ports(host: Host, ports: Mapping[str, str]) -> Roll:
    return converse(host, ports, {name: status_by_serial(name) for name in ports})


def roll_by_air(gateway: Gateway) -> Roll:
    """The status of the running plan's nodes or, if there is none, of all that can be found."""
    gateway.require_sink()
    if gateway.status.is_sink:
        gateway.await_switch()  # or the replies would be of two plans
        return roll_by_downlink(Downlink(gateway, gateway.require_roster()))
    return roll_by_downlink(measure.discover(gateway, measure.new_token(), measure.PROBES // 2))


def roll_by_downlink(downlink: Downlink, await_joiners: bool = False) -> Roll:
    """The status of the roster's nodes, and of any that ask to join meanwhile."""
    gateway, own = downlink.gateway, downlink.gateway.status.name
    count = len(downlink.roster.parents) - 1
    gateway.host.tell(f"Asking {count:,} nodes over the air.{downlink.forecast(count)}")
    roll = downlink.converse({name: status_by_air() for name in downlink.roster.parents if name != own})
    asked = {name for name in roll if isinstance(roll[name], Status) or name in downlink.joiners}
    if await_joiners:
        downlink.await_joiners()
    strangers = downlink.earlier_joiners.keys() - roll.keys() if await_joiners else set()
    roll |= downlink.converse({name: status_by_air() for name in sorted((strangers | downlink.joiners.keys()) - asked)})
    roll[own] = gateway.refresh()
    return {name: roll[name] for name in dict.fromkeys([*downlink.roster.parents, *roll])}
