"""The command `deploy`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from motelife.cli.options import TIMEOUT_S, AsJson, Ports, Timeout, Via, Wait, host_for, require_ports_or_via
from motelife.cli.terminal import list_problems, say, say_json, say_table
from motelife.errors import InputError, MotelifeError

if TYPE_CHECKING:
    from motelife.model.real_plan import RealPlan

commands = typer.Typer()


@commands.command()
def deploy(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="A plan (JSON) for the real radio.")],
    ports: Ports = None,
    via: Via = None,
    timeout: Timeout = TIMEOUT_S,
    wait: Wait = None,
    as_json: AsJson = False,
) -> None:
    """Put a plan on the nodes. All switch to it in the same slotframe, or none does. It is safe to repeat."""
    from motelife.fleet.deploy.switch import deploy_by_air, deploy_by_ports
    from motelife.fleet.serial.ports_file import read_ports
    from motelife.fleet.serial.status import SILENCE_HINT
    from motelife.model.view import show_duration
    from motelife_protocol.timing import rare_window_period_s

    require_ports_or_via(ports, via)
    host, loaded = host_for(timeout, wait), load_checked_plan(plan)
    done = deploy_by_ports(host, loaded, read_ports(ports)) if ports else deploy_by_air(host, loaded, str(via))
    if as_json:
        nodes = [{"id": name, "outcome": done.outcome(name), "error": error} for name, error in done.problems.items()]
        say_json({"plan": loaded.id, "switched": done.switched, "nodes": nodes})
    else:
        say_table(("Node", "Outcome"), ((name, done.outcome(name)) for name in done.problems))
    if failed := {name: error for name, error in done.problems.items() if error}:
        verdict = (
            f"The network has switched to plan {loaded.id} without them. Deploy again to bring them in."
            if done.switched
            else "Nothing has changed. Fix that and deploy again, or leave dead nodes out with `motelife replan`."
        )
        if via and any("no reply" in error for error in failed.values()):
            period_s = rare_window_period_s(loaded.scenario.radio.phy.longest_beacon_gap_s)
            verdict += (
                "\nCheck each silent node's power and key, relays first. A node that asks to join has both."
                f"\nA node that has long been alone listens only every {show_duration(period_s)}: "
                f"restart it, or outlast that with --wait {period_s}.\n{SILENCE_HINT}"
            )
        raise MotelifeError(f"{list_problems(failed)}\n{verdict}")
    if not as_json:
        say(f"All {len(done.problems):,} nodes run plan {loaded.id}.")


def load_checked_plan(path: Path) -> "RealPlan":
    """A plan for the real radio that passes `check`, re-timed if it was made for earlier firmware."""
    from motelife.files.stored.plan import load_plan
    from motelife.model.radios.table import RADIOS
    from motelife.model.real_plan import RealPlan
    from motelife.planning.planner import check_plan, runnable

    plan = load_plan(path)
    if not isinstance(plan, RealPlan):
        raise InputError(
            f"{path} is for the ideal radio, which no board has. Plan with radio.model = {' or '.join(RADIOS)}."
        )
    if problems := check_plan(plan):
        raise MotelifeError(f"{path} fails its check, so no node may run it: {problems[0]}")
    return runnable(plan)
