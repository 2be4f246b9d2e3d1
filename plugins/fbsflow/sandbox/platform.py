"""The sandbox as a whole. Open the same folder in another process to look at it or to steer it."""

import http.client
import logging
import socket
import sqlite3
import ssl
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self, TypeVar
from urllib.parse import urlsplit

import psycopg

from fbsflow import config
from fbsflow.discovery import modules_of
from fbsflow.sandbox import parts
from fbsflow.sandbox.agreements import Agreements
from fbsflow.sandbox.keys import Keys
from fbsflow.sandbox.part import Part
from fbsflow.sandbox.soap_server import SoapServer
from fbsflow.sandbox.state import State
from fbsflow.sandbox.troubles import SOAP_KINDS, Troubles

log = logging.getLogger(__name__)
P = TypeVar("P", bound=Part)

_CALLS_KEPT = 50_000


@dataclass(frozen=True)
class Ports:
    soap: int
    sftp: int
    smtp: int


def free_ports(count: int) -> list[int]:
    with ExitStack() as probes:
        return [
            probes.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
            for _ in range(count)
        ]


class Sandbox:
    def __init__(self, folder: Path, ports: Ports | None = None, host: str = "127.0.0.1") -> None:
        """Without `ports` it has those of last time, or else free ones."""
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.folder = folder
        self.host = host
        self.keys = Keys(folder / "keys")
        self.state = State(folder / "state.sqlite")
        self.state.define(
            "CREATE TABLE IF NOT EXISTS calls (service TEXT, element TEXT, agency TEXT, body BLOB)"
        )
        self.ports = ports or Ports(*(self.state.recall("ports") or free_ports(3)))
        self.state.remember("ports", list(asdict(self.ports).values()))
        self.agreements = Agreements(self.state)
        self.troubles = Troubles(self.state)
        self.parts = [
            kind(self)
            for module in modules_of(parts)
            for kind in vars(module).values()
            if isinstance(kind, type)
            and issubclass(kind, Part)
            and kind.__module__.startswith(module.__name__)
        ]
        for part in self.parts:
            self.state.define(part.tables)

    @classmethod
    def at_home(cls, ports: Ports | None = None, host: str = "127.0.0.1") -> Self:
        """The one in `$FBSFLOW_HOME`."""
        return cls(config.home() / "sandbox", ports, host)

    @property
    def url(self) -> str:
        return f"https://127.0.0.1:{self.ports.soap}"

    def part(self, kind: type[P]) -> P:
        return next(part for part in self.parts if isinstance(part, kind))

    def enrol(self, library: psycopg.Connection[Any], agency: str) -> dict[str, dict[str, Any]]:
        """Have every part take on the agency, and give the settings that it needs, by section."""
        sections: dict[str, dict[str, Any]] = {}
        for part in self.parts:
            for section, values in part.enrol(library, agency).items():
                sections.setdefault(section, {}).update(values)
        return sections

    def trouble_kinds(self) -> dict[str, dict[str, str]]:
        """By target and kind, what the sandbox will do."""
        known = {service.name: SOAP_KINDS for part in self.parts for service in part.services()}
        for part in self.parts:
            for target, kinds in part.trouble_kinds.items():
                known[target] = known.get(target, {}) | kinds
        return known

    def note_call(self, service: str, element: str, agency: str, body: bytes) -> None:
        self.state.run("INSERT INTO calls VALUES (?, ?, ?, ?)", service, element, agency, body)
        self.state.run("DELETE FROM calls WHERE rowid <= last_insert_rowid() - ?", _CALLS_KEPT)

    def calls(self, service: str) -> list[sqlite3.Row]:
        """The latest calls that a service acted on, oldest first: `element`, `agency` and `body`."""
        return self.state.run("SELECT * FROM calls WHERE service = ? ORDER BY rowid", service)

    def push_to(self, gateway_url: str) -> None:
        self.state.remember("gateway", gateway_url)

    def push(self, path: str, body: bytes, media_type: str = "text/xml") -> tuple[int, bytes] | None:
        """POST to our gateway with the platform's certificate. None if it does not answer."""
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

    @contextmanager
    def serving(self, *, ticking: bool = True) -> Iterator[Self]:
        """Serve from threads of this process. Without `ticking`, the caller calls each `tick`."""
        with ExitStack() as stack:
            for part in self.parts:
                stack.enter_context(part.serving())
            server = stack.enter_context(SoapServer(self))
            threads = [threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True)]
            for part in self.parts if ticking else ():
                threads.append(threading.Thread(target=_tick, args=(part, server.stopping), daemon=True))
            for thread in threads:
                thread.start()
            try:
                yield self
            finally:
                server.stopping.set()
                server.shutdown()
                for thread in threads:
                    thread.join(5)


def _tick(part: Part, stopping: threading.Event) -> None:
    while not stopping.wait(0.25):
        try:
            part.tick()
        except Exception:
            log.exception("%s failed, and will be asked again", type(part).__name__)
            stopping.wait(2)
