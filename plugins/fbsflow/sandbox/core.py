"""What the sandbox's parts and servers share: its folder, keys, state, ports and agreements."""

import http.client
import sqlite3
import ssl
from contextlib import closing
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

from fbsflow import _free_ports
from fbsflow.sandbox.agreements import Agreements
from fbsflow.sandbox.keys import Keys
from fbsflow.sandbox.state import State
from fbsflow.sandbox.tokens import Tokens
from fbsflow.sandbox.troubles import Troubles

P = TypeVar("P")

_CALLS_KEPT = 50_000


@dataclass(frozen=True)
class Ports:
    soap: int
    sftp: int
    smtp: int


def free_ports(count: int) -> list[int]:
    ports: list[int] = []
    while len(ports) < count:
        ports.append(_free_ports.pick(avoid=ports))
    return ports


class Core:
    """The sandbox without its parts and servers."""

    ports: Ports

    def __init__(self, folder: Path, ports: Ports | None = None, host: str = "127.0.0.1") -> None:
        """Open the sandbox in a folder. Without `ports` it has those of last time, or else free ones."""
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.folder = folder
        self.host = host
        self.keys = Keys(folder / "keys")
        self.state = State(folder / "state.sqlite")
        self.state.define(
            "CREATE TABLE IF NOT EXISTS calls (service TEXT, element TEXT, agency TEXT, body BLOB)"
        )
        remembered = self.state.recall("ports")
        self._picked_ports = not ports and not remembered
        self._use(ports or Ports(*(remembered or free_ports(3))))
        self.agreements = Agreements(self.state)
        self.troubles = Troubles(self.state)
        self.tokens = Tokens(self.state)
        self.parts: list[Any] = []

    def _use(self, ports: Ports) -> None:
        self.ports = ports
        self.state.remember("ports", astuple(ports))

    @property
    def url(self) -> str:
        return f"https://127.0.0.1:{self.ports.soap}"

    def part(self, kind: type[P]) -> P:
        """Return the sandbox's part of this class."""
        return next(part for part in self.parts if isinstance(part, kind))

    def note_call(self, service: str, element: str, agency: str, body: bytes) -> None:
        self.state.run("INSERT INTO calls VALUES (?, ?, ?, ?)", service, element, agency, body)
        self.state.run("DELETE FROM calls WHERE rowid <= last_insert_rowid() - ?", _CALLS_KEPT)

    def calls(self, service: str) -> list[sqlite3.Row]:
        """List the latest calls that a service acted on, oldest first: `element`, `agency` and `body`."""
        return self.state.run("SELECT * FROM calls WHERE service = ? ORDER BY rowid", service)

    def push_to(self, gateway_url: str) -> None:
        """Set the URL of the gateway that `push` calls."""
        self.state.remember("gateway", gateway_url)

    def push(self, path: str, body: bytes, media_type: str = "text/xml") -> tuple[int, bytes] | None:
        """POST to our gateway as the platform. Return the status and body, or None without an answer."""
        gateway = urlsplit(self.state.recall("gateway", ""))
        if not gateway.netloc:
            return None
        context = self.keys.context(ssl.Purpose.SERVER_AUTH)
        with closing(http.client.HTTPSConnection(gateway.netloc, context=context, timeout=30)) as connection:
            try:
                connection.request("POST", path, body, {"Content-Type": f"{media_type}; charset=utf-8"})
                answer = connection.getresponse()
                return answer.status, answer.read()
            except (OSError, http.client.HTTPException):
                return None
