"""The sandbox's state: one SQLite file, which a test or a command may open while the server runs."""

import json
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any


class State:
    def __init__(self, file: Path) -> None:
        self._lock = threading.RLock()
        self._db = sqlite3.connect(file, timeout=60, isolation_level=None, check_same_thread=False)
        self._db.row_factory = sqlite3.Row
        self.define(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF;"
            "CREATE TABLE IF NOT EXISTS notes (name TEXT PRIMARY KEY, value TEXT NOT NULL);"
        )

    def define(self, schema: str) -> None:
        """Run statements that create tables."""
        with self._lock:
            self._db.executescript(schema)

    def run(self, query: str, *params: Any) -> list[sqlite3.Row]:
        with self._lock:
            return self._db.execute(query, params).fetchall()

    def run_many(self, query: str, rows: Sequence[Sequence[Any]]) -> None:
        with self.transaction():
            self._db.executemany(query, rows)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Run a block as one transaction, with other threads and processes locked out. It may be nested."""
        with self._lock:
            if self._db.in_transaction:
                yield
                return
            self._db.execute("BEGIN IMMEDIATE")
            with self._db:
                yield

    def recall(self, name: str, default: Any = None) -> Any:
        """Return the value that `remember` stored under this name, or the default."""
        rows = self.run("SELECT value FROM notes WHERE name = ?", name)
        return json.loads(rows[0]["value"]) if rows else default

    def remember(self, name: str, value: Any) -> None:
        """Store a JSON value under a name."""
        self.run("INSERT OR REPLACE INTO notes VALUES (?, ?)", name, json.dumps(value))

    def close(self) -> None:
        with self._lock:
            self._db.close()
