"""The nodes under test, which are seen only through their serial ports: served by the emulator, or real boards."""

import threading
import time
from contextlib import ExitStack, closing, contextmanager

from motelife.emulator.faults import parse_fault
from motelife.emulator.real.site import Site
from motelife.emulator.serve import Server
from motelife.fleet.ports_file import read_ports, write_ports


class EmulatedRig:
    """Fresh boards. Their time runs at `speed` only while a test waits for them, and otherwise in real time."""

    def __init__(self, scenario, folder, runtime, speed, seed=0):
        self.ports_file = folder / "ports.csv"
        self.speed = speed
        self._exits = ExitStack()
        self.site = self._exits.enter_context(Site(scenario, seed, runtime))
        self._server = self._exits.enter_context(closing(Server(self.site, 1.0)))
        self.ports = self._server.ports
        write_ports(self.ports_file, self.ports)
        self._orders, self._stopped = [], False
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def close(self):
        self._stopped = True
        self._thread.join()
        self._exits.close()

    @property
    def now_s(self):
        assert self._thread.is_alive(), "the emulator has stopped"
        return self.site.now_s

    @contextmanager
    def hurried(self):
        self._server.speed = self.speed
        try:
            yield
        finally:
            self._server.speed = 1.0

    def power_off(self, name):
        self._order(lambda: self.site.power_off(name))

    def power_on(self, name):
        self._order(lambda: self.site.power_on(name))

    def inject(self, fault):
        self._order(lambda: self.site.inject(parse_fault(fault)))

    def _order(self, action):
        done = threading.Event()
        self._orders += [action, done.set]
        assert done.wait(60), "the emulator has stopped"

    def _serve(self):
        while not self._stopped:
            while self._orders:
                self._orders.pop(0)()
            self._server.step()


class BoardRig:
    """Real boards, which keep what earlier tests left on them. `ask` has the operator do something."""

    def __init__(self, ports_file, ask):
        self.ports_file = ports_file
        self.ports = read_ports(ports_file)
        self._ask = ask
        self._started_s = time.monotonic()

    def close(self):
        pass

    @property
    def now_s(self):
        return time.monotonic() - self._started_s

    @contextmanager
    def hurried(self):
        yield

    def power_off(self, name):
        self._ask(f"Cut the power of node {name} ({self.ports[name]})")

    def power_on(self, name):
        self._ask(f"Reset node {name}, or restore its power, so that it is on {self.ports[name]}")
