"""The `motelife` command. Each module holds thin commands, which import what they need when they run."""

import gc
import os
import re
import sys
from importlib import import_module
from typing import Annotated

import typer

from motelife.cli.gateway.monitor import refuse_credentials
from motelife.cli.terminal import OutputError, discard_output, prepare_terminal, say, warn
from motelife.errors import MotelifeError

# In the order of the help page. Each module has a `commands` Typer.
_MODULES = (
    "demo",
    "sites.init",
    "sites.place",
    "planning",
    "report",
    "sweep",
    "emulate",
    "distribute",
    "flashing",
    "deploy",
    "status",
    "gateway.monitor",
    "gateway.readings",
    "remote",
    "survey",
    "replan",
)


def build_app() -> typer.Typer:
    app = typer.Typer(
        callback=_motelife,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 120},
    )
    for name in _MODULES:
        group = import_module(f"motelife.cli.{name}").commands
        for command in group.registered_commands:  # whole first sentences, which Typer would cut at the margin
            command.short_help = re.split(r"(?<=\.)\s", command.callback.__doc__ or "")[0]
        app.add_typer(group)
    return app


def main() -> None:
    # The planners' matrices are small, and on a busy machine threads that wait for each other cost several times more.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and plans make many objects that stay, and at the default of 700 the collector walks them all too often.
    gc.set_threshold(50_000)
    prepare_terminal()
    try:
        refuse_credentials(sys.argv[1:])
        build_app()(prog_name="motelife")
    except MotelifeError as error:
        warn(str(error))
        sys.exit(error.exit_status)
    except OutputError as error:
        discard_output()
        if not error.reader_left:  # as `head` does, which is no fault
            warn(str(error))
        sys.exit(1)
    finally:
        gc.freeze()  # Python would walk all those objects several times more while it exits


def _say_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        say(f"motelife {version('motelife')}")
        raise typer.Exit


def _motelife(
    version: Annotated[bool, typer.Option("--version", callback=_say_version, help="Show the version.")] = False,
) -> None:
    """Plan, deploy and emulate battery-powered sensor networks for the longest life.

    New here? Run `motelife demo`, then `motelife init` on a table of your nodes' positions.
    """
