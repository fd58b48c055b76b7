"""`flash` on a node that has been updated over the air."""

import json

import pytest

from motelife.fleet.deploy.switch import deploy_by_ports
from motelife.fleet.flashing.code_image import code_version, image_of
from motelife.fleet.flashing.flash import compile_sensor
from motelife.fleet.flashing.keys import EMULATED_KEY
from motelife.fleet.gateway.sink import open_gateway
from motelife.fleet.remote.tickets import running_downlink
from motelife.fleet.remote.updates import Update
from motelife.planning.planner import make_plan
from tests.flashing.bench import NODE, SINK, two_nodes
from tests.flashing.test_flash import source
from tests.fleet.virtual import host_of, ports_of

pytestmark = pytest.mark.long


def test_an_update_stays_until_flash_is_given_a_reading_or_another_key(make_bench, tmp_path, capsys):
    tables = {"frame": {"length_s": 5}}
    bench, plan = make_bench("pico", **tables), make_plan(two_nodes("pico", **tables))
    host = host_of(bench.site, tmp_path)
    flashed, sent = (source(tmp_path, f"{name}.py", f"def read(): return b'{name}'") for name in ("flashed", "sent"))
    versions = {f"{code_version(compile_sensor(path, [])):07x}": path for path in (flashed, sent)}

    def update():
        with open_gateway(host, SINK) as gateway:
            job = Update(running_downlink(gateway), [NODE], image_of(compile_sensor(sent, [])))
            assert job.run(EMULATED_KEY) == {NODE: ("updated", None)}

    def code_after_flash(*flags):
        capsys.readouterr()
        bench.motelife("flash", NODE, "--id", NODE, "--json", *flags)
        code = json.loads(capsys.readouterr().out)["code"]
        assert code == f"{bench.status().code:07x}"
        return versions[code]

    assert code_after_flash("--reading", flashed) == flashed
    assert deploy_by_ports(host, plan, ports_of(bench.site)).switched
    update()
    assert code_after_flash() == sent
    assert code_after_flash("--reading", flashed) == flashed  # although no file changes
    update()
    assert code_after_flash("--key", tmp_path / "other.key") == flashed
