"""Pushes payments and messages to our gateway, and retries each until it is acknowledged."""

import re
import sqlite3

from fbsflow.sandbox.core import Core

PAYMENTS = "/oir/payments"
MESSAGES = "/beskedfordeler"
TARGET = "oir_push"
TABLES = """
CREATE TABLE IF NOT EXISTS oir_pushes (id INTEGER PRIMARY KEY, agency, path, body BLOB, done INT DEFAULT 0);
CREATE INDEX IF NOT EXISTS oir_pushes_waiting ON oir_pushes (id) WHERE NOT done;
"""
_ACKNOWLEDGED = {PAYMENTS: re.compile(b"RegistreringAccept>"), MESSAGES: re.compile(b"StatusKode>20<")}


class Pushes:
    def __init__(self, sandbox: Core) -> None:
        self._sandbox = sandbox
        self._state = sandbox.state

    def add(self, agency: str, path: str, body: bytes) -> None:
        self._state.run("INSERT INTO oir_pushes (agency, path, body) VALUES (?, ?, ?)", agency, path, body)

    def waiting(self) -> list[sqlite3.Row]:
        return self._state.run("SELECT * FROM oir_pushes WHERE NOT done ORDER BY id")

    def repeat_all(self, agency: str) -> None:
        """Queue every earlier push again, as the other side would when asked after a restore."""
        self._state.run("UPDATE oir_pushes SET done = 0 WHERE agency = ?", agency)

    def deliver_all(self) -> None:
        """Push all that waits, in order. One that fails blocks those behind it, as in Beskedfordeler."""
        for push in self.waiting():
            if not self.deliver(push):
                return

    def deliver(self, push: sqlite3.Row) -> bool:
        media_type = "application/xml" if push["path"] == MESSAGES else "text/xml"
        status, body = self._sandbox.push(push["path"], push["body"], media_type) or (0, b"")
        acknowledged = status == 200 and bool(_ACKNOWLEDGED[push["path"]].search(body))
        if acknowledged and not self._sandbox.troubles.take(TARGET, push["agency"]):
            self._state.run("UPDATE oir_pushes SET done = 1 WHERE id = ?", push["id"])
        return acknowledged
