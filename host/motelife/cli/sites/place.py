"""The command `place`, which adds relays to a scenario."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from motelife.cli.options import AsJson, Overrides, ScenarioPath, Seed, output_option, require_time_limit
from motelife.cli.terminal import (
    interruptible,
    name_some,
    read_unless_stopped,
    say,
    say_json,
    say_table,
    showing_progress,
)
from motelife.errors import InputError

if TYPE_CHECKING:
    from motelife.files.sites.positions.own import OwnCoordinates
    from motelife.model.changes import Placement

commands = typer.Typer()


@commands.command()
def place(
    scenario: ScenarioPath,
    output: Annotated[Path | None, output_option("NEW", "Where to write the scenario with its relays (TOML).")] = None,
    years: Annotated[
        float | None, typer.Option(metavar="Y", help="Go on adding relays until the site lasts this long.")
    ] = None,
    candidates: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The posts on which relays may stand. [default: anywhere]")
    ] = None,
    redundant: Annotated[
        bool, typer.Option("--redundant", help="Leave no relay whose death would cut other nodes off.")
    ] = False,
    time_limit: Annotated[
        float | None, typer.Option(metavar="S", help="Stop after S seconds, with the best placement so far.")
    ] = None,
    seed: Seed = 0,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Add the fewest relays that connect the site, and that reach a lifetime.

    Ctrl-C stops the search with the best placement so far, as --time-limit does.
    """
    require_time_limit(time_limit)
    with interruptible("placement") as interruption, showing_progress(f"reading {scenario}") as progress:
        should_stop = interruption.or_after(time_limit)
        from motelife.files.output import require_writable, write_whole
        from motelife.files.size_limits import MAX_SCENARIO_BYTES, MEGABYTE
        from motelife.files.stored.placed import in_own_coordinates, read_posts, with_degrees
        from motelife.files.stored.scenario import ScenarioFile
        from motelife.files.stored.scenario_text import scenario_text
        from motelife.model.options import Options, PlacementGoal
        from motelife.planning.planner import place_relays

        scenario_file = ScenarioFile(scenario)
        loaded = read_unless_stopped(lambda: scenario_file.load_whole(overrides or ()), interruption, should_stop)
        posts = None
        if candidates is not None:
            posts = read_unless_stopped(lambda: read_posts(candidates, loaded), interruption, should_stop)
        if output is not None:
            require_writable(output, *scenario_file.paths, *([candidates] if candidates else []))
        options = Options(seed=seed, tries_remedies=True, should_stop=should_stop, on_progress=progress.show)
        placement = with_degrees(place_relays(loaded.scenario, PlacementGoal(years, posts, redundant), options))
    added = [in_own_coordinates(relay, loaded.coordinates) for relay in placement.added]
    if output is not None:
        text = scenario_text(loaded, placement.scenario, {each["id"]: "added by motelife place" for each in added})
        if len(text.encode()) > MAX_SCENARIO_BYTES:
            raise InputError(
                f"Cannot write {output}: a scenario may have {MAX_SCENARIO_BYTES // MEGABYTE} MB. Leave out -o, and "
                "add the relays to your file of nodes, with senses = false."
            )
        write_whole(output, text)
    if as_json:
        keys = ("lifetime", "connecting", "reached", "shortfall", "single_points_of_failure")
        say_json({"added": added} | {key: getattr(placement, key) for key in keys} | {"output": output and str(output)})
        return
    _say_placement(placement, added, loaded.coordinates, redundant)
    if output is None:
        say("Add -o FILE to keep this scenario.")
    else:
        seeded = f" --seed {seed}" * bool(seed)
        plan = shlex.quote(str(output.with_suffix(".plan.json")))
        say(f"Wrote {output}.\nNext: motelife plan {shlex.quote(str(output))}{seeded} -o {plan}")


def _say_placement(placement: "Placement", added: list[dict[str, Any]], own: "OwnCoordinates", redundant: bool) -> None:
    if not added:
        say("No relay was added. The site is connected as it is.")
    else:
        some = f"{placement.connecting:,}" if placement.connecting else "none"
        purpose = "to connect the site" if placement.connecting == len(added) else f"({some} would connect the site)"
        say(f"Added {len(added):,} relay{'s' * (len(added) > 1)} {purpose}:\n")
        hidden = ("x", "y") if own.is_projected and not own.grid else ()
        keys = [key for key in dict.fromkeys(key for each in added for key in each) if key not in hidden]
        unit = f" ({own.unit})" if own.unit and not own.grid else ""
        headings = [key + unit * (key in ("x", "y")) for key in keys]
        say_table(headings, [[each.get(key, "") for key in keys] for each in added])
        say()
    if placement.lifetime is not None:
        days = placement.lifetime / 86_400
        say(f"Lifetime: {days:,.0f} days ({days / 365.25:.2f} years).")
    if placement.shortfall:
        say(placement.shortfall)
    if points := placement.single_points_of_failure:
        way = "No second way round them was found, or fits the slotframe." if redundant else "See --redundant."
        say(f"Single points of failure: {name_some(list(points))}. {way}")
    elif points is not None:
        say("No relay's death would cut another node off.")
