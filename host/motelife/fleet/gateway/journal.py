"""Records on their way from the sink to `monitor`, and messages on their way from there to its outputs, kept on disk.

Replies over the air share the sink's queue with readings, so every command that uses the sink must take readings too.
Each is stored here before the sink may forget it. `monitor` turns the records into messages in the outbox, where each
of its outputs has a cursor. A message is removed once all the cursors have passed it.
"""

import errno
import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from motelife.errors import MotelifeError
from motelife_protocol.control.records import address_of

MAX_RECORDS = 1_000_000  # beyond these the oldest go, and `monitor` reports the gap
MAX_MESSAGES = 1_000_000  # the same for the outbox, and `monitor` reports how many each output has missed
BATCH = 2000
READING = "reading"  # a message's kind. Any other is that of an event.
_MOST_PRUNED = 5 * BATCH  # in one transaction, which should be short
# The tables are queues, so a large cache would only fill with pages that are never read again.
_SETTINGS = "PRAGMA journal_mode = WAL; PRAGMA fullfsync = ON; PRAGMA cache_size = 64;"
_FORMAT = 2
# Format 1 had the first three tables, so making those that are missing migrates it.
_TABLES = f"""
    BEGIN IMMEDIATE;
    CREATE TABLE IF NOT EXISTS records (
        row INTEGER PRIMARY KEY AUTOINCREMENT, origin, boots, seq, time_s, age_s, payload, is_report
    );
    CREATE TABLE IF NOT EXISTS names (address INTEGER PRIMARY KEY, name);
    CREATE TABLE IF NOT EXISTS state (key TEXT PRIMARY KEY, value);
    CREATE TABLE IF NOT EXISTS outbox (row INTEGER PRIMARY KEY AUTOINCREMENT, kind, text);
    CREATE TABLE IF NOT EXISTS cursors (output TEXT PRIMARY KEY, row);
    PRAGMA user_version = {_FORMAT};
    COMMIT;
"""
_LAST_MESSAGE = "coalesce((SELECT seq FROM sqlite_sequence WHERE name = 'outbox'), 0)"


class JournalError(MotelifeError):
    """The journal cannot be read or written."""


class DiskFullError(JournalError):
    """A write found no room, or failed in another way that may pass."""


class Entry(NamedTuple):
    origin: int
    boots: int
    seq: int
    time_s: float  # of its sampling, since 1970
    age_s: float  # when it left the sink
    payload: bytes
    is_report: bool


class Message(NamedTuple):
    row: int  # consecutive, and never used again
    kind: str
    text: str  # the reading or the event, as JSON


class Journal:
    """One for each sink. Several programs and threads may have it open at once, each with a `Journal` of its own."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._explained():
            path.parent.mkdir(parents=True, exist_ok=True)
            if not path.exists():  # closing a second descriptor would drop the locks of this process's connections
                path.touch(mode=0o600)
            self._database = sqlite3.connect(path, timeout=30)
            version = self._database.execute("PRAGMA user_version").fetchone()[0]
            if version > _FORMAT:
                raise MotelifeError(f"{path} was written by a newer motelife. Upgrade motelife.")
            self._database.executescript(_SETTINGS)
            if version < _FORMAT:
                self._database.executescript(_TABLES)

    def close(self) -> None:
        self._database.close()

    def append(self, entries: Sequence[Entry], state: Mapping[str, Any]) -> None:
        with self._writing(synced=True) as database:
            database.executemany("INSERT INTO records VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", entries)
            database.execute("DELETE FROM records WHERE row <= last_insert_rowid() - ?", (MAX_RECORDS,))
            self._save(state)

    def unread(self) -> list[tuple[int, Entry]]:
        """The oldest entries, each with its row."""
        return [(row[0], Entry(*row[1:])) for row in self._read("SELECT * FROM records ORDER BY row LIMIT ?", BATCH)]

    def mark_read(self, last_row: int, state: Mapping[str, Any], messages: Iterable[Mapping[str, Any]] = ()) -> None:
        """Replaces the entries up to this row with the readings and events that came of them."""
        rows = [(message.get("event", READING), json.dumps(message)) for message in messages]
        with self._writing(synced=False) as database:
            database.execute("DELETE FROM records WHERE row <= ?", (last_row,))
            database.executemany("INSERT INTO outbox VALUES (NULL, ?, ?)", rows)
            self._prune()
            self._save(state)

    def save(self, state: Mapping[str, Any]) -> None:
        with self._writing(synced=True):
            self._save(state)

    def state(self) -> dict[str, Any]:
        """What has been saved. `append` and `mark_read` save in their own transaction, so a crash parts nothing."""
        return {key: json.loads(value) for key, value in self._read("SELECT * FROM state")}

    def add_names(self, names: Iterable[str]) -> None:
        known = self.names()
        if new := [(address_of(name), name) for name in names if known.get(address_of(name)) != name]:
            with self._writing(synced=True) as database:
                database.executemany("REPLACE INTO names VALUES (?, ?)", new)

    def names(self) -> dict[int, str]:
        """The id of every node that has been in this sink's network, by address."""
        return dict(self._read("SELECT * FROM names"))

    def messages(self, after_row: int, most: int) -> list[Message]:
        rows = self._read("SELECT * FROM outbox WHERE row > ? ORDER BY row LIMIT ?", after_row, most)
        return [Message(*row) for row in rows]

    def last_message_row(self) -> int:
        return int(self._read(f"SELECT {_LAST_MESSAGE}")[0][0])

    def count_readings(self, after_row: int) -> int:
        """Of those in the outbox."""
        return int(self._read("SELECT count(*) FROM outbox WHERE row > ? AND kind = ?", after_row, READING)[0][0])

    def cursors(self) -> dict[str, int]:
        """By output, the row of the last message that it has had."""
        return dict(self._read("SELECT * FROM cursors"))

    def add_cursor(self, output: str, level_with: str | None) -> None:
        """A new output starts level with that one, or else with the one that is furthest on."""
        rows = f"(SELECT row FROM cursors WHERE output = ?), (SELECT max(row) FROM cursors), {_LAST_MESSAGE}"
        with self._writing(synced=False) as database:
            database.execute(f"INSERT OR IGNORE INTO cursors VALUES (?, coalesce({rows}))", (output, level_with))

    def move_cursor(self, output: str, row: int) -> None:
        with self._writing(synced=False) as database:
            database.execute("UPDATE cursors SET row = ? WHERE output = ?", (row, output))
            self._prune()

    def drop_cursor(self, output: str) -> None:
        with self._writing(synced=False) as database:
            database.execute("DELETE FROM cursors WHERE output = ?", (output,))

    def _prune(self) -> None:
        passed = f"max(coalesce((SELECT min(row) FROM cursors), {_LAST_MESSAGE}), {_LAST_MESSAGE} - ?)"
        self._database.execute(
            f"DELETE FROM outbox WHERE row <= min({passed}, (SELECT min(row) FROM outbox) + ?)",
            (MAX_MESSAGES, _MOST_PRUNED),
        )

    def _save(self, state: Mapping[str, Any]) -> None:
        rows = ((key, json.dumps(value)) for key, value in state.items())
        self._database.executemany("REPLACE INTO state VALUES (?, ?)", rows)

    def _read(self, query: str, *values: object) -> list[Any]:
        with self._explained():
            return self._database.execute(query, values).fetchall()

    @contextmanager
    def _writing(self, synced: bool) -> Iterator[sqlite3.Connection]:
        """A power cut may undo a transaction that is not synced. That suits work that can be done again."""
        with self._explained():
            self._database.execute(f"PRAGMA synchronous = {'FULL' if synced else 'NORMAL'}")
            with self._database as database:
                yield database

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            raise (DiskFullError if may_pass(error) else JournalError)(
                f"Cannot keep the sink's readings in {self.path}: {error}. "
                "Mend that, or point XDG_STATE_HOME at another folder. The sink holds its readings meanwhile."
            ) from None


def may_pass(error: OSError | sqlite3.Error) -> bool:
    """Whether a file is only short of room, or locked. SQLite takes a quota or a size limit for an I/O error."""
    if isinstance(error, OSError):
        return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_BUSY)
