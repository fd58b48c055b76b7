"""A small site behind `motelife emulate --serve`, with its plan deployed."""

import subprocess
import sys
from contextlib import contextmanager

from motelife import synthetic
from motelife.files.stored.plan import save_plan
from motelife.fleet.serial.ports_file import read_ports
from motelife.model.scenario import RealScenario
from tests.command import motelife
from tests.fleet.virtual import plan_of
from tests.gateway.mosquitto import DEADLINE_S, wait_for

SINK, NEAR, FAR = "sink", "a/b#'", '+"<b>é'
LEVELS = {NEAR: "a%2Fb%23'", FAR: '%2B"<b>é'}  # in topics
FIELD = "t/#+'\"<i>"
MISFIT_EVERY = 10
# Every tenth payload is too short for the sensor's format.
_CODE = f"""
import struct
count = -1
calls = 0

def read():
    global count
    count += 1
    return b"?" if count % {MISFIT_EVERY} == 0 else struct.pack("<hH", 2345, count)

def command(data):
    global calls
    calls += 1
    return bytes([calls]) + data
"""


@contextmanager
def served_site(folder):
    """Yields the sink's port. The folder gets plan.json."""
    contents = synthetic.chain(2, frame={"length_s": 5}, defaults={"period_s": 5, "payload_bytes": 4}).model_dump()
    contents["nodes"] = [node | {"id": name} for node, name in zip(contents["nodes"], (SINK, NEAR, FAR), strict=True)]
    contents["defaults"]["sensor"] = "probe"
    probe = {"format": "<hH", "fields": [FIELD, "count"], "scale": [0.01, 1], "units": ["°C", ""]}
    scenario = RealScenario.model_validate(contents | {"sink": SINK, "sensors": {"probe": probe}})
    save_plan(plan_of(scenario), folder / "plan.json")
    (folder / "probe.py").write_text(_CODE)
    serve = "emulate plan.json --serve --ports-file ports.csv --speed 50 --reading probe.py"
    with subprocess.Popen([sys.executable, "-m", "motelife", *serve.split()], cwd=folder) as server:
        try:
            wait_for(lambda: server.poll() is not None or (folder / "ports.csv").exists())
            deployed = motelife("deploy", "plan.json", "--ports", "ports.csv", cwd=folder)
            assert deployed.returncode == 0, deployed.stderr
            yield read_ports(folder / "ports.csv")[SINK]
        finally:
            server.terminate()
            server.wait(DEADLINE_S)
