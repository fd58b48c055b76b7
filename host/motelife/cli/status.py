"""The command `status`, and the table of nodes' health that `monitor` shows too."""

from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from motelife.cli.options import TIMEOUT_S, AsJson, Ports, Timeout, Via, Wait, host_for, require_ports_or_via
from motelife.cli.terminal import list_problems, name_some, say, say_json, say_table, warn
from motelife.errors import MotelifeError

if TYPE_CHECKING:
    from motelife.fleet.serial.port import Host
    from motelife.fleet.survey.roll_call import Roll, Rosters

commands = typer.Typer()

USE_NOTE = "Use is the charge used, as a share of the prediction."
HEADINGS = ("State", "Plan", "Parent", "dBm", "Queue", "Retry", "Missed", "Use")

_BATTERY_NOTE = "Batt is the charge left. Life is how long it lasts, in hours, days or years."
_HOUR_S, _DAY_S, _YEAR_S = 3600, 86_400, 365.25 * 86_400


@commands.command()
def status(
    ports: Ports = None,
    via: Via = None,
    only: Annotated[
        list[str] | None, typer.Option("--node", metavar="ID", help="Ask only this node. Repeat it for several.")
    ] = None,
    timeout: Timeout = TIMEOUT_S,
    wait: Wait = None,
    as_json: AsJson = False,
) -> None:
    """Ask each node what it runs, how healthy it is, and how long its battery will last."""
    from motelife.fleet.gateway.charge import charge_of, life_left_s, voltage_doubts
    from motelife.fleet.serial.deadlines import too_slow
    from motelife.fleet.serial.status import CODE_FAULTS, SENSOR_FAULTS, SILENCE_HINT, Status
    from motelife.fleet.survey.roll_call import slots_since_boot
    from motelife_protocol.control.records import address_of

    require_ports_or_via(ports, via)
    roll, rosters, ids = _ask(host_for(timeout, wait), ports, via, list(dict.fromkeys(only or ())))
    names = {address_of(name): name for name in chain(*(roster.parents for roster in rosters.values()), ids)}
    statuses = {name: each for name, each in roll.items() if isinstance(each, Status)}
    nodes: list[dict[str, Any]] = []
    batteries, charges = {}, {}
    for name, each in roll.items():
        if not isinstance(each, Status):
            nodes.append({"id": name, "plan": None, "state": "silent", "error": str(each)})
            continue
        left, life_s = None, None
        # A node's meter counts from the start of its own plan, so another plan's figures would not fit it.
        if (roster := rosters.get((each.plan, each.epoch))) and name in roster.batteries:
            batteries[name] = roster.batteries[name]
            charges[name] = charge_of(batteries[name], each)
            left = charges[name].left
            life_s = round(life_left_s(batteries[name], left, roster.drains_ma[name], each))
        nodes.append({"id": name} | each.summary(names) | {"battery_left": left, "life_left_s": life_s})
    if as_json:
        say_json(nodes)
    else:
        _say_nodes(nodes)
        if ports and any(each.plan for each in statuses.values()) and not any(s.is_sink for s in statuses.values()):
            say("Batt and Life need figures that the sink holds. Ask the sink too, or use --via.")
    for warning, doubted in voltage_doubts(charges, batteries):
        warn(warning.format(name_some(doubted)))
    for fault, cause in CODE_FAULTS.values():
        if undone := [node["id"] for node in nodes if node.get("code_fault") == fault]:
            warn(f"These nodes went back to their old code, as the new code {cause}: {name_some(undone)}.")
    if short := [node["id"] for node in nodes if node.get("queue_short_bytes")]:
        warn(f"These nodes lack the memory for their planned queue: {name_some(short)}. Lower board.queue_bytes.")
    for fault in SENSOR_FAULTS.values():
        if aside := [node["id"] for node in nodes if node.get("sensor") == fault]:
            warn(f"These nodes only relay for now, as their read() {fault}: {name_some(aside)}.")
    if not as_json and (risen := [node["id"] for node in nodes if node.get("voltage_rose")]):
        say(f"These nodes may have new batteries, which `motelife replan` will judge: {name_some(risen)}.")
    slots = slots_since_boot(statuses, rosters.values())
    for sentence in too_slow({name: statuses[name].counters for name in slots}, slots):
        warn(sentence)
    if outdated := {name: each.firmware_problem for name, each in statuses.items() if each.firmware_problem}:
        warn(list_problems(outdated))
    if failed := {node["id"]: node["error"] for node in nodes if "error" in node}:
        raise MotelifeError(list_problems(failed) + (f"\n{SILENCE_HINT}" if via else ""))


def _ask(host: "Host", ports: Path | None, via: str | None, only: list[str]) -> tuple["Roll", "Rosters", list[str]]:
    """Also returns the ids that have a port or were asked, by which parents are named."""
    from motelife.fleet.gateway.sink import open_gateway
    from motelife.fleet.serial.ports_file import read_ports
    from motelife.fleet.survey.roll_call import require_among, roll_by_air, roll_by_ports, rosters_by_ports

    if ports:
        port_of = read_ports(ports)
        require_among(only, port_of, f"in {ports}")
        roll = roll_by_ports(host, {name: port_of[name] for name in only or port_of})
        return roll, rosters_by_ports(host, port_of, roll), list(port_of)
    with open_gateway(host, str(via)) as gateway:
        roll, roster = roll_by_air(gateway, only), gateway.roster()
        return roll, {(gateway.status.plan, gateway.status.epoch): roster} if roster else {}, list(roll)


def _say_nodes(nodes: list[dict[str, Any]]) -> None:
    rows = []
    for node in nodes:
        left, life_s = node.get("battery_left"), node.get("life_left_s")
        battery = ("", "") if left is None or life_s is None else (f"{left:.0%}", _short_life(life_s))
        rows.append((node["id"], *cells(node), *battery, node.get("code") or ""))
    say_table(("Node", *HEADINGS, "Batt", "Life", "Code"), rows, is_narrow=True)  # twelve must fit 80 characters
    say(USE_NOTE)
    say(_BATTERY_NOTE)


def _short_life(life_s: float) -> str:
    """In four characters, and rounded down, since a visit is planned by it."""
    if life_s < 2 * _DAY_S:
        return f"{life_s // _HOUR_S:.0f}h"
    if life_s < _YEAR_S:
        return f"{life_s // _DAY_S:.0f}d"
    tenths = 10 * life_s // _YEAR_S
    return f"{tenths / 10:.1f}y" if tenths < 100 else f"{tenths // 10:.0f}y"


def cells(summary: Mapping[str, Any]) -> list[str]:
    """A node's cells under HEADINGS. `summary` is `Status.summary`, or holds only the state."""
    if "counters" not in summary:
        return [summary["state"]] + [""] * (len(HEADINGS) - 1)
    counters, used_mah, predicted_mah = summary["counters"], summary["charge_mah"], summary["predicted_mah"]
    return [
        summary["state"],
        (summary["plan"] or "")[:8] + ("+" if summary["staged"] else ""),
        summary["parent"] or "",
        str(summary["level_dbm"] or ""),
        f"{summary['queued']:,}",
        f"{counters['retries']:,}",
        f"{counters['missed_slots']:,}",
        f"{used_mah / predicted_mah:.0%}" if predicted_mah else "",
    ]
