"""The command `replan`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from motelife.cli.deploy import load_checked_plan
from motelife.cli.options import TIMEOUT_S, AsJson, Overrides, RequiredVia, Seed, Timeout, Wait, host_for, output_option
from motelife.cli.terminal import interruptible, name_some, progress_printer, say, say_json, say_table, warn
from motelife.errors import InputError

if TYPE_CHECKING:
    from motelife.fleet.deploy.replan import Revision
    from motelife.fleet.deploy.worth import Verdict
    from motelife.model.real_plan import RealPlan

commands = typer.Typer()

_DAY_S = 86_400
_NOTABLE_CHARGE = 0.05
_FINDINGS = {
    "dead": "Dead, and left out",
    "cut_off": "With no usable link to the rest, and left out",
    "unheard": "Too far from any running node to reply, and taken to be alive",
    "new": "New, with the scenario's default figures",
    "measured": "Links measured afresh",
}


@commands.command()
def replan(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="The plan that the network runs.")],
    via: RequiredVia,
    output: Annotated[Path, output_option("NEW", "Where to write the new plan.")],
    overrides: Overrides = None,
    new_batteries: Annotated[
        list[str] | None,
        typer.Option("--new-battery", metavar="ID", help="This node has a new battery. Repeat it for several."),
    ] = None,
    seed: Seed = 0,
    timeout: Timeout = TIMEOUT_S,
    wait: Wait = None,
    as_json: AsJson = False,
) -> None:
    """Plan again from the charge, links, and dead and new nodes that the network reports. It deploys nothing."""
    from motelife.files.output import require_writable
    from motelife.files.stored.plan import save_plan
    from motelife.files.stored.scenario import with_overrides
    from motelife.fleet.deploy.replan import observe, revise
    from motelife.fleet.deploy.worth import verdict
    from motelife.fleet.gateway.sink import open_gateway
    from motelife.fleet.serial.status import SILENCE_HINT
    from motelife.model.options import Options
    from motelife.model.real_plan import RealPlan
    from motelife.planning.planner import make_plan

    host, old = host_for(timeout, wait), load_checked_plan(plan)
    scenario = with_overrides(old.scenario, overrides or ())
    if scenario.radio.mode_keys != (radio := old.scenario.radio).mode_keys:
        raise InputError(
            f"The network runs {radio.mode.name} on the {radio.TITLE}, which only `motelife flash` can change. For "
            "another mode, make a new plan with `motelife plan`, and flash every node with it."
        )
    if strangers := [name for name in new_batteries or () if name not in old.nodes or name == scenario.sink]:
        raise InputError(f"--new-battery names {name_some(strangers)}, but the plan has no such node with a battery.")
    require_writable(output, plan)
    with open_gateway(host, via) as gateway:
        seen = observe(gateway, old)
    revision = revise(old, scenario, seen, new_batteries=new_batteries or ())
    if revision.dead:
        warn(f"Silent, and taken to be dead: {name_some(revision.dead)}. {SILENCE_HINT}")
    _warn_of_batteries(revision)
    with interruptible() as interruption:
        options = Options(
            objective=old.objective,
            seed=seed,
            tries_remedies=True,
            running=old,
            should_stop=interruption.or_after(None),
            on_progress=progress_printer(),
        )
        new = make_plan(revision.scenario, options)
    assert isinstance(new, RealPlan)
    save_plan(new, output)
    judged = verdict(old, scenario, revision, new, names_batteries=bool(new_batteries))
    changes = _changes(old, new, revision, judged) | {"output": str(output)}
    if as_json:
        say_json(changes)
        return
    _say_findings(changes)
    if judged.keep:
        _say_keep(new, judged)
        say(f"Wrote plan {new.id} to {output}, for comparison only.")
    else:
        _say_changes(changes)
        if new.objective == "energy" and judged.gain is not None:
            say(f"The total drain, which this plan minimises, would change by {-judged.gain:+.1%}.")
        say(f"Wrote plan {new.id}. To run it: motelife deploy {shlex.quote(str(output))} --via {shlex.quote(via)}")


def _warn_of_batteries(revision: "Revision") -> None:
    from motelife.fleet.gateway.charge import battery_of, voltage_doubts

    charges, scenario = revision.charges, revision.scenario
    batteries = {node.id: battery_of(scenario.figures_of(node), scenario.board) for node in scenario.nodes}
    for warning, names in voltage_doubts({name: charges[name] for name in charges if name in batteries}, batteries):
        warn(warning.format(name_some(names)))
    if names := [
        name for name, each in charges.items() if each.battery == "unsure" and each.left < 1 - _NOTABLE_CHARGE
    ]:
        warn(
            f"These nodes lost power, and their voltage shows no new battery: {name_some(names)}. "
            "If one has, name it with --new-battery."
        )


def _changes(old: "RealPlan", new: "RealPlan", revision: "Revision", judged: "Verdict") -> dict[str, Any]:
    from motelife.fleet.gateway.roster import roster_of

    before, after = roster_of(old).parents, roster_of(new).parents
    charges = zip(new.scenario.ids, new.scenario.column("charge_left").tolist(), strict=True)
    return {
        "id": new.id,
        "lifetime": new.lifetime,
        "lifetime_unchanged": judged.running_life_s,
        "keep": judged.keep,
        "delivering": len(after) - 1,
        "delivering_unchanged": revision.delivering,
        **{finding: getattr(revision, finding) for finding in _FINDINGS},
        "faded": [{"tx": tx, "rx": rx, "db": db} for (tx, rx), db in revision.faded_db.items()],
        "charge_left": {name: left for name, left in charges if name != new.scenario.sink},
        "new_batteries": [name for name, charge in revision.charges.items() if charge.battery == "new"],
        "moved": [
            {"id": name, "from": before.get(name, []), "to": parents}
            for name, parents in after.items()
            if set(parents) != set(before.get(name, ()))
        ],
    }


def _say_findings(changes: dict[str, Any]) -> None:
    for finding, words in _FINDINGS.items():
        if changes[finding]:
            say(f"{words}: {name_some(changes[finding])}.")
    if changes["faded"]:
        say(f"Faded links: {name_some(['{tx} to {rx} by {db} dB'.format(**link) for link in changes['faded']])}.")
    if changes["new_batteries"]:
        say(f"New batteries: {name_some(changes['new_batteries'])}.")
    charges = sorted(changes["charge_left"].items(), key=lambda item: item[1])
    if drained := [f"{name} ({left:.0%})" for name, left in charges if left < 1 - _NOTABLE_CHARGE]:
        say(f"Least charge left: {name_some(drained)}.")


def _say_keep(new: "RealPlan", judged: "Verdict") -> None:
    assert judged.running_life_s is not None and judged.gain is not None
    drain = f" The total drain would change by {-judged.gain:+.1%}." if new.objective == "energy" else ""
    say(
        f"Keep the running plan: it has {judged.running_life_s / _DAY_S:,.1f} days left, "
        f"and a new plan would have {new.lifetime / _DAY_S:,.1f}.{drain}"
    )


def _say_changes(changes: dict[str, Any]) -> None:
    if moved := changes["moved"]:
        rows = ((node["id"], ", ".join(node["from"]), ", ".join(node["to"])) for node in moved)
        say_table(("Node", "Sends to now", "Would send to"), rows)
    else:
        say("No node changes its parent.")
    say(f"Nodes that deliver: {changes['delivering_unchanged']:,} now, {changes['delivering']:,} with the new plan.")
    old_s = changes["lifetime_unchanged"]
    unchanged = f"{old_s / _DAY_S:,.1f} days on the old plan's loads, " if old_s else ""
    say(f"Life left: {unchanged}{changes['lifetime'] / _DAY_S:,.1f} days with the new plan.")
