"""What the gateway's tests share: awkward names, a `monitor` in the background, and outputs with no sink."""

import json
import os
import resource
import sqlite3
import subprocess
import sys
import threading
from collections import defaultdict
from contextlib import closing

from motelife.fleet.gateway.journal import Journal
from motelife.fleet.monitor.health import iso_time
from motelife.fleet.outputs.dispatch import Dispatch
from motelife.model.sensors.sensor import Sensor
from motelife.model.sensors.table import SensorTable
from tests.gateway.mosquitto import DEADLINE_S, wait_for

START_S = 1_777_896_000  # 2026-05-04T12:00Z
AWKWARD = [
    "a/b",
    "#",
    "+",
    "a%2Fb",
    "a-2fb",
    "'); DROP TABLE readings; --",
    '"<b>é😀',
    "=1+1",
    "{{ 7*7 }}",
    "') }}{{ 7*7 }}{{ ('",
    "back\\",
    "line\nbreak\x1b[2J\x85\uffff",
    "items",
]


def sensor(fields=("temperature", "count"), layout="<hH", **more):
    return Sensor("probe", SensorTable(format=layout, fields=fields, **more))


def reading(seq, node="n1", payload="29090100", after_s=None):
    time = iso_time(START_S + (60 * seq if after_s is None else after_s))
    return {"node": node, "boots": 1, "seq": seq, "time": time, "payload": payload}


def query(path, text, *values):
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as database:
        return database.execute(text, values).fetchall()


def numbers(readings):
    by_node = defaultdict(list)
    for each in readings:
        by_node[each["node"]].append(each["seq"])
    return by_node


def assert_none_skipped_or_repeated(readings):
    assert readings
    for own in numbers(readings).values():
        assert own == list(range(own[0], own[-1] + 1))


def parsed(lines):
    return [json.loads(line) for line in lines.splitlines()]


class Delivery:
    """One run's outputs, fed through a journal's outbox."""

    def __init__(self, folder, *outputs):
        self.events = []
        self.journal = Journal(folder / "journal.sqlite")
        self.dispatch = Dispatch(outputs)
        self.dispatch.follow(self.journal)
        self.dispatch.start(self.events.append)

    def add(self, *messages):
        self.journal.mark_read(0, {}, messages)
        self.dispatch.wake()

    def await_cursor(self, output):
        def has_all():
            self.dispatch.raise_failure()
            return self.journal.cursors()[output] == self.journal.last_message_row()

        wait_for(has_all, lambda: self.events)

    def await_event(self, kind):
        return wait_for(lambda: [event for event in self.events if event["event"] == kind], lambda: self.events)[0]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.dispatch.drain(DEADLINE_S)
        self.dispatch.close()
        self.journal.close()
        self.dispatch.raise_failure()


class Background:
    """`motelife monitor`. Its standard error is a pipe, which no limit on files can stop."""

    def __init__(self, *arguments, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, environment=None):
        line = [sys.executable, "-m", "motelife", "monitor", *map(str, arguments)]
        self.child = subprocess.Popen(line, stdout=stdout, stderr=stderr, env=os.environ | (environment or {}))
        self.said = []
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def _listen(self):
        for line in self.child.stderr or ():
            self.said.append(line.decode().rstrip("\n"))

    def lines_with(self, words):
        return [line for line in self.said[:] if words in line]

    def wait_for(self, condition):
        def met():
            assert self.child.poll() is None, self.said
            return condition()

        return wait_for(met, lambda: self.said)

    def await_line(self, words):
        return self.wait_for(lambda: self.lines_with(words))[0]

    def limit_files(self, most_bytes):
        """Its writes beyond this offset of any file then fail, as on a full disk. None lifts the limit."""
        hard = resource.prlimit(self.child.pid, resource.RLIMIT_FSIZE)[1]
        resource.prlimit(self.child.pid, resource.RLIMIT_FSIZE, (hard if most_bytes is None else most_bytes, hard))

    def end(self):
        """Waits for its exit status."""
        status = self.child.wait(DEADLINE_S)
        self._listener.join(DEADLINE_S)
        return status

    def stop(self):
        self.child.terminate()
        assert self.end() == 0, self.said

    def kill(self):
        self.child.kill()
        self.end()
