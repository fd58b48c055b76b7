"""The database's tables, which docs/gateway.md describes, and how a file is known to have them."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from motelife.errors import InputError

VERSION = 1
APPLICATION_ID = int.from_bytes(b"mote")
TABLES = f"""
    BEGIN IMMEDIATE;
    CREATE TABLE IF NOT EXISTS readings (
        id INTEGER PRIMARY KEY,
        time TEXT NOT NULL,
        time_s REAL NOT NULL,
        node TEXT NOT NULL,
        boots INTEGER NOT NULL,
        seq INTEGER NOT NULL,
        payload BLOB NOT NULL,
        sensor INTEGER,
        decoded TEXT,
        error TEXT
    );
    CREATE INDEX IF NOT EXISTS readings_by_time ON readings (time_s);
    CREATE INDEX IF NOT EXISTS readings_by_node ON readings (node, time_s);
    CREATE TABLE IF NOT EXISTS fields (sensor INTEGER NOT NULL, field TEXT NOT NULL, unit TEXT, UNIQUE (sensor, field));
    CREATE TABLE IF NOT EXISTS events (
        id INTEGER PRIMARY KEY,
        time TEXT NOT NULL,
        time_s REAL NOT NULL,
        node TEXT,
        event TEXT NOT NULL,
        details TEXT NOT NULL
    );
    CREATE INDEX IF NOT EXISTS events_by_time ON events (time_s);
    CREATE INDEX IF NOT EXISTS events_by_node ON events (node, time_s);
    CREATE VIEW IF NOT EXISTS measurements AS
        SELECT readings.id AS reading, time, time_s, node, item.key AS field, item.value AS value, unit
        FROM readings CROSS JOIN json_each(decoded) AS item
        LEFT JOIN fields ON fields.sensor = readings.sensor AND fields.field = item.key;
    CREATE VIEW IF NOT EXISTS health AS
        SELECT time, time_s, node,
            json_extract(details, '$.battery_v') AS battery_v,
            json_extract(details, '$.battery_used_mah') AS battery_used_mah,
            json_extract(details, '$.parent') AS parent,
            json_extract(details, '$.level_dbm') AS level_dbm,
            json_extract(details, '$.queued') AS queued,
            json_extract(details, '$.missing') AS missing,
            details
        FROM events WHERE event = 'health';
    PRAGMA application_id = {APPLICATION_ID};
    PRAGMA user_version = {VERSION};
    COMMIT;
"""


def has_tables(database: sqlite3.Connection, path: Path) -> bool:
    """False for an empty file. One that is another program's, or a newer motelife's, is refused."""
    with _refusing_other_files(path):
        application, version, tables = database.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
        ).fetchone()
    if not (application or version or tables):
        return False
    if application != APPLICATION_ID:
        raise _foreign(path)
    if version > VERSION:
        raise InputError(
            f"{path} was written by a newer motelife: its version is {version}, and this one knows up to {VERSION}. "
            "Upgrade motelife."
        )
    return True


@contextmanager
def _refusing_other_files(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_NOTADB:
            raise _foreign(path) from None
        raise


def _foreign(path: Path) -> InputError:
    return InputError(f"{path} is not a database that `motelife monitor --db` has written. Name another file.")
