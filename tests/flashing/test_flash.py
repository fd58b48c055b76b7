"""`flash` through real mpremote, against boards that run real MicroPython on real littlefs and FAT."""

import json
import stat
import threading
from datetime import date, timedelta
from functools import cache

import pytest
import serial

from motelife.emulator.real.emulate import Trial
from motelife.errors import InputError, MotelifeError
from motelife.files.stored.plan import save_plan
from motelife.fleet.flashing import image
from motelife.fleet.flashing.flash import Order, compile_sensor, flash
from motelife.fleet.flashing.keys import network_name, read_key_file
from motelife.planning.planner import make_plan
from motelife_protocol.control import messages, records, serial_framing
from tests.flashing.bench import NODE, SINK, two_nodes

ERASE = """
def erase(path):
    if os.stat(path)[0] & 0x4000:
        for name in os.listdir(path):
            erase(path + "/" + name)
        os.rmdir(path)
    else:
        os.remove(path)
for name in os.listdir():
    erase(name)
"""


@cache
def plan_for(model):
    return make_plan(two_nodes(model))


def files_on(bench, *paths):
    with bench.repl() as repl:
        return [bytes(repl.fs_readfile(path, 1024)) for path in paths]


def payloads_at_sink(bench, duration_s):
    bench.site.run_for(duration_s)
    heard = serial_framing.Decoder().feed(bench.cables[SINK].read())
    bodies = [
        message[messages.RECORDS_HEADER_BYTES :]
        for message in heard
        if message[0] == messages.REPLY_FLAG | messages.RECORDS
    ]
    return {body[at : at + size] for body in bodies for *_, at, size in records.unpack(body)}


def source(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    return tmp_path / name


def test_a_new_board_becomes_a_node_and_keeps_its_owners_script(bench, model, key_file, capsys):
    with bench.repl() as repl:
        repl.exec(ERASE)
        repl.fs_writefile("main.py", b"print('my own')")
    bench.site.power_on(NODE)

    bench.motelife("flash", NODE, "--id", 'pole "7" é')

    status, key = bench.status(), read_key_file(key_file)
    assert (status.name, status.network.hex(), status.plan) == ('pole "7" é', network_name(key), None)
    node = "motelife/motelife_firmware/boards/start.mpy"
    assert files_on(bench, "main.py.old", node) == [b"print('my own')", image.firmware_files(model)[node]]
    assert stat.S_IMODE(key_file.stat().st_mode) == 0o600
    out, err = capsys.readouterr()
    assert "a counter" in out and "main.py.old" in err and str(key_file) in err
    assert key.hex() not in out + err


def test_a_sleeping_node_takes_a_new_reading_function_and_goes_on_with_its_plan(bench, model, tmp_path, capsys):
    bench.site.install(plan_for(model))
    bench.site.run_for(200)
    reading = source(tmp_path, "mine.py", "import probe\ndef read():\n    return probe.VALUE")

    bench.motelife(
        "flash", NODE, "--id", NODE, "--reading", reading, "--module", source(tmp_path, "probe.py", "VALUE = b'21C'")
    )

    out, err = capsys.readouterr()
    assert b"21C".hex() in out and "keeps its key" in err
    assert bench.status().plan == plan_for(model).id
    bench.site.power_on(SINK)  # to empty its queue of older readings
    assert b"21C" in payloads_at_sink(bench, 600)


def test_repeating_it_changes_nothing_that_it_does_not_name(nucleo, tmp_path, capsys):
    reading = source(tmp_path, "mine.py", "def read(): return b'1'")
    nucleo.motelife(
        "flash", NODE, "--id", "a", "--reading", reading, "--set", "radio.band=915", "--set", "radio.channel=40"
    )
    capsys.readouterr()

    nucleo.motelife("flash", NODE, "--id", "a", "--json")

    result = json.loads(capsys.readouterr().out)
    assert result["files_copied"] == 0
    assert result["radio"] == {
        "model": "at86rf215",
        "region": "none",
        "antenna_gain_dbi": 0,
        "option": 3,
        "band": 915,
        "channel": 40,
        "max_power_dbm": 11.5,
        "duty_cycle": 1,
    }


def test_it_removes_files_that_would_shadow_the_firmware(pico):
    with pico.repl() as repl:
        repl.fs_writefile("motelife/motelife_firmware/boards/start.py", b"raise ImportError")  # a .py wins over a .mpy

    pico.motelife("flash", NODE, "--id", NODE)

    assert pico.status().name == NODE


def test_a_node_that_changes_network_forgets_its_plan_but_not_its_boots(bench, model, tmp_path, capsys):
    bench.site.install(plan_for(model))
    before = bench.status(SINK)

    bench.motelife("flash", SINK, "--id", SINK, "--key", tmp_path / "other.key")

    after = bench.status(SINK)
    assert (after.plan, after.epoch, after.staged_epoch) == (None, 0, 0)
    assert after.network.hex() == network_name(read_key_file(tmp_path / "other.key")) and after.boots > before.boots
    assert f"left network {before.network.hex()}" in capsys.readouterr().err


def test_a_board_that_takes_an_id_later_counts_its_boots_from_higher_up(nucleo, monkeypatch):
    monkeypatch.setattr("motelife.fleet.flashing.flash._FIRST_DAY", date.today() - timedelta(days=100))

    nucleo.motelife("flash", NODE, "--id", "heir")

    assert 400 < nucleo.status().boots < 410


@pytest.mark.parametrize(
    ("radio", "objection"),
    [
        ({"channel": 5}, "channel 5"),
        ({"option": 2}, "in option 2, and the plan is for the AT86RF215 in option 3"),
        ({"max_power_dbm": -20}, "power limit"),
        ({"duty_cycle": 1e-3}, "duty cycle"),
    ],
)
def test_a_node_refuses_a_plan_that_breaks_the_region_of_its_site(pico, tmp_path, radio, objection):
    plan = plan_for("pico")
    save_plan(plan.model_copy(update={"scenario": two_nodes("pico", radio=radio)}), tmp_path / "plan.json")

    pico.motelife("flash", NODE, "--id", NODE, "--site", tmp_path / "plan.json")

    with pytest.raises(MotelifeError, match=objection):
        pico.site.install(plan)


def test_a_board_keeps_its_region_and_refuses_a_plan_that_was_made_without_it(pico, capsys):
    def flashed(*settings):
        pico.motelife("flash", NODE, "--id", NODE, "--json", *(f"--set=radio.{each}" for each in settings))
        printed = capsys.readouterr()
        radio = json.loads(printed.out)["radio"]
        return radio["region"], radio["max_power_dbm"], radio["duty_cycle"], "No radio.region" in printed.err

    assert flashed() == ("none", 11.5, 1, True)
    assert flashed("region=eu868", "antenna_gain_dbi=8", "channel=0") == ("eu868", 6.5, 0.001, False)
    assert flashed("antenna_gain_dbi=0", "channel=13") == ("eu868", 11.5, 0.01, False)
    with pytest.raises(InputError, match="channel 14 takes"):
        flashed("channel=14")
    with pytest.raises(MotelifeError, match="lower duty cycle"):
        pico.site.install(plan_for("pico"))


@pytest.mark.long
def test_an_interruption_at_any_step_leaves_the_old_node_or_none_and_a_repeat_finishes(bench, tmp_path, capsys):
    cable, outcomes = bench.cables[NODE], set()
    for step in range(1, 200, 3):
        name = f"try {step}"
        reading = source(tmp_path, "mine.py", f"def read(): return {name.encode()}")
        before = bench.status().name
        commands = []

        def unplug(data, step=step, commands=commands):
            commands += [data] * (data == b"\x04")
            if len(commands) >= step:
                raise serial.SerialException("unplugged")
            return data

        cable.tamper = unplug
        try:
            bench.motelife("flash", NODE, "--id", name, "--reading", reading)
            break
        except MotelifeError as error:
            assert "try again" in str(error) or "No MicroPython" in str(error)
        cable.tamper = lambda data: data
        bench.site.power_on(NODE)
        bench.site.run_for(1)
        is_at_repl = b">>> " in cable.read()
        outcomes.add("none" if is_at_repl else {before: "old", name: "new"}[bench.status().name])

        bench.motelife("flash", NODE, "--id", name, "--reading", reading)
        assert name.encode().hex() in capsys.readouterr().out
    assert {"old", "none"} <= outcomes and bench.status().name == name


def test_a_file_that_is_damaged_on_the_way_is_never_run(pico, tmp_path):
    reading = source(tmp_path, "mine.py", "def read(): return b'sound'")
    pico.cables[NODE].tamper = lambda data: data.replace(b"sound", b"wrong")

    with pytest.raises(MotelifeError, match="damaged"):
        pico.motelife("flash", NODE, "--id", NODE, "--reading", reading)


def test_a_node_whose_reading_function_hangs_can_be_flashed_again(bench, model, tmp_path):
    bench.site.install(plan_for(model))
    with bench.repl() as repl:
        hang = "import time\nwhile True:\n    time.sleep(1)"
        repl.fs_writefile(image.READING, image.compile_module(hang, "reading.py"))
    bench.site.run_for(5)

    bench.motelife("flash", NODE, "--id", NODE, "--reading", source(tmp_path, "mine.py", "def read(): pass"))

    assert bench.board.watchdog_resets == 1 and bench.status().plan == plan_for(model).id


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("import absent", "no module named 'absent'"),
        ("def measure(): pass", "no attribute 'read'"),
        ("def read():\n    return 1 / 0", 'mine.py", line 2'),
        ("def read(): return 21.5", "returned float"),
        ("def read(): return bytes(241)", "241 bytes"),
    ],
)
def test_a_faulty_reading_function_is_reported_and_the_node_still_runs(pico, tmp_path, text, complaint):
    with pytest.raises(MotelifeError, match=complaint):
        pico.motelife("flash", NODE, "--id", NODE, "--reading", source(tmp_path, "mine.py", text))

    Trial(pico.site, plan_for("pico"))
    assert pico.status().counters["lost_sensor_error"] > 0 and pico.board.was_acknowledged


def test_a_region_that_the_board_cannot_have_leaves_it_running_as_it_was(pico):
    with pytest.raises(InputError, match="channels 0 to 16"):
        pico.motelife("flash", NODE, "--id", "new", "--set", "radio.channel=40")

    assert pico.status().name == NODE


def test_a_full_file_system_is_named_before_anything_changes(nucleo, tmp_path):
    with nucleo.repl() as repl:
        repl.exec("with open('log', 'wb') as log:\n log.write(bytes(512))\n log.seek(600_000)")

    with pytest.raises(MotelifeError, match=r"lacks [\d,]+ bytes.*delete other files"):
        nucleo.motelife("flash", NODE, "--id", "a", "--reading", source(tmp_path, "mine.py", f"X = {bytes(3000)}"))

    assert nucleo.status().name == NODE


def test_a_board_without_micropython_is_told_what_to_install(nucleo):
    nucleo.site.power_off(NODE)

    with pytest.raises(MotelifeError, match=r"(?s)No MicroPython replied.*RPI_PICO \.uf2.*NUCLEO_L476RG \.hex"):
        nucleo.motelife("flash", NODE, "--id", NODE)


def site_file(tmp_path, model, queue_bytes):
    scenario = two_nodes(model, board={"queue_bytes": queue_bytes})
    save_plan(plan_for(model).model_copy(update={"scenario": scenario}), tmp_path / "plan.json")
    return tmp_path / "plan.json"


def queue_after_flash(bench, capsys, *arguments):
    """What the command says, and what the node's main.py then reserves."""
    capsys.readouterr()
    bench.motelife("flash", NODE, "--id", NODE, "--json", *arguments)
    said = json.loads(capsys.readouterr().out)["queue_bytes"]
    with bench.repl() as repl:
        repl.exec(image.firmware_files(repl.model)[image.MAIN].decode().partition("    from motelife_firmware")[0])
        assert repl.value_of("len(reserved[0])") == said
    return said


def test_a_board_reserves_its_sites_queue_and_keeps_that_size(pico, tmp_path, capsys):
    assert queue_after_flash(pico, capsys) == 18_000
    assert queue_after_flash(pico, capsys, "--site", site_file(tmp_path, "pico", 100_000)) == 100_000
    assert queue_after_flash(pico, capsys) == 100_000
    assert queue_after_flash(pico, capsys, "--site", site_file(tmp_path, "pico", 6000)) == 6000


def test_a_queue_that_would_crowd_out_the_firmware_never_reaches_the_board(nucleo, tmp_path, capsys):
    with pytest.raises(InputError, match=r"queue_bytes is 40,000.*26,016 at most"):
        nucleo.motelife("flash", NODE, "--id", SINK, "--site", site_file(tmp_path, "nucleo-l476rg", 40_000))
    assert nucleo.status().name == NODE

    assert queue_after_flash(nucleo, capsys, "--site", site_file(tmp_path, "pico", 100_000)) == 18_000


def test_a_slow_host_feeds_the_watchdog_while_it_compiles_and_while_it_copies(pico, tmp_path, monkeypatch):
    compile_files, has_outlasted, began_s = image.firmware_files, threading.Event(), pico.now_s()

    def compile_slowly(*arguments):
        assert has_outlasted.wait(60), "the host sent nothing meanwhile"
        return compile_files(*arguments)

    def dawdle(data):
        if data == b"\x04":
            pico.site.run_for(1)
        if pico.now_s() > began_s + 20:
            has_outlasted.set()
        return data

    monkeypatch.setattr(image, "firmware_files", compile_slowly)
    monkeypatch.setattr("motelife.fleet.flashing.repl._FEED_EVERY_S", 0.001)
    pico.cables[NODE].tamper = dawdle
    reading = source(tmp_path, "mine.py", "def read(): pass")

    flash(pico.host, NODE, Order("new", bytes(32), sensor=compile_sensor(reading, [])))

    assert pico.board.watchdog_resets == 0 and pico.now_s() > began_s + 40
