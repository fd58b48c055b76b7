"""The options and arguments that several commands share, and the checks of their values.

Each command gives its own default, and its docstring adds whatever is special about an option there.
"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from motelife.cli.terminal import warn
from motelife.errors import InputError
from motelife.model.boards import LONGEST_SLEEP_S

if TYPE_CHECKING:
    from motelife.fleet.serial.port import Host

TIMEOUT_S = LONGEST_SLEEP_S + 2  # a board may reply only once it wakes

ScenarioPath = Annotated[Path, typer.Argument(metavar="SCENARIO", help="A scenario (TOML).")]
PlanPath = Annotated[Path, typer.Argument(metavar="PLAN", help="A plan (JSON).")]

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Override a scenario key (repeatable).")
]
Seed = Annotated[int, typer.Option(min=0, help="A run repeats exactly for a seed.")]

# Planning
Method = Annotated[
    str,
    typer.Option(
        metavar="NAME", help="best, adaptive, optimal-tdma, variable-tdma, uniform-tdma, periodic or min-energy."
    ),
]
ObjectiveName = Annotated[
    str,
    typer.Option(
        metavar="lifetime|energy", help="The longest life of the first node to die, or the least total energy."
    ),
]
Period = Annotated[
    int | None, typer.Option(min=1, metavar="T", help="The periodic method's period. Default: the best one.")
]
Schedule = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help='Fix the links of each slot: a plan, or a JSON list of slots such as [[["1","2"]], [["2","3"]]].',
    ),
]
TimeLimit = Annotated[
    float | None, typer.Option(metavar="S", help="Stop each search for a plan after S seconds, with its best so far.")
]

# Emulation
Faults = Annotated[
    list[str] | None,
    typer.Option("--fault", metavar="FAULT", help="Inject a fault of a kind listed above (repeatable)."),
]
Runtime = Annotated[str, typer.Option(metavar="NAME", help="What runs each node's code, as listed above.")]

# Serial ports
Ports = Annotated[Path | None, typer.Option(metavar="FILE", help="A CSV of id,port: use each node's own serial port.")]
_VIA = typer.Option(metavar="PORT", help="The sink's serial port: reach the other nodes over the air.")
Via = Annotated[str | None, _VIA]
RequiredVia = Annotated[str, _VIA]
Timeout = Annotated[
    float,
    typer.Option(
        metavar="S", help=f"How long a serial port may stay silent. A board sleeps for up to {LONGEST_SLEEP_S:g} s."
    ),
]
Wait = Annotated[
    float | None,
    typer.Option(
        metavar="S", help="How long to go on asking nodes that do not reply over the air. [default: by the network]"
    ),
]


def output_option(metavar: str, help_text: str) -> Any:
    """`--output` and `-o`. It is not an alias, as each command writes another kind of file."""
    return typer.Option("--output", "-o", metavar=metavar, help=help_text)


def require_time_limit(limit_s: float | None) -> None:
    if limit_s is not None and not limit_s >= 0:
        raise InputError(f"--time-limit must be a number of seconds, zero or more, not {limit_s:g}.")


def require_seconds(option: str, seconds: float | None) -> None:
    if seconds is not None and not 0 < seconds < math.inf:
        raise InputError(f"{option} must be a number of seconds above 0, not {seconds:g}.")


def require_ports_or_via(ports: Path | None, via: str | None) -> None:
    if (ports is None) == (via is None):
        raise InputError("Give either --ports FILE, for each node's own port, or --via PORT, for the sink's.")


def host_for(timeout_s: float, wait_s: float | None = None) -> "Host":
    """A host on real serial ports, from `--timeout` and `--wait`."""
    from motelife.fleet.serial.port import Host
    from motelife.fleet.serial.wiring import SerialWiring

    require_seconds("--timeout", timeout_s)
    require_seconds("--wait", wait_s)
    return Host(SerialWiring(), timeout_s, wait_s, warn)
