"""`flash` on a served board whose time is hurried."""

import threading
from contextlib import closing

import pytest

from motelife.emulator.real.serve import Server
from motelife.emulator.real.site import Site
from motelife.errors import MotelifeError
from motelife.fleet.flashing import image
from motelife.fleet.flashing.flash import Order, flash
from motelife.fleet.flashing.selftest import selftest
from motelife.fleet.serial.port import Host, Port
from motelife.fleet.serial.status import status_by_serial
from motelife.fleet.serial.wiring import SerialWiring
from tests.flashing.bench import NODE, two_nodes

WATCHDOG_S = 8.3


@pytest.fixture
def served(request):
    runtime = getattr(request, "param", "micropython")
    with Site(two_nodes("pico"), runtimes={NODE: runtime}) as site, closing(Server(site, 1000)) as server:
        site.power_off("0")
        stopped = threading.Event()

        def serve():
            while not stopped.is_set():
                server.step()

        thread = threading.Thread(target=serve)
        thread.start()
        yield server
        stopped.set()
        thread.join()


def test_the_host_feeds_the_watchdog_through_a_flash_that_outlasts_it(served):
    board, sensor = served.site.boards[NODE], {image.READING: image.compile_module("def read(): pass", "reading.py")}
    sensor[f"{image.SENSOR_FOLDER}/table.mpy"] = bytes(30_000)  # each zero takes four characters on the line

    flash(Host(SerialWiring(), timeout_s=60), served.ports[NODE], Order("new", bytes(32), sensor=sensor))

    assert board.watchdog_resets == 0 and served.site.now_s > 2 * WATCHDOG_S


@pytest.mark.parametrize("served", ["cpython"], indirect=True)
def test_a_board_that_is_served_without_micropython_names_the_runtime_and_runs_on(served):
    host, port = Host(SerialWiring(), timeout_s=60), served.ports[NODE]
    for attempt in (lambda: flash(host, port, Order("new", bytes(32))), lambda: selftest(host, port)):
        with pytest.raises(MotelifeError, match="--runtime micropython") as refusal:
            attempt()
        assert "BOOTSEL" not in str(refusal.value)
    with closing(Port(host, port)) as node:
        node.run(status_by_serial(NODE))
    assert len(served.site.boards[NODE].sensor.lives) == 1
