"""`emulate --reading`: what it charges for the user's code, and what it says about it."""

import json
import signal
import subprocess
import sys
import time

import pytest

import motelife
from motelife.errors import InputError
from motelife.fleet.flashing.flash import compile_sensor
from tests.command import assert_refused
from tests.command import motelife as command
from tests.emulator.trials import chain_plan
from tests.emulator.user_code.bench import SHT31, SOIL

SITE = ("defaults.payload_bytes=4", "defaults.period_s=30")
WAITS = "import time\ndef read():\n    time.sleep_ms(750)\n    return bytes(4)\n"
SPINS = """import time
def read():
    started = time.ticks_ms()
    while time.ticks_diff(time.ticks_ms(), started) < 750:
        pass
    return bytes(4)
"""


@pytest.fixture
def run(tmp_path):
    def emulated(source, *settings, duration_s=900, **options):
        (tmp_path / "mine.py").write_text(source)
        return motelife.emulate(chain_plan(2, *SITE, *settings), duration_s, reading=tmp_path / "mine.py", **options)

    return emulated


@pytest.fixture
def folder(tmp_path):
    motelife.save_plan(chain_plan(2, *SITE), tmp_path / "plan.json")
    return tmp_path


@pytest.mark.parametrize(
    ("source", "runtime", "sample_ma"),
    [(WAITS, "cpython", 0), (WAITS, "cpython", 20), (SPINS, "cpython", 0), (WAITS, "micropython", 0)],
    ids=["waits", "draws current", "spins", "under micropython"],
)
def test_a_sensor_of_750_ms_shortens_the_life_as_the_planner_predicts(run, source, runtime, sample_ma):
    result = run(source, "defaults.sample_ms=750", f"defaults.sample_ma={sample_ma}", runtime=runtime, duration_s=600)
    assert result.delivered == result.generated > 0 and result.findings == ()
    assert result.lifetime_measured == pytest.approx(result.lifetime_predicted, rel=0.01)
    assert result.lifetime_measured < 0.2 * chain_plan(2, *SITE).lifetime


def test_the_time_comes_from_the_code_and_not_from_the_scenario(run):
    quick = run("def read():\n    return bytes(4)\n", "defaults.sample_ms=750")
    assert quick.lifetime_measured > 5 * quick.lifetime_predicted
    assert any("more than it needs. Set defaults.sample_ms = 0" in finding for finding in quick.findings)


def test_a_longer_and_slower_reading_than_planned_names_both_keys(run):
    said = " ".join(run(WAITS.replace("bytes(4)", "bytes(200)")).findings)
    assert "On nodes 1, 2, read() returned 200 bytes" in said and "Set defaults.payload_bytes = 200" in said
    assert "the prediction does not hold. Set defaults.sample_ms = 750" in said


@pytest.mark.parametrize(("is_slow", "advice"), [("calls == 1", None), ("calls % 15 == 0", "defaults.sample_ms = ")])
def test_a_first_call_may_be_slow_but_not_one_in_every_few(run, is_slow, advice):
    source = f"""import time
calls = 0
def read():
    global calls
    calls += 1
    time.sleep_ms(900 if {is_slow} else 0)
    return bytes(4)
"""
    about_time = [finding for finding in run(source).findings if "sample_ms" in finding]
    assert [advice in finding for finding in about_time] == [True] * bool(advice)


def test_a_call_with_nothing_to_report_owes_no_reading(run):
    source = "calls = 0\ndef read():\n    global calls\n    calls += 1\n    return None if calls % 3 else bytes(4)\n"
    result = run(source)
    assert result.delivered == result.generated == 2 * 900 // 30 // 3 and result.late == 0


def test_readings_that_fail_count_as_lost(run):
    source = "calls = 0\ndef read():\n    global calls\n    calls += 1\n    return bytes(4 + 0 // (calls % 3))\n"
    result = run(source)
    assert (result.generated, result.delivered) == (60, 40)
    assert any('File "mine.py", line 5, in read' in finding for finding in result.findings)


@pytest.mark.parametrize("key", ["defaults.payload_bytes", "defaults.sample_ms", "board.reading_us"])
def test_a_setting_of_the_made_up_sensor_is_refused(run, key):
    with pytest.raises(InputError, match=r"no effect: your own read\(\)"):
        run(WAITS, settings={key: 200})


def test_the_sensors_current_can_be_set_for_code_that_the_plan_gave_no_time(run):
    plain, hungry = (run(WAITS, settings={"defaults.sample_ma": ma}).nodes["2"].drain["sampling"] for ma in (0, 8))
    assert hungry - plain == pytest.approx(8 * 0.75 / 30, rel=0.01)


def test_the_command_runs_a_driver_and_says_that_its_sensor_is_missing(folder):
    (folder / "soil.py").write_text(SOIL)
    (folder / "sht31.py").write_text(SHT31)
    done = command("emulate", "plan.json", "--reading", "soil.py", "--module", "sht31.py", "--json", cwd=folder)
    result = json.loads(done.stdout)
    said = " ".join(result["findings"])
    assert result["delivered"] == 0 and 'File "sht31.py"' in said and "found nothing at" in said


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--reading", "absent.py"], "absent.py"),
        (["--reading", "broken.py"], "broken.py"),
        (["--module", "broken.py"], "--module goes with --reading"),
    ],
)
def test_the_command_refuses_code_that_cannot_run(folder, arguments, words):
    (folder / "broken.py").write_text("def read(:\n")
    assert_refused(command("emulate", "plan.json", *arguments, cwd=folder), 2, words)


def test_served_nodes_run_the_code_and_its_errors_stay_text(folder):
    (folder / "mine.py").write_text(
        "calls = 0\ndef read():\n    global calls\n    calls += 1\n"
        "    if calls == 1:\n        raise ValueError('\\x1b[2J')\n    return b'mine too'\n"
    )
    serve = "emulate plan.json --serve --ports-file ports.csv --speed 200 --reading mine.py"
    line = [sys.executable, "-m", "motelife", *serve.split()]
    with subprocess.Popen(line, cwd=folder, stderr=subprocess.PIPE, text=True) as server:
        try:
            end_s = time.monotonic() + 60
            while not (folder / "ports.csv").exists():
                assert server.poll() is None and time.monotonic() < end_s
                time.sleep(0.05)
            assert command("deploy", "plan.json", "--ports", "ports.csv", cwd=folder).returncode == 0
            port = dict(row.split(",") for row in (folder / "ports.csv").read_text().split())["0"]
            readings = command("monitor", port, "--count", 4, cwd=folder).stdout.splitlines()
        finally:
            server.send_signal(signal.SIGTERM)
        said = server.communicate(timeout=60)[1]
    assert {json.loads(reading)["payload"] for reading in readings} == {b"mine too".hex()}
    assert "ValueError" in said and "\x1b" not in said and "Set defaults.payload_bytes = 8" in said


def test_code_that_never_has_anything_to_report_is_named(run):
    assert any("only ever returned None" in finding for finding in run("def read():\n    pass\n").findings)


def test_machine_code_is_flashed_and_only_a_native_function_is_emulated(run, tmp_path):
    source = "import micropython\n@micropython.native\ndef read():\n    return bytes(4 // {})\n"
    assert run(source.format(1)).delivered == 60
    [compiled] = compile_sensor(tmp_path / "mine.py", []).values()
    assert compiled[2] >> 2 == 4  # the header's architecture is ARMv6-M
    assert any('"mine.py", line 4' in finding for finding in run(source.format(0)).findings)
    with pytest.raises(InputError, match=r"mine.py, line 2: a board runs @micropython.viper"):
        run(source.format(1).replace("native", "viper"))
