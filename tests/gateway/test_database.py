"""`monitor --db`, and `readings`."""

import csv
import io
import json
import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from motelife.fleet.outputs import replay, schema
from motelife.fleet.outputs.database import Database
from motelife.fleet.outputs.events_file import EventsFile
from tests.command import assert_refused
from tests.gateway.bench import AWKWARD, Delivery, parsed, query, reading, sensor

HEALTH = {"event": "health", "time": "2026-05-04T12:00:00.000Z", "node": "n1", "battery_v": 3.6, "missing": 2}
PORT_BACK = {"event": "port-back", "time": "2026-05-04T12:00:00.000Z"}


@pytest.fixture
def db(tmp_path):
    return tmp_path / "a site?#.db"


def store(db, messages, decoders=None):
    with Delivery(db.parent, Database(db, decoders or {})) as run:
        run.add(*messages)
    assert not run.events


def test_a_repeat_is_stored_once_and_a_new_board_s_reading_is_no_repeat(db):
    store(db, [reading(0), HEALTH, PORT_BACK])
    store(db, [reading(0), reading(0, after_s=0.3), HEALTH, PORT_BACK, reading(0, after_s=500), reading(0, "n2")])
    assert query(db, "SELECT node, time FROM readings") == [
        ("n1", "2026-05-04T12:00:00.000Z"),
        ("n1", "2026-05-04T12:08:20.000Z"),
        ("n2", "2026-05-04T12:00:00.000Z"),
    ]
    assert query(db, "SELECT event, node FROM events") == [("health", "n1"), ("port-back", None)]
    assert query(db, "SELECT node, battery_v, missing FROM health") == [("n1", 3.6, 2)]


def test_values_keep_the_unit_that_they_were_decoded_in(db):
    store(db, [reading(0), reading(1, payload="00")], {"n1": sensor(scale=[0.01, 1], units=["°C", ""])})
    store(db, [reading(2)], {"n1": sensor(scale=[10, 1], units=["m°C", ""])})
    assert query(db, "SELECT reading, field, value, unit FROM measurements") == [
        (1, "temperature", 23.45, "°C"),
        (1, "count", 1, None),
        (3, "temperature", 23450, "m°C"),
        (3, "count", 1, None),
    ]
    [(payload, error)] = query(db, "SELECT payload, error FROM readings WHERE error IS NOT NULL")
    assert payload == b"\0" and "has 1 byte" in error


def test_ids_and_fields_stay_text(db, run):
    fields = [*(name for name in AWKWARD if name.isprintable()), "time", "error"]
    own = sensor(fields, f"<{len(fields)}B", units=fields)
    payload, values = bytes(range(len(fields))).hex(), {field: index for index, field in enumerate(fields)}
    readings = [reading(seq, node, payload) for seq, node in enumerate(AWKWARD)]
    store(db, readings, dict.fromkeys(AWKWARD, own))

    assert query(db, "SELECT node, field, value, unit FROM measurements") == [
        (node, field, value, field) for node in AWKWARD for field, value in values.items()
    ]
    for each in readings:
        assert parsed(run("readings", db, "--node", each["node"]).stdout) == [each | {"values": values}]
    table = run("readings", db, "--csv").stdout
    headings, *rows = csv.reader(io.StringIO(table))
    assert len(set(headings)) == len(headings) == 5 + len(fields) + 1 and len(rows) == len(AWKWARD)
    assert "\x1b" not in table and not [cell for row in (headings, *rows) for cell in row if cell[:1] in set("=+-@")]


def test_a_reader_does_not_hold_up_the_writer_and_another_writer_only_delays_it(db):
    with Delivery(db.parent, Database(db, {})) as run:
        run.add(reading(0))
        run.await_cursor("db")
        with closing(sqlite3.connect(db, isolation_level=None)) as other:
            other.execute("BEGIN")
            other.execute("SELECT * FROM readings").fetchall()
            run.add(reading(1))
            run.await_cursor("db")
            assert not run.events
            other.execute("COMMIT")
            other.execute("BEGIN IMMEDIATE")
            run.add(reading(2))
            assert "locked" in run.await_event("output-lost")["cause"]
        run.await_event("output-back")
    assert query(db, "SELECT seq FROM readings") == [(0,), (1,), (2,)]


def test_a_database_that_is_moved_away_is_whole_and_a_new_one_takes_its_place(db):
    with Delivery(db.parent, Database(db, {})) as run:
        run.add(reading(0))
        run.await_cursor("db")
        with closing(sqlite3.connect(db, isolation_level=None)) as reader:
            reader.execute("BEGIN")
            reader.execute("SELECT * FROM readings").fetchall()
            run.add(reading(1))
            run.await_cursor("db")
            moved = db.rename(db.with_name("old.db"))
            run.add(reading(2))
            assert "while a program is reading it" in run.await_event("output-lost")["cause"]
        run.await_cursor("db")
    assert any("a new one is begun" in event.get("cause", "") for event in run.events)
    assert query(moved, "SELECT seq FROM readings") == [(0,), (1,)]
    assert query(db, "SELECT seq FROM readings") == [(2,)]


def test_a_first_database_gets_the_readings_that_still_wait_to_be_printed(db):
    with Delivery(db.parent, EventsFile(db.with_name("events.jsonl"))) as run:
        run.journal.add_cursor("stdout", None)
        run.add(reading(0), {"event": "port-back", "time": reading(0)["time"]})
        run.await_cursor("events")
    store(db, [reading(1)])
    assert query(db, "SELECT seq FROM readings") == [(0,), (1,)]


def test_an_id_that_looks_like_a_login_can_be_asked_for(db, run):
    store(db, [reading(0, "mqtt:gw@barn")])
    assert json.loads(run("readings", db, "--node", "mqtt:gw@barn").stdout) == reading(0, "mqtt:gw@barn")


@pytest.mark.parametrize(
    ("flags", "numbers"),
    [
        ([], range(9)),
        (["--node", "n0", "--node", "n2", "--node", "n0"], [0, 2, 3, 5, 6, 8]),
        (["--since", "2026-05-04T12:01"], range(3, 9)),
        (["--since", "2026-05-04", "--until", "2026-05-04T14:02+02:00", "--node", "n1"], [1, 4]),
        (["--until", "2026-05-04T12:00:00.000Z"], []),
    ],
)
def test_readings_replays_any_span_in_the_order_of_sampling(db, run, monkeypatch, flags, numbers):
    monkeypatch.setattr(replay, "_PAGE", 2)  # so that a page ends among readings of one time
    readings = [reading(seq, f"n{seq % 3}", after_s=seq // 3 * 60) for seq in range(9)]
    store(db, readings[6:] + readings[:6])
    before = db.read_bytes()
    assert run("readings", db, *flags).stdout == "".join(json.dumps(readings[seq]) + "\n" for seq in numbers)
    assert json.loads(run("readings", db, *flags, "--json").stdout) == [readings[seq] for seq in numbers]
    assert db.read_bytes() == before


@pytest.mark.parametrize(("condition", "index"), [("", "by_time"), ("node = :node AND", "by_node")])
def test_a_page_of_readings_takes_an_index_and_no_sort(db, condition, index):
    store(db, [reading(0)])
    text = replay._PAGE_QUERY.format(condition)
    with closing(sqlite3.connect(db)) as database:
        [step] = database.execute(f"EXPLAIN QUERY PLAN {text}", dict.fromkeys(re.findall(r":(\w+)", text), 1))
    assert f"USING INDEX readings_{index}" in step[-1] and "time_s>" in step[-1]


@pytest.mark.parametrize("command", [["readings"], ["monitor", "nowhere", "--db"]], ids=" ".join)
@pytest.mark.parametrize(
    ("script", "words"),
    [
        (None, "is not a database that `motelife monitor --db` has written"),
        ("CREATE TABLE readings (mine)", "is not a database that `motelife monitor --db` has written"),
        (f"PRAGMA application_id = {schema.APPLICATION_ID}; PRAGMA user_version = 2", "newer motelife"),
    ],
)
def test_another_file_is_refused_and_left_as_it_was(db, run, command, script, words):
    if script:
        with closing(sqlite3.connect(db)) as database:
            database.executescript(script)
    else:
        db.write_text("node,seq\n" * 50)
    before = db.read_bytes()
    assert_refused(run(*command, db), 2, words)
    assert db.read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["readings", "absent.db"], "there is no such file"),
        (["readings", "."], "it is not a file"),
        (["readings", "absent.db", "--since", "yesterday"], "--since takes a date or a time"),
        (["readings", "absent.db", "--since", "2026-05-05", "--until", "2026-05-04"], "is before --since"),
        (["monitor", "nowhere", "--db", "no/absent.db"], "there is no folder"),
        (["monitor", "nowhere", "--db", "absent.db", "--events", "./absent.db"], "the same file"),
        (["monitor", "nowhere", "--site", "absent.toml"], "absent.toml"),
    ],
)
def test_bad_usage_is_explained(run, tmp_path, arguments, words):
    assert_refused(run(*arguments), 2, words)
    assert not list(tmp_path.iterdir())


def test_a_node_with_no_readings_is_named(db, run):
    store(db, [reading(0)])
    assert 'no readings of node "N1"' in run("readings", db, "--node", "N1").stderr


def test_the_manual_has_every_column_and_its_queries_run(db):
    store(db, [reading(0), HEALTH], {"n1": sensor()})
    page = (Path(__file__).parents[2] / "docs/gateway.md").read_text(encoding="utf-8")
    for (name,) in query(db, "SELECT name FROM sqlite_master WHERE type IN ('table', 'view')"):
        [documented] = re.findall(rf"^\| `{name}`(?:, a view)? \| (.*?) \|", page, re.MULTILINE)
        assert re.findall(r"`(\w+)`", documented) == [row[1] for row in query(db, f"PRAGMA table_info({name})")]
    queries = re.findall(r"^```sql\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    assert queries and all(query(db, text) for text in queries)
