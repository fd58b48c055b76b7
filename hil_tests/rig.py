"""The nodes under test, which are seen only through their serial ports: served by the emulator, or real boards.

This is the one module here that imports more of motelife than the fleet.
"""

import math
import threading
import time
from contextlib import ExitStack, closing, contextmanager

import numpy as np

from motelife.emulator.faults import parse_fault
from motelife.emulator.real.judge import Judge
from motelife.emulator.real.serve import Server
from motelife.emulator.real.site import Site
from motelife.errors import InfeasibleError
from motelife.files.sites.contents import Wanted
from motelife.files.sites.formats import read_site
from motelife.files.stored.plan import load_plan, save_plan
from motelife.fleet.serial.ports_file import read_ports, write_ports
from motelife.model.options import Options
from motelife.model.scenario import RealScenario
from motelife.planning.planner import make_plan


def write_plan(scenario, path):
    """What `motelife plan --method min-energy` would write, without a process's start-up."""
    save_plan(make_plan(RealScenario.model_validate(scenario), Options(method="min-energy")), path)


def least_duty_cycle(scenario):
    """The least duty cycle that has a plan, to within a tenth, and the planner's reason for refusing less."""
    duty_cycle, refusal = 1e-4, ""
    while True:
        radio = scenario["radio"] | {"duty_cycle": duty_cycle}
        try:
            make_plan(RealScenario.model_validate(scenario | {"radio": radio}), Options(method="min-energy"))
            return duty_cycle, refusal
        except InfeasibleError as error:
            duty_cycle, refusal = round(1.1 * duty_cycle, 6), str(error)


def read_plan(path):
    return load_plan(path)


class EmulatedRig:
    """Fresh boards. Their time runs at `speed` only while a test waits for them, and otherwise in real time."""

    def __init__(self, scenario, folder, runtime, speed, seed=0, keys=None):
        self.ports_file = folder / "ports.csv"
        self.speed = speed
        self._exits = ExitStack()
        self.site = self._exits.enter_context(Site(RealScenario.model_validate(scenario), seed, runtime, keys))
        self._server = self._exits.enter_context(closing(Server(self.site, 1.0)))
        self.ports = self._server.ports
        write_ports(self.ports_file, self.ports)
        self._orders, self._stopped, self._hurried_from_s = [], False, math.inf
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
    def hurried(self, once_addressed=False):
        """Runs the nodes at `speed`. With `once_addressed`, only from a host's first byte, after its start-up."""
        self._hurried_from_s = time.monotonic() if once_addressed else -math.inf
        try:
            yield
        finally:
            self._hurried_from_s = math.inf

    def power_off(self, name):
        self._order(lambda: self.site.power_off(name))

    def power_on(self, name):
        self._order(lambda: self.site.power_on(name))

    def inject(self, fault):
        self._order(lambda: self.site.inject(parse_fault(fault)))

    def judge(self, plan):
        """From now on it times every packet on the air."""
        return Judge(self.site, plan)

    def shares_within_2_db(self, trace_file):
        """The share of usable links that the trace has right to within 2 dB.

        The first figure leaves out the offset that all chips share, which no survey can show. The second does not.
        """
        site = self.site
        trace, index = read_site(trace_file, Wanted(positions=False)), site.scenario.index()
        errors_db = np.full(site.gains_db.shape, np.inf)
        for src, dst, level_dbm in trace.levels:
            errors_db[index[src], index[dst]] = level_dbm - trace.tx_dbm - site.gains_db[index[src], index[dst]]
        least_dbm = min(site.scenario.radio.phy.sensitivity_dbm)
        usable = site.gains_db + trace.tx_dbm >= least_dbm + site.scenario.channel.fade_margin_db
        powered = np.flatnonzero([board.powered for board in site.boards.values()])
        errors_db = errors_db[np.ix_(powered, powered)][usable[np.ix_(powered, powered)]]
        return np.mean(abs(errors_db - np.median(errors_db)) <= 2), np.mean(abs(errors_db) <= 2)

    def _order(self, action):
        done = threading.Event()
        self._orders += [action, done.set]
        assert done.wait(60), "the emulator has stopped"

    def _serve(self):
        while not self._stopped:
            while self._orders:
                self._orders.pop(0)()
            self._server.speed = self.speed if self._server.heard_s >= self._hurried_from_s else 1.0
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
    def hurried(self, once_addressed=False):
        yield

    def power_off(self, name):
        self._ask(f"Cut the power of node {name} ({self.ports[name]})")

    def power_on(self, name):
        self._ask(f"Reset node {name}, or restore its power, so that it is on {self.ports[name]}")
