"""A running network whose nodes have the user's code, and a host that sends to it in virtual time."""

import random
from contextlib import contextmanager
from datetime import datetime
from itertools import islice
from textwrap import dedent

from motelife.emulator.real.site import Site
from motelife.emulator.runtimes.user_code import load_user_code
from motelife.fleet.deploy.switch import deploy_by_ports
from motelife.fleet.flashing.code_image import code_version, image_of
from motelife.fleet.flashing.flash import compile_sensor
from motelife.fleet.flashing.keys import EMULATED_KEY
from motelife.fleet.flashing.sent_sources import keep_sources
from motelife.fleet.gateway.downlink import Downlink
from motelife.fleet.gateway.sink import open_gateway
from motelife.fleet.remote.commands import Command, send_command
from motelife.fleet.remote.tickets import running_downlink
from motelife.fleet.remote.updates import Update
from motelife.fleet.serial.status import status_by_air
from tests.emulator.trials import crash_on_errors
from tests.fleet.virtual import Log, host_of, ports_of

QUICK = ("defaults.period_s=5", "defaults.payload_bytes=8", "frame.length_s=10")
VALVE_ADDRESS = 0x20
OLD = """
from machine import I2C

def read():
    return b"old"

def command(data):
    I2C(1).writeto(0x20, data)
    if data == b"raise":
        raise ValueError("stuck")
    while data == b"hang":
        pass
    return {b"none": None, b"empty": b"", b"text": "a string", b"long": bytes(129)}.get(data, b"did " + data)
"""


def returning(payload, padding_bytes=0):
    """A reading module. Random bytes make it as long as wanted."""
    return f"PADDING = {random.Random(0).randbytes(padding_bytes)!r}\ndef read():\n    return {payload!r}\n"


class Valve:
    """It outlives its node's restarts, so it shows what has really run."""

    def __init__(self):
        self.commands = []
        self.on_write = lambda: None

    def write(self, data):
        self.commands.append(bytes(data))
        self.on_write()

    def read(self, count):
        return bytes(count)


class Bench:
    def __init__(self, site, plan, folder):
        self.site, self.plan, self.folder = site, plan, folder
        self.told = []
        self.host = host_of(site, folder, tell=self.told.append)
        self.log = Log(self.host)
        self.valves = {name: Valve() for name in site.boards}
        for name, board in site.boards.items():
            board.devices.attach_i2c(VALVE_ADDRESS, self.valves[name])

    def gateway(self):
        return open_gateway(self.host, self.plan.scenario.sink)

    def send(self, node, data, **options):
        with self.gateway() as gateway:
            return send_command(gateway, Command(node, data, **options))

    def compiled(self, reading, **modules):
        files = [(f"{name}.py", dedent(text)) for name, text in {"new": reading, **modules}.items()]
        for name, text in files:
            (self.folder / name).write_text(text)
        sensor = compile_sensor(self.folder / "new.py", [self.folder / name for name, _ in files[1:]])
        keep_sources(sensor, files)
        return sensor

    def update(self, sensor, *nodes, key=EMULATED_KEY, meanwhile=lambda: None):
        with self.gateway() as gateway:
            gateway.meanwhile = meanwhile
            job = Update(running_downlink(gateway), nodes, image_of(sensor))
            self.forecast = job.forecast
            return job.run(key)

    def converse(self, node, procedure):
        with self.gateway() as gateway:
            return Downlink(gateway, gateway.require_roster()).converse({node: procedure})[node]

    def status(self, node):
        return self.converse(node, status_by_air())

    def next_payload(self, node):
        """Of a reading that is taken from now on."""
        from_s = self.host.wiring.date_s()

        def fresh():
            own = (each for each in reversed(self.log.readings) if each["node"] == node)
            return [each for each in islice(own, 1) if datetime.fromisoformat(each["time"]).timestamp() > from_s]

        self.log.watch(100 * self.plan.frame_s, until=fresh)
        return bytes.fromhex(fresh()[0]["payload"])

    def assert_runs(self, node, sensor, payload, fault=None):
        """`sensor` is None for the code that was flashed."""
        assert self.next_payload(node) == payload
        summary = self.status(node).summary({})
        version = code_version(sensor) if sensor else self.site.code.version
        assert (summary["code"], summary["code_fault"], summary["sensor"]) == (f"{version:07x}", fault, None)
        assert not summary["counters"]["node_errors"]

    def cut_power(self, node):
        self.site.power_off(node)
        self.site.power_on(node)


@contextmanager
def bench_of(plan, folder, runtimes=None, flashed=OLD):
    (folder / "old.py").write_text(flashed)
    with Site(plan.scenario, runtimes=runtimes, on_bench=True, code=load_user_code(folder / "old.py")) as site:
        if "cpython" in {(runtimes or {}).get(name, "cpython") for name in site.boards}:
            crash_on_errors(site)
        bench = Bench(site, plan, folder)
        assert deploy_by_ports(bench.host, plan, ports_of(site)).switched
        senders = sum(plan.scenario.sensing())
        bench.log.watch(100 * plan.frame_s, until=lambda: len(bench.log.numbers()) == senders)
        assert len(bench.log.numbers()) == senders
        yield bench
