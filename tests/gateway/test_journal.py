"""The journal and its outbox: what is on disk when, and what happens when there is no room."""

import itertools
import shutil
import sqlite3
from contextlib import closing

import pytest

from motelife.errors import MotelifeError
from motelife.fleet.gateway import journal as journals
from motelife.fleet.gateway.journal import DiskFullError, Journal
from motelife.fleet.gateway.sink import open_gateway
from motelife.fleet.monitor.claims import SecondMonitorError
from motelife.fleet.monitor.follow import Monitor
from motelife.fleet.outputs import dispatch
from motelife.fleet.outputs.database import Database
from motelife.fleet.outputs.events_file import EventsFile
from tests.fleet.virtual import ladder_plan
from tests.formats.released import FOLDER
from tests.gateway.bench import Delivery, assert_none_skipped_or_repeated, parsed, query, reading


def fail_while(monkeypatch, method, is_full):
    real = getattr(Journal, method)

    def failing(*arguments):
        if is_full():
            raise DiskFullError("The disk is full.")
        real(*arguments)

    monkeypatch.setattr(Journal, method, failing)


def stored_numbers(path):
    return [seq for (seq,) in query(path, "SELECT seq FROM readings ORDER BY id")]


def test_a_poll_s_records_are_synced_in_one_commit_before_the_sink_hears_of_it(running):
    site, host, _ = running(ladder_plan())
    with open_gateway(host, "0") as gateway:
        gateway.sleep(20)
        steps, kept = [], gateway.readings_kept
        site.run_for(30)  # several messages gather on the line
        gateway.journal._database.set_trace_callback(steps.append)
        host.wiring.on_write = lambda port, data: steps.append("confirmation")
        gateway.pump()
        assert gateway.readings_kept > kept + 1
    told = [step for step in steps if step.startswith(("PRAGMA", "COMMIT", "confirmation"))]
    assert told == ["PRAGMA synchronous = FULL", "COMMIT", "confirmation"]


def test_a_failed_write_is_not_acknowledged_by_a_later_message(running, monkeypatch):
    site, host, log = running(ladder_plan())
    full_until_s, failures = site.now_s + 60, 0
    with open_gateway(host, "0") as gateway:
        fail_while(monkeypatch, "append", lambda: site.now_s < full_until_s)
        while site.now_s < full_until_s + 30:
            host.wiring.wait(1)
            try:
                gateway.pump()
            except DiskFullError:
                failures += 1
    log.watch(60)
    assert failures > 1
    assert_none_skipped_or_repeated(log.readings)


@pytest.mark.parametrize("method", ["append", "mark_read"])
def test_monitor_says_once_that_the_disk_is_full_and_blames_no_node(running, monkeypatch, method):
    site, _, log = running(ladder_plan())
    log.events.clear()
    start_s, before = site.now_s, len(log.readings)
    fail_while(monkeypatch, method, lambda: start_s + 20 < site.now_s < start_s + 400)
    log.watch(600)
    assert [event["event"] for event in log.events if event["event"] != "health"] == ["journal-lost", "journal-back"]
    assert len(log.readings) > before + 4 * 55
    assert_none_skipped_or_repeated(log.readings)


def test_a_monitor_that_starts_on_a_full_disk_waits_for_room(running, monkeypatch):
    site, _, log = running(ladder_plan())
    full_until_s = site.now_s + 100
    fail_while(monkeypatch, "__init__", lambda: site.now_s < full_until_s)
    log.watch(200)
    assert len(log.of_kind("journal-lost")) == len(log.of_kind("journal-back")) == 1
    assert_none_skipped_or_repeated(log.readings)


def test_a_second_ctrl_c_amid_a_batch_loses_no_reading(running):
    _, host, log = running(ladder_plan())
    with open_gateway(host, "0") as gateway:
        gateway.sleep(50)
    with closing(Monitor(host, "0", log.readings.extend, log.events.append)) as monitor:
        take, calls = monitor.network.take, itertools.count()

        def interrupted(entry):
            taken = take(entry)
            if next(calls) > 3 and taken:
                raise KeyboardInterrupt
            return taken

        monitor.network.take = interrupted
        with pytest.raises(KeyboardInterrupt):
            monitor.step()
        monitor.finish()
    log.watch(60)
    assert_none_skipped_or_repeated(log.readings)


def test_a_second_monitor_is_refused_on_another_port_to_the_same_sink(running):
    site, host, log = running(ladder_plan())
    site.boards["alias"] = site.boards["0"]
    with closing(Monitor(host, "0", log.readings.extend, log.events.append)) as first:
        host.wiring.unplugged.add("0")  # the sink comes back under another name
        first.step()
        with pytest.raises(SecondMonitorError):
            Monitor(host, "alias", log.readings.extend, log.events.append)
    del site.boards["alias"]


def test_the_released_journal_is_migrated_whole(tmp_path):
    path = tmp_path / shutil.copy(FOLDER / "journal.sqlite", tmp_path)

    def contents():
        return [query(path, f"SELECT * FROM {table}") for table in ("records", "names", "state")]

    before = contents()
    assert query(path, "PRAGMA user_version") == [(1,)] and all(before)
    with Delivery(tmp_path, Database(tmp_path / "site.db", {})) as run:
        run.add(reading(0))
    assert query(path, "PRAGMA user_version") == [(2,)] and contents() == before
    assert stored_numbers(tmp_path / "site.db") == [0]


def test_a_newer_journal_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as database:
        database.execute("PRAGMA user_version = 3")
    with pytest.raises(MotelifeError, match="newer motelife"):
        Journal(tmp_path / "journal.sqlite")


def test_an_output_gets_what_came_in_a_run_without_it_and_then_the_outbox_is_empty(tmp_path):
    db = tmp_path / "site.db"
    with Delivery(tmp_path, Database(db, {})) as run:
        run.add(reading(0))
    with Delivery(tmp_path) as run:
        run.add(reading(1))
        assert run.dispatch.left_over(run.journal) == {"db": 1}
    with Delivery(tmp_path, Database(db, {})) as run:
        run.add(reading(2))
    assert stored_numbers(db) == [0, 1, 2]
    assert query(tmp_path / "journal.sqlite", "SELECT * FROM outbox") == []


def test_an_output_that_is_never_named_again_is_forgotten_and_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(journals, "MAX_MESSAGES", 10)
    with Delivery(tmp_path, Database(tmp_path / "site.db", {})):
        pass
    with Delivery(tmp_path) as run:
        run.add(*map(reading, range(11)))
        run.dispatch.check(run.journal)
        run.add(reading(11))
        assert not run.journal.cursors() and not run.journal.messages(0, 100)
    assert [(each["event"], each["output"], each["count"]) for each in run.events] == [("output-dropped", "db", 11)]


def test_a_full_outbox_drops_its_oldest_and_says_how_many(tmp_path, monkeypatch):
    monkeypatch.setattr(journals, "MAX_MESSAGES", 10)
    monkeypatch.setattr(dispatch, "_CHECK_S", 0)
    (folder := tmp_path / "logs").mkdir()
    events = [{"event": "gap", "first_seq": number} for number in range(26)]
    with Delivery(tmp_path, EventsFile(folder / "events.jsonl")) as run:
        shutil.rmtree(folder)
        run.add(events[0])
        run.await_event("output-lost")
        run.add(*events[1:])
        run.dispatch.check(run.journal)
        run.dispatch.check(run.journal)
        folder.mkdir()
        run.await_event("output-back")
    assert parsed((folder / "events.jsonl").read_text()) == events[16:]
    assert sorted((event["event"], event.get("count")) for event in run.events) == [
        ("output-back", None),
        ("output-dropped", 16),
        ("output-lost", None),
        ("output-overrun", None),
    ]


def test_outputs_finish_a_replaced_sink_s_journal_and_go_on_with_the_new_one(tmp_path):
    with Delivery(tmp_path, Database(tmp_path / "site.db", {})) as run, closing(Journal(tmp_path / "new")) as new:
        run.journal.mark_read(0, {}, map(reading, range(3)))
        run.dispatch.follow(new)
        new.mark_read(0, {}, [reading(3)])
    assert stored_numbers(tmp_path / "site.db") == [0, 1, 2, 3]
