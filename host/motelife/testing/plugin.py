"""What pytest loads at the start of every run, so it imports nothing more until a test asks for the fixture."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from _pytest.terminal import TerminalReporter

    from motelife.testing.network import NetworkFactory

_NOTE = "motelife"  # the name of a test's property. Properties reach the summary from xdist's workers too.
_MOST_NAMED_TESTS = 5


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("motelife")
    group.addoption(
        "--motelife-runtime",
        choices=("cpython", "micropython", "cortex-m"),
        help="What runs the emulated nodes of the motelife_network fixture. Default: cpython.",
    )
    group.addoption(
        "--motelife-ports",
        type=Path,
        metavar="FILE",
        help="A CSV of id,port. The motelife_network fixture then flashes and uses these boards.",
    )


def pytest_configure(config: pytest.Config) -> None:
    if not config.getoption("motelife_ports"):
        return
    if config.getoption("motelife_runtime"):
        raise pytest.UsageError("--motelife-runtime is for emulated nodes, and --motelife-ports for boards. Give one.")
    if config.getoption("numprocesses", None):
        raise pytest.UsageError("Tests cannot share the boards of --motelife-ports at one time. Leave out -n.")


@pytest.fixture
def motelife_network(request: pytest.FixtureRequest) -> "Iterator[NetworkFactory]":
    """Call it as `motelife_network(site, reading=None, modules=())` for a network that runs this scenario or plan.

    Its nodes are emulated, in virtual time, or are the boards of --motelife-ports.
    """
    from motelife.testing.network import NetworkFactory

    def note(text: str) -> None:
        request.node.user_properties.append((_NOTE, text))

    with ExitStack() as exits:
        yield NetworkFactory(request.config, request.path.parent, note, exits)


def pytest_terminal_summary(terminalreporter: "TerminalReporter") -> None:
    """Says what tests left out or let pass, whatever pytest's options for skips and warnings are."""
    tests: defaultdict[str, dict[str, None]] = defaultdict(dict)
    for report in terminalreporter.stats.get("", ()):  # where a teardown is, which has all of a test's properties
        for name, text in getattr(report, "user_properties", ()):
            if name == _NOTE:
                tests[text][report.nodeid] = None
    if tests:
        terminalreporter.section("motelife")
    for text, names in tests.items():
        terminalreporter.line(text)
        for name in list(names)[:_MOST_NAMED_TESTS]:
            terminalreporter.line(f"  {name}")
        if len(names) > _MOST_NAMED_TESTS:
            terminalreporter.line(f"  and {len(names) - _MOST_NAMED_TESTS:,} more")
