"""A gateway with every output, against served nodes and a real broker, through each failure in turn."""

import json
import sqlite3

from tests.command import motelife
from tests.gateway.bench import assert_none_skipped_or_repeated, numbers, parsed, query
from tests.gateway.mosquitto import wait_for
from tests.gateway.served import FAR, FIELD, LEVELS, MISFIT_EVERY, NEAR


def test_a_dead_broker_a_killed_monitor_and_a_full_disk_lose_no_reading(served, monitor, broker, subscribe, tmp_path):
    db, events_file, printed_file = (tmp_path / name for name in ("site.db", "events.jsonl", "printed.jsonl"))

    def start():
        with printed_file.open("a") as printed:
            flags = "--site", served.plan, "--db", db, "--mqtt", broker.url, "--events", events_file
            return monitor(*flags, stdout=printed)

    def stored():
        try:
            return query(db, "SELECT count(*) FROM readings")[0][0]
        except sqlite3.OperationalError:  # it is not there yet
            return 0

    def await_more():
        target = stored() + 20
        gateway.wait_for(lambda: stored() >= target)

    broker.start()
    first, gateway = subscribe(), start()
    gateway.wait_for(lambda: numbers(first.under("reading")).keys() == {NEAR, FAR})

    broker.kill()
    gateway.await_line("MQTT broker")
    await_more()

    gateway.kill()
    gateway = start()
    await_more()

    gateway.limit_files(1)
    gateway.await_line("Cannot keep the sink's readings")
    # The port is free meanwhile, and `status` runs for several of the monitor's tries.
    assert motelife("status", "--via", served.port).returncode == 0
    gateway.limit_files(None)
    gateway.await_line("The journal can be written again")
    await_more()

    broker.start()
    second = subscribe()
    gateway.await_line("Delivery to the MQTT broker has resumed")
    await_more()
    gateway.stop()

    kept = parsed(motelife("readings", db).stdout)
    kept.sort(key=lambda each: each["seq"])
    assert_none_skipped_or_repeated(kept)
    assert {node: own[0] for node, own in numbers(kept).items()} == {NEAR: 0, FAR: 0}
    for each in kept:
        if each["seq"] % MISFIT_EVERY:
            assert each["values"] == {FIELD: 23.45, "count": each["seq"]}
        else:
            assert (each["payload"], each["values"]) == (b"?".hex(), None) and "1 byte" in each["error"]
    assert query(db, "SELECT DISTINCT value, unit FROM measurements WHERE field = ?", FIELD) == [(23.45, "°C")]

    second.publish("test/end", "0")
    wait_for(lambda: second.under("end"))
    published = [message for message in first.messages + second.messages if message.topic.endswith("/reading")]
    assert {(message.topic, message.payload.decode()) for message in published} == {
        (f"motelife/{LEVELS[each['node']]}/reading", json.dumps(each)) for each in kept
    }
    assert set(printed_file.read_text().splitlines()) == set(map(json.dumps, kept))

    assert len(gateway.lines_with("Cannot keep the sink's readings")) == 1
    logged = [event["event"] for event in parsed(events_file.read_text())]
    assert "gap" not in logged and logged.index("journal-lost") < logged.index("journal-back")
    assert query(db, "SELECT count(*) FROM events WHERE event = 'journal-lost'") == [(1,)]
