"""The sandbox as a whole. Open the same folder in another process to look at it or to steer it."""

import errno
import logging
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import astuple
from pathlib import Path
from typing import Any, Self

import psycopg

from fbsflow import _free_ports, config
from fbsflow.discovery import modules_of
from fbsflow.errors import SetupError
from fbsflow.sandbox import parts, tokens
from fbsflow.sandbox.core import Core, P, Ports, free_ports
from fbsflow.sandbox.part import Part
from fbsflow.sandbox.soap_server import SoapServer
from fbsflow.sandbox.troubles import HTTP_KINDS, REST_KINDS, SOAP_KINDS

__all__ = ["P", "Ports", "Sandbox", "free_ports"]

log = logging.getLogger(__name__)


class Sandbox(Core):
    def __init__(self, folder: Path, ports: Ports | None = None, host: str = "127.0.0.1") -> None:
        super().__init__(folder, ports, host)
        self.parts: list[Part] = [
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
        """Open the sandbox in `$FBSFLOW_HOME`."""
        return cls(config.home() / "sandbox", ports, host)

    def enrol(self, library: psycopg.Connection[Any], agency: str) -> dict[str, dict[str, Any]]:
        """Register the agency with every part, and return the settings that it needs, by section."""
        sections: dict[str, dict[str, Any]] = {}
        for part in self.parts:
            for section, values in part.enrol(library, agency).items():
                sections.setdefault(section, {}).update(values)
        return sections

    def trouble_kinds(self) -> dict[str, dict[str, str]]:
        """Describe each failure that the sandbox can be told to have, by target and kind."""
        known = {service.name: SOAP_KINDS for part in self.parts for service in part.services()}
        known |= {route.service: REST_KINDS for part in self.parts for route in part.routes()}
        known |= dict.fromkeys(tokens.PATHS.values(), HTTP_KINDS)
        for part in self.parts:
            for target, kinds in part.trouble_kinds.items():
                known[target] = known.get(target, {}) | kinds
        return known

    @contextmanager
    def serving(self, *, ticking: bool = True) -> Iterator[Self]:
        """Serve from threads of this process. Without `ticking`, the caller calls each `tick`."""
        with ExitStack() as stack:
            server = self._listen(stack)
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

    def _listen(self, stack: ExitStack) -> SoapServer:
        """Start the servers. If a port that we picked has been taken since, pick new ones."""
        for _ in range(_free_ports.ATTEMPTS):
            try:
                with ExitStack() as attempt:
                    for part in self.parts:
                        attempt.enter_context(part.serving())
                    server = attempt.enter_context(SoapServer(self))
                    stack.push(attempt.pop_all())
                    return server
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
            # Airflow's connections point at ports that were given or remembered.
            if not self._picked_ports:
                break
            self._use(Ports(*free_ports(3)))
        ports = ", ".join(map(str, astuple(self.ports)))
        raise SetupError(f"One of the sandbox's ports ({ports}) is in use. Give others with --ports.")


def _tick(part: Part, stopping: threading.Event) -> None:
    while not stopping.wait(0.25):
        try:
            part.tick()
        except Exception:
            log.exception("%s failed, and will be asked again", type(part).__name__)
            stopping.wait(2)
