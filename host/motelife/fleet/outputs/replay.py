"""Reads a database's readings back, without changing the file."""

import heapq
import json
import sqlite3
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from motelife.errors import InputError
from motelife.fleet.outputs import schema
from motelife.fleet.outputs.values import Reading

_PAGE = 500  # each is a query of its own, so that a slow reader does not keep the writer's log from being emptied
_PAGE_QUERY = """
    SELECT time_s, id, node, boots, seq, time, payload, decoded, error FROM readings
    WHERE {} time_s >= :time_s AND time_s < :until_s AND (time_s > :time_s OR id > :id) AND id <= :last_id
    ORDER BY time_s, id LIMIT :most
"""


class Replay:
    """Of the readings that the file held when it was opened."""

    def __init__(self, path: Path) -> None:
        self._path = path
        if not path.is_file():
            raise InputError(f"Cannot read {path}: {'it is not a file' if path.exists() else 'there is no such file'}.")
        with self._explained():
            try:
                self._open("mode=ro")
            except sqlite3.OperationalError as error:
                # In a folder that it may not write to, SQLite cannot make its log. With no log, no one is writing.
                is_refused = error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY)
                if not is_refused or Path(f"{path.resolve()}-wal").exists():
                    raise
                self._open("immutable=1")

    def close(self) -> None:
        self._database.close()

    def has_node(self, node: str) -> bool:
        with self._explained():
            return bool(self._database.execute("SELECT 1 FROM readings WHERE node = ? LIMIT 1", (node,)).fetchall())

    def readings(self, nodes: Collection[str], since_s: float, until_s: float) -> Iterator[Reading]:
        """In the order of their sampling. No nodes means all."""
        for row in heapq.merge(*(self._rows(node, since_s, until_s) for node in set(nodes) or [None])):
            _, _, node, boots, seq, time, payload, decoded, error = row
            reading = {"node": node, "boots": boots, "seq": seq, "time": time, "payload": payload.hex()}
            if error is not None:
                reading |= {"values": None, "error": error}
            elif decoded is not None:
                reading["values"] = json.loads(decoded)
            yield reading

    def _open(self, mode: str) -> None:
        self._database = database = sqlite3.connect(f"{self._path.absolute().as_uri()}?{mode}", uri=True, timeout=30)
        if not schema.has_tables(database, self._path):
            raise InputError(f"{self._path} is empty. `motelife monitor --db` writes such a database.")
        self._last_id = database.execute("SELECT max(id) FROM readings").fetchone()[0]
        self.fields = list(dict.fromkeys(row[0] for row in database.execute("SELECT field FROM fields ORDER BY rowid")))

    def _rows(self, node: str | None, since_s: float, until_s: float) -> Iterator[tuple[Any, ...]]:
        query = _PAGE_QUERY.format("" if node is None else "node = :node AND")
        place = {"node": node, "time_s": since_s, "id": 0, "until_s": until_s, "last_id": self._last_id, "most": _PAGE}
        while True:
            with self._explained():
                rows = self._database.execute(query, place).fetchall()
            yield from rows
            if len(rows) < _PAGE:
                return
            place["time_s"], place["id"] = rows[-1][:2]

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise InputError(f"Cannot read {self._path}: {error}.") from None
