"""By default the nodes are emulated, run under real MicroPython, and are served as serial ports.

The plugin's options choose another runtime, or boards, whose file lists the sink first.
"""

from contextlib import closing
from pathlib import Path

import pytest

from hil_tests.fieldwork import Operator
from hil_tests.ladder import RADIOS, Ladder
from hil_tests.rig import BoardRig, EmulatedRig
from motelife.fleet.serial.ports_file import read_ports

_EMULATED_IDS = ["sink", "relay", "far", "other relay", "spare"]
_SPEED = 250


def pytest_addoption(parser):
    group = parser.getgroup("hil_tests")
    group.addoption("--ports", dest="motelife_ports", type=Path, metavar="FILE", help="Short for --motelife-ports.")
    group.addoption("--radio", choices=list(RADIOS), help="Their radio. Emulated nodes get each in turn.")
    group.addoption("--board", help="The boards' model, if it is not the Nucleo that goes with the radio.")


def pytest_configure(config):
    config.addinivalue_line("markers", "needs_boards(count): needs at least this many boards")
    config.addinivalue_line("markers", "needs_emulator: needs a fault or a truth that only the emulator has")


def pytest_generate_tests(metafunc):
    if "radio" not in metafunc.fixturenames:
        return
    first, *others = RADIOS
    if chosen := metafunc.config.getoption("--radio", None) or (metafunc.config.option.motelife_ports and first):
        metafunc.parametrize("radio", [chosen])
    else:
        metafunc.parametrize("radio", [first, *(pytest.param(other, marks=pytest.mark.long) for other in others)])


def pytest_collection_modifyitems(config, items):
    if not (ports_file := config.option.motelife_ports):
        return
    count, reporter = len(read_ports(ports_file)), config.pluginmanager.get_plugin("terminalreporter")
    for item in list(items):
        item.add_marker(pytest.mark.timeout(0))  # real time, and an operator
        lacking = [f"{mark.args[0]} boards" for mark in item.iter_markers("needs_boards") if mark.args[0] > count]
        lacking += ["the emulator" for _ in item.iter_markers("needs_emulator")]
        if lacking:
            reporter.write_line(f"Deselected {item.nodeid}: it needs {' and '.join(lacking)}.")
            config.hook.pytest_deselected(items=[item])
            items.remove(item)


@pytest.fixture
def ladder(pytestconfig, radio, tmp_path):
    ports_file = pytestconfig.option.motelife_ports
    ids = list(read_ports(ports_file)) if ports_file else _EMULATED_IDS
    return Ladder(ids, radio, pytestconfig.getoption("--board", None), tmp_path)


@pytest.fixture
def runtime(pytestconfig):
    return pytestconfig.option.motelife_runtime or "micropython"


@pytest.fixture
def rig(pytestconfig, ladder, runtime, tmp_path):
    def ask(request):
        with pytestconfig.pluginmanager.get_plugin("capturemanager").global_and_fixture_disabled():
            print(f"\n{request}, then press Enter.", flush=True)
            with open("/dev/tty") as terminal:
                terminal.readline()

    if ports_file := pytestconfig.option.motelife_ports:
        made = BoardRig(ports_file.resolve(), ask)
    else:
        made = EmulatedRig(ladder.scenario(), tmp_path, runtime, _SPEED)
    with closing(made):
        yield made


@pytest.fixture
def motelife_network(motelife_network, rig, pytestconfig, monkeypatch):
    """The plugin's fixture, on the rig's ports even where its nodes are emulated."""
    monkeypatch.setattr(pytestconfig.option, "motelife_ports", rig.ports_file)
    with rig.hurried():
        yield motelife_network


@pytest.fixture
def operator(rig, ladder, tmp_path):
    with closing(Operator(rig, ladder.sink, tmp_path)) as made:
        yield made
