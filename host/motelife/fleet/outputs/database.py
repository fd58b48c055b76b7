"""`--db`: an SQLite file that others can read while it is written."""

import hashlib
import json
import os
import sqlite3
from contextlib import closing
from datetime import datetime
from pathlib import Path

from motelife.errors import InputError
from motelife.files.output import require_writable
from motelife.fleet.gateway.journal import READING, Message, may_pass
from motelife.fleet.monitor.arrivals import SAME_READING_S
from motelife.fleet.outputs import schema
from motelife.fleet.outputs.courier import BATCH, IDLE_S, DeliveryError, Output
from motelife.fleet.outputs.feed import Feed
from motelife.fleet.outputs.values import Decoders, reading_of

_LOCKED_S = 1.0  # for another writer, before that counts as a failure
_GATHER_S = 0.2  # between commits, each of which wears the disk
_MOST_LOG_BYTES = 16_000_000  # the write-ahead log is cut back to this, once a long query has let it grow

# A replaced board counts its boots and readings afresh, and two copies of one reading differ a little in their time.
_ADD_READING = f"""
    INSERT INTO readings SELECT NULL, :time, :time_s, :node, :boots, :seq, :payload, :sensor, :decoded, :error
    WHERE NOT EXISTS (
        SELECT 1 FROM readings INDEXED BY readings_by_node
        WHERE node = :node AND time_s BETWEEN :time_s - {SAME_READING_S} AND :time_s + {SAME_READING_S}
        AND boots = :boots AND seq = :seq AND payload = :payload
    )
"""
_ADD_EVENT = """
    INSERT INTO events SELECT NULL, :time, :time_s, :node, :event, :details
    WHERE NOT EXISTS (SELECT 1 FROM events WHERE node IS :node AND time_s = :time_s AND details = :details)
"""


class Database(Output):
    """A message may come twice, as after a crash, and is stored once."""

    name = "db"

    def __init__(self, path: Path, decoders: Decoders) -> None:
        _require_usable(path)
        self._path, self._decoders = path, decoders
        self._database: sqlite3.Connection | None = None
        self._inode = 0
        units = {node: [(field, each.unit_of(field)) for field in each.fields] for node, each in decoders.items()}
        self._sensor_ids = {node: _id_of(own) for node, own in units.items()}
        self._units = {self._sensor_ids[node]: own for node, own in units.items()}

    def deliver(self, feed: Feed) -> bool:
        try:
            database = self._open()
            if not (messages := feed.take(BATCH)):
                feed.wait(IDLE_S)
                return False
            readings = [self._reading_row(message) for message in messages if message.kind == READING]
            events = [_event_row(message) for message in messages if message.kind != READING]
            with database:
                database.executemany(_ADD_READING, readings)
                database.executemany(_ADD_EVENT, events)
        except (OSError, sqlite3.Error) as error:
            self.close(feed)
            raise DeliveryError(f"Cannot write {self._path}: {error}.") from None
        except InputError as error:  # another file has taken its place
            self.close(feed)
            raise DeliveryError(str(error)) from None
        feed.confirm(messages[-1].row)
        if len(messages) < BATCH and not feed.is_ending:
            feed.closed.wait(_GATHER_S)
        return True

    def close(self, feed: Feed) -> None:
        if self._database:
            self._database.close()
            self._database = None

    def _open(self) -> sqlite3.Connection:
        if self._database and not (self._path.exists() and self._path.stat().st_ino == self._inode):
            # Its log stays under the old name, so the file must get what that holds.
            if self._database.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]:
                raise DeliveryError(f"{self._path} was moved, and cannot be completed while a program is reading it.")
            self._database.close()
            self._database = None
            raise DeliveryError(
                f"{self._path} was moved or deleted, so a new one is begun. "
                "If it went to another disk, it may lack its last readings. Stop monitor before you move it."
            )
        if not self._database:
            self._database = database = sqlite3.connect(self._path.absolute(), timeout=_LOCKED_S)
            has_tables = schema.has_tables(database, self._path)
            database.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;"
                f"PRAGMA journal_size_limit = {_MOST_LOG_BYTES};" + schema.TABLES * (not has_tables)
            )
            with database:
                rows = [(sensor, *unit) for sensor, units in self._units.items() for unit in units]
                database.executemany("INSERT OR IGNORE INTO fields VALUES (?, ?, ?)", rows)
            self._inode = self._path.stat().st_ino
        return self._database

    def _reading_row(self, message: Message) -> dict[str, object]:
        reading = reading_of(message, self._decoders)
        values = reading.get("values")
        return reading | {
            "time_s": datetime.fromisoformat(reading["time"]).timestamp(),
            "payload": bytes.fromhex(reading["payload"]),
            "sensor": self._sensor_ids.get(reading["node"]),
            "decoded": None if values is None else json.dumps(values, ensure_ascii=False),
            "error": reading.get("error"),
        }


def _event_row(message: Message) -> dict[str, object]:
    event = json.loads(message.text)
    time_s = datetime.fromisoformat(event["time"]).timestamp()
    row = {"time": event["time"], "time_s": time_s, "node": event.get("node"), "event": message.kind}
    return row | {"details": message.text}


def _id_of(units: list[tuple[str, str | None]]) -> int:
    """A digest, so that a change of fields or units leaves the older readings with theirs."""
    return int.from_bytes(hashlib.sha256(json.dumps(units).encode()).digest()[:6])


def _require_usable(path: Path) -> None:
    """Refuses at the start what waiting would not mend. It leaves the file as it is."""
    require_writable(path)
    if not path.exists():
        return
    if not path.is_file() or not os.access(path, os.R_OK | os.W_OK):
        raise InputError(f"Cannot write {path}: it is not an ordinary file that this user may change.")
    try:
        with closing(sqlite3.connect(path.absolute(), timeout=_LOCKED_S)) as database:
            schema.has_tables(database, path)
    except sqlite3.Error as error:
        if not may_pass(error):
            raise InputError(f"Cannot write {path}: {error}.") from None
