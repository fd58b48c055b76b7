"""The `motelife` command. Each module holds thin commands, which import what they need when they run."""

import os
import sys
from importlib import import_module

import typer

from motelife.errors import MotelifeError

# In the order of the help page. Each module has a `commands` Typer.
_MODULES = ("demo", "site", "planning", "report", "sweep", "emulation", "distribute", "boards", "fleet", "field")


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Plan, deploy and emulate battery-powered sensor networks for the longest life.",
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    for name in _MODULES:
        app.add_typer(import_module(f"motelife.cli.{name}").commands)
    return app


def main() -> None:
    from motelife.cli.terminal import warn

    try:
        build_app()(prog_name="motelife")
    except MotelifeError as error:
        warn(str(error))
        sys.exit(error.exit_status)
    except BrokenPipeError:  # the reader of our output left, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
