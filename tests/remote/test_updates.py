"""Updates over the air: to many nodes, with the wrong key, cut short, and on trial."""

import ast
import hashlib
import hmac
import struct
from pathlib import Path

import pytest

from motelife.errors import InputError
from motelife.fleet.flashing.code_image import code_version, image_of
from motelife.fleet.flashing.image import program_for
from motelife.fleet.flashing.keys import EMULATED_KEY
from motelife.fleet.remote.tickets import TICKET, ask_ticket, running_downlink
from motelife.fleet.remote.updates import Update, require_unused_names
from motelife.fleet.serial.conversation import Request
from motelife.model.boards import BOARDS
from motelife.model.scenario import RealScenario
from motelife_protocol.control import messages, user_code
from motelife_protocol.control.records import address_of
from motelife_protocol.link.auth import CODE_BYTES, Signer
from tests.emulator.trials import ON_SX1262, chain_plan, field_plan
from tests.fleet.virtual import HostDied, plan_of
from tests.remote.bench import OLD, QUICK, bench_of, returning
from tests.remote.drill import update_many
from tests.remote.test_commands import requesting

DAY_S = 86_400
SLOW = ("defaults.period_s=240", "frame.length_s=240")


@pytest.fixture
def bench(tmp_path):
    with bench_of(chain_plan(2, *QUICK), tmp_path) as bench:
        yield bench


def requests_for(ticket, image, node="2", tag_of=lambda tag: tag):
    """The pieces, and then the tag."""
    turn = struct.pack(user_code.TURN_BODY, ticket.boots, ticket.turn)
    pieces = [
        Request(messages.CODE_PIECE, turn + struct.pack("<H", at) + image[at : at + 100])
        for at in range(0, len(image), 100)
    ]
    digest = hashlib.sha256(image).digest()
    tag = Signer(EMULATED_KEY, CODE_BYTES).tag_of_code(address_of(node), ticket.boots, ticket.turn, digest)
    return [*pieces, Request(messages.INSTALL, turn + tag_of(tag))]


def sending(requests):
    return (yield requests)


@pytest.mark.long
def test_4_kb_reach_20_nodes_within_the_duty_cycle_as_forecast_while_readings_flow(tmp_path):
    found = update_many(field_plan(21, "radio.region=eu868", method="best"), tmp_path, 0.1)

    assert found.image_bytes >= 4096 and found.updated == 20
    assert found.worst_hour_share <= found.duty_limit == 0.01
    assert found.missing == 0 and found.latest_slotframes < 4
    assert found.took_s == pytest.approx(found.forecast.duration_s, rel=0.15)
    assert 0.5 * found.forecast.charge_mah < found.charge_mah < found.forecast.charge_mah


@pytest.mark.long
def test_an_update_is_paced_where_the_duty_cycle_leaves_the_sink_room_for_few_messages(tmp_path):
    """benchmarks/updates.py runs this one to its end."""
    strict = ("radio.region=eu868", "radio.channel=0", "defaults.period_s=120", "defaults.payload_bytes=8")
    with bench_of(field_plan(21, *strict, method="best"), tmp_path) as bench, bench.gateway() as gateway:
        forecast = Update(running_downlink(gateway), [], bytes(4096)).forecast

    assert forecast.pace.sink_gap_s >= bench.plan.frame_s / 3
    assert forecast.duration_s > 20 * 32 * forecast.pace.sink_gap_s


@pytest.mark.long
def test_a_node_on_lora_takes_an_update_as_large_as_its_bank_and_no_larger(tmp_path):
    with bench_of(chain_plan(2, *ON_SX1262, "radio.region=eu868", "defaults.period_s=120"), tmp_path) as bench:
        padding_bytes = 4094 - len(image_of(bench.compiled(returning(b"1st", 3000)))) + 3000
        assert "room for an update of 4,094 bytes, not 4,095" in (
            bench.update(bench.compiled(returning(b"1st", padding_bytes + 1)), "2")["2"].error
        )
        for payload in (b"1st", b"2nd"):  # one for each bank
            sensor = bench.compiled(returning(payload, padding_bytes))
            assert bench.update(sensor, "2") == {"2": ("updated", None)}
            bench.cut_power("2")
            bench.assert_runs("2", sensor, payload)


def test_only_the_named_nodes_change_and_none_is_sent_what_it_runs(bench):
    new = bench.compiled(returning(b"new"))
    assert bench.update(new, "2", "2") == {"2": ("updated", None)}
    assert bench.next_payload("1") == b"old"
    assert bench.update(new) == {"1": ("updated", None), "2": ("current", None)}
    with pytest.raises(InputError, match="compile to 16,1"):
        bench.update(bench.compiled(returning(b"", 16_050)))


def test_the_tag_is_a_whole_hmac_sha256_of_the_node_its_turn_and_the_image():
    key, digest = bytes(range(32)), bytes(range(100, 132))
    expected = hmac.digest(key, struct.pack("<HIIIH", 5, 6, 0, 77, 0) + b"code" + digest, "sha256")

    assert Signer(key, CODE_BYTES).tag_of_code(77, 5, 6, digest) == expected


def test_no_code_runs_unless_all_of_it_verifies(bench):
    """These requests pass the links' own tags, as they would for someone who has the sink's cable but not the key."""
    evil = bench.compiled("from machine import I2C\nI2C(1).writeto(0x20, b'evil')\n" + returning(b"evil", 300))
    image = image_of(evil)
    ticket = bench.converse("2", ask_ticket())
    genuine, altered = requests_for(ticket, image), requests_for(ticket, image[:-1] + b"?")
    forgeries = {
        "the tag's last byte": requests_for(ticket, image, tag_of=lambda tag: tag[:-1] + bytes([tag[-1] ^ 1])),
        "a short tag": requests_for(ticket, image, tag_of=lambda tag: tag[:4]),
        "another node's tag": requests_for(ticket, image, node="1"),
        "the image's last byte": [*altered[:-1], genuine[-1]],
        "a piece left out": [*genuine[:1], *genuine[2:]],
    }
    for name, requests in forgeries.items():
        assert bench.converse("2", sending(requests)).result == messages.REFUSED, name
    assert "does not verify under its key" in bench.update(evil, "2", key=bytes(32))["2"].error
    bench.cut_power("2")
    bench.assert_runs("2", None, b"old")
    assert bench.valves["2"].commands == []

    assert bench.converse("2", sending(requests_for(bench.converse("2", ask_ticket()), image))).result == messages.OK
    bench.assert_runs("2", evil, b"evil")


def test_a_replayed_update_neither_returns_nor_spoils_the_code_to_go_back_to(bench):
    first, second = bench.compiled(returning(b"1st")), bench.compiled(returning(b"2nd"))
    recorded = requests_for(bench.converse("2", ask_ticket()), image_of(first))
    assert bench.converse("2", sending(recorded)).result == messages.OK
    bench.update(second, "2")
    for cuts in range(2):
        if cuts:
            bench.cut_power("2")  # its turn is the first's again
        assert {reply.result for reply in bench.converse("2", requesting(*recorded))} == {messages.STALE}
        bench.assert_runs("2", second, b"2nd")
        assert bench.converse("2", ask_ticket()).held_bytes == len(image_of(first))


def test_an_update_that_was_interrupted_goes_on_where_it_stopped(bench):
    sensor, started_s = bench.compiled(returning(b"new", 4000)), bench.site.now_s

    def die():
        if bench.site.now_s > started_s + 30 * bench.plan.frame_s:
            raise HostDied

    with pytest.raises(HostDied):
        bench.update(sensor, "2", meanwhile=die)
    bench.cut_power("2")
    bench.assert_runs("2", None, b"old")
    started_s = bench.site.now_s

    assert bench.update(sensor, "2")["2"].outcome == "updated"
    assert bench.site.now_s - started_s < 0.6 * bench.forecast.duration_s


@pytest.mark.long
@pytest.mark.parametrize("victim", ["0", "1", "2"], ids=["the sink", "the relay", "the node"])
def test_after_a_power_cut_in_any_slotframe_the_update_still_ends_well(victim, tmp_path):
    for cut_after in range(1, 20):
        (folder := tmp_path / str(cut_after)).mkdir()
        with bench_of(chain_plan(2, *QUICK), folder) as bench:
            sensor, timeline = bench.compiled(returning(b"new", 500)), bench.site.timeline
            timeline.at(timeline.now_us + 1e6 * cut_after * bench.plan.frame_s, bench.cut_power, victim)

            assert bench.update(sensor, "2") == {"2": ("updated", None)}, cut_after
            bench.log.watch(20 * bench.plan.frame_s)

            bench.assert_runs("2", sensor, b"new")
            payloads = [each["payload"] for each in bench.log.readings if each["node"] == "2"]
            assert payloads == sorted(payloads, key=[b"old".hex(), b"new".hex()].index)


def test_a_dead_node_fails_alone(bench):
    bench.site.power_off("2")

    outcomes = bench.update(bench.compiled(returning(b"new", 1000)))

    assert outcomes == {"1": ("updated", None), "2": ("failed", "no reply over the air.")}


def failing(when):
    return f"calls = 0\ndef read():\n    global calls\n    calls += 1\n    assert not ({when})\n    return b'new'\n"


@pytest.mark.parametrize(
    ("when", "fault"), [("calls > 30", "raises"), ("calls > 30 and calls % 2", "raises"), ("calls % 10 == 0", None)]
)
def test_an_update_that_fails_later_in_its_first_day_is_undone_but_not_for_a_rare_error(bench, when, fault):
    sensor = bench.compiled(failing(when))
    assert bench.update(sensor, "2")["2"].outcome == "updated"

    bench.log.watch(1200)

    bench.assert_runs("2", None if fault else sensor, b"old" if fault else b"new", fault)
    assert [each for each in bench.log.of_kind("health") if each["node"] == "2"][-1]["code_fault"] == fault
    assert [(each["node"], each["cause"]) for each in bench.log.of_kind("went-back")] == [("2", fault)] * bool(fault)


def test_the_next_updates_first_piece_ends_the_trial_as_it_overwrites_the_code_to_go_back_to(bench):
    second = bench.compiled(failing("calls > 100"))
    for sensor in (bench.compiled(returning(b"1st")), second):
        bench.update(sensor, "2")
    first_piece = requests_for(bench.converse("2", ask_ticket()), bytes(500))[0]
    bench.converse("2", sending([first_piece, TICKET]))

    bench.log.watch(600)

    status = bench.status("2")
    assert (status.code, status.code_fault, status.sensor_fault) == (code_version(second), 0, "raises")


def test_a_node_that_reads_once_an_hour_tries_an_update_at_once(tmp_path):
    with bench_of(chain_plan(1, "defaults.period_s=3600", "frame.length_s=10"), tmp_path) as bench:
        assert bench.update(bench.compiled(returning(b"new")))["1"].outcome == "updated"


def test_an_update_under_which_the_board_keeps_restarting_is_undone(bench):
    sensor = bench.compiled(returning(b"new"))
    bench.update(sensor, "2")
    for _ in range(3):
        bench.cut_power("2")
        bench.assert_runs("2", sensor, b"new")

    bench.cut_power("2")

    bench.assert_runs("2", None, b"old", "restarts")


@pytest.mark.long
def test_after_a_day_an_update_stays_whatever_its_sensor_does(tmp_path):
    with bench_of(chain_plan(1, *SLOW), tmp_path) as bench:
        sensor = bench.compiled(failing("calls > 400"))
        bench.update(sensor)
        bench.log.watch(1.3 * DAY_S)
        assert bench.status("1").sensor_fault == "raises"

        for _ in range(5):
            bench.cut_power("1")
            bench.site.run_for(10)

        bench.assert_runs("1", sensor, b"new")


def test_the_trial_lasts_its_day_even_after_many_quick_boots(tmp_path):
    with bench_of(chain_plan(1, "defaults.period_s=60", "frame.length_s=60"), tmp_path) as bench:
        for _ in range(9):
            bench.cut_power("1")
            bench.site.run_for(10)
        bench.update(bench.compiled(failing("calls > 40")))
        bench.log.watch(3600)

        bench.assert_runs("1", None, b"old", "raises")


def test_a_relay_goes_back_from_code_so_slow_that_it_would_cut_the_relay_off(bench):
    slow = bench.compiled("import time\ndef read():\n    time.sleep_ms(6000)\n    return b'slow'")

    assert "more heap or time than the node can spare" in bench.update(slow, "1")["1"].error

    bench.assert_runs("1", None, b"old", "overloads")
    assert bench.next_payload("2") == b"old"


def test_a_reading_that_is_too_long_for_lora_undoes_the_update(tmp_path):
    with bench_of(chain_plan(1, *ON_SX1262), tmp_path) as bench:
        assert "more bytes than a reading holds" in bench.update(bench.compiled(returning(bytes(207))))["1"].error


def test_no_module_of_an_update_may_take_the_name_of_one_that_the_firmware_imports():
    imported = {
        (node.module if isinstance(node, ast.ImportFrom) else node.names[0].name).partition(".")[0]
        for model in BOARDS
        for source in program_for(model).sources.values()
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Import | ast.ImportFrom)
    }
    assert {"io", "struct"} < imported
    for name in imported - {"typing", "collections"} | {"ml_store"}:  # only type checkers import those two
        with pytest.raises(InputError, match="Rename yours"):
            require_unused_names([Path("drivers", f"{name}.py")])
    require_unused_names([Path("sht31.py")])


def test_a_node_that_takes_no_readings_tries_an_update_by_importing_it(tmp_path):
    contents = chain_plan(2, *QUICK).scenario.model_dump()
    contents["nodes"][1]["senses"] = False
    with bench_of(plan_of(RealScenario.model_validate(contents)), tmp_path) as bench:
        for bad, words in (("import missing", "import: ImportError"), ("while True: pass", "hung")):
            assert words in bench.update(bench.compiled(bad), "1")["1"].error
            assert bench.send("1", b"open") == b"did open"
        assert bench.update(bench.compiled(OLD.replace("did", "new")), "1")["1"].outcome == "updated"
        bench.cut_power("1")

        assert bench.send("1", b"open") == b"new open"


def test_damaged_code_is_not_run_and_another_update_mends_it(tmp_path):
    with bench_of(chain_plan(1, *QUICK, "board.model=pico"), tmp_path) as bench:
        sensor, files = bench.compiled(returning(b"new")), bench.site.boards["1"].files
        bench.update(sensor)
        bench.update(bench.compiled("import missing"))  # so that the first is no longer on trial
        files["code.1"] = image_of(bench.compiled(returning(b"bad")))
        bench.cut_power("1")
        bench.log.watch(200)
        assert bench.status("1").sensor_fault == "raises"

        assert bench.update(sensor)["1"].outcome == "updated"
        bench.assert_runs("1", sensor, b"new")
