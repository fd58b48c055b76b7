"""The runtime as a user meets it: the command, and what it says when it cannot build."""

import json
import os
import shutil
import sys

import pytest

from motelife import synthetic
from motelife.emulator.runtimes.cortex_m.cache import make_once, run_tool
from motelife.errors import MotelifeError
from motelife.files.stored.plan import save_plan
from motelife.planning.planner import make_plan
from tests.command import assert_refused, motelife


@pytest.fixture(scope="module")
def plan_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("plan") / "plan.json"
    save_plan(make_plan(synthetic.chain(2)), path)
    return path


def test_only_the_chosen_nodes_run_on_a_processor(plan_file):
    run = motelife("emulate", plan_file, "--duration", 60, "--runtime", "cortex-m", "--runtime-node", 1, "--json")
    result = json.loads(run.stdout or pytest.fail(run.stderr))
    free_bytes = {name: node["heap_free_least_bytes"] for name, node in result["nodes"].items()}
    assert result["delivered"] == result["generated"] > 0
    assert 0 < free_bytes.pop("1") < 86_016 - 18_000 and free_bytes == {"0": None, "2": None}


def test_an_unknown_node_is_refused(plan_file):
    assert_refused(motelife("emulate", plan_file, "--runtime", "cortex-m", "--runtime-node", "n9"), 2, "n9")


def test_missing_packages_are_named(plan_file, tmp_path, monkeypatch):
    (tmp_path / "make").symlink_to(shutil.which("make"))
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    result = motelife("emulate", plan_file, "--runtime", "cortex-m")
    assert_refused(result, 1, "apt-get install", "gcc-arm-none-eabi", "libnewlib-arm-none-eabi")
    assert " make" not in result.stderr


def test_the_cache_survives_an_interruption_a_rival_and_a_cleaner(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))

    def made_with(text, meanwhile=lambda: None):
        def make(scratch):
            (scratch / "made").mkdir()
            (scratch / "made" / "product").write_text(text)
            meanwhile()
            return scratch / "made"

        return make_once("thing", ["product"], make) / "product"

    with pytest.raises(SystemExit):
        made_with("half", sys.exit)
    product = made_with("slower", lambda: made_with("quicker"))
    assert product.read_text() == made_with("needless").read_text() == "quicker"
    product.rename(product.with_name("rubbish"))
    assert made_with("again").read_text() == "again" and os.listdir(product.parents[1]) == ["thing"]


def test_a_tool_that_hangs_is_ended(tmp_path):
    with pytest.raises(MotelifeError, match=r"Waiting did not end within 0\.2 s"):
        run_tool("Waiting", ["sh", "-c", "sleep 600 & sleep 600"], tmp_path, 0.2)
