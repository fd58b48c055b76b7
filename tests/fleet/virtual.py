"""The fleet's wiring laid straight to an emulated site, so that its jobs run in virtual time and repeat quickly."""

from collections import defaultdict
from functools import cache

from motelife import synthetic
from motelife.fleet.monitor import Monitor
from motelife.fleet.port import Host
from motelife.fleet.wiring import NodeError, PortBusyError
from motelife.model.options import Options
from motelife.planning import make_plan

_STEP_S = 0.02


class HostDied(BaseException):
    pass


class VirtualWiring:
    """A node's port is named by its id. `on_write` sees each write, and may kill the host or upset the site."""

    def __init__(self, site, state_folder):
        self.site = site
        self.state_folder = state_folder
        self.lines = {}
        self.unplugged = set()
        self.on_write = lambda port, data: None

    def open(self, port):
        if port in self.unplugged or port not in self.site.boards:
            raise NodeError(f"{port} does not exist.")
        if port in self.lines:
            raise PortBusyError(f"{port} is in use by another program.")
        self.lines[port] = _Line(self, port)
        return self.lines[port]

    def now_s(self):
        return self.site.now_s

    def date_s(self):
        return 1e9 + self.site.now_s

    def wait(self, duration_s):
        end_s = self.site.now_s + max(duration_s, 0.001)
        while self.site.now_s < end_s - 1e-6 and not any(line.fill() for line in self.lines.values()):
            self.site.run_until(min(end_s, self.site.now_s + _STEP_S))


class _Line:
    def __init__(self, wiring, port):
        self._wiring, self._port, self._board = wiring, port, wiring.site.boards[port]
        self._board.host_read()
        self._data = b""

    def fill(self):
        self._data += self._board.host_read()
        return bool(self._data)

    def read(self):
        if self._port in self._wiring.unplugged:
            raise NodeError(f"{self._port} has gone.")
        self.fill()
        data, self._data = self._data, b""
        return data

    def write(self, data):
        self._wiring.on_write(self._port, data)
        self._board.host_write(data)

    def close(self):
        del self._wiring.lines[self._port]


def host_of(site, state_folder, **options):
    return Host(VirtualWiring(site, state_folder), 30.0, **options)


def ports_of(site):
    return {name: name for name in site.boards}


class Log:
    """What all runs of the monitor have printed."""

    def __init__(self, host):
        self.host = host
        self.readings, self.events = [], []

    def watch(self, duration_s, until=lambda: False):
        site = self.host.wiring.site
        monitor = Monitor(self.host, site.scenario.sink, self.readings.extend, self.events.append)
        end_s = site.now_s + duration_s
        try:
            while site.now_s < end_s and not until():
                monitor.step()
        finally:
            monitor.close()

    def numbers(self):
        numbers = defaultdict(list)
        for reading in self.readings:
            numbers[reading["node"], reading["boots"]].append(reading["seq"])
        return numbers

    def of_kind(self, kind):
        return [event for event in self.events if event["event"] == kind]


@cache
def small_plan(frame_s=10.0, count=6, board="nucleo-l476rg"):
    """Relays, and for each node more than one way to the sink."""
    scenario = synthetic.field(
        count, spacing_m=85, frame={"length_s": frame_s}, board={"model": board}, defaults={"payload_bytes": 16}
    )
    return make_plan(scenario, Options(method="min-energy"))
