"""The base class of the simulated systems behind the platform, and the services that they offer."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar

import psycopg
from lxml import etree

from fbsflow.sandbox.core import Core


class Fault(Exception):
    """Raise it in a service to answer with a ServiceplatformFault. What the call changed is undone."""

    def __init__(self, code: str, text: str) -> None:
        super().__init__(text)
        self.code = code


@dataclass(frozen=True)
class SoapService:
    name: str
    path: str
    schema: str
    """The XSD, below `include/contracts/`, that each request must be valid against."""
    answer: Callable[[str, etree._Element], etree._Element]
    """From the agency and the body's element to the answer's element. It runs in a transaction."""
    agency_without_context: Callable[[etree._Element], str | None] = lambda request: None
    """Who is calling, for a service that takes requests without an InvocationContext."""


@dataclass(frozen=True)
class RestCall:
    agency: str
    cvr: str
    query: Mapping[str, str]
    headers: Mapping[str, str]
    """By their names in lower case."""
    body: bytes


@dataclass(frozen=True)
class RestRoute:
    """One method and path of a REST service. A call needs a token, so `sandbox.tokens.grant` an agreement."""

    service: str
    entity_id: str
    method: str
    path: str
    answer: Callable[[RestCall], tuple[int, str, bytes]]
    """From the call to the answer's status, media type and body. It runs in a transaction."""


class Part:
    """A simulated system. Subclasses override what they need.

    Any process may use a part. Only the serving process calls `serving` and `tick`.
    """

    tables: ClassVar[str] = ""
    """`CREATE TABLE IF NOT EXISTS` statements for the sandbox's SQLite file."""
    trouble_kinds: ClassVar[dict[str, dict[str, str]]] = {}
    """The failures of its own that it can be told to have: by target and kind, what it will do."""

    def __init__(self, sandbox: Core) -> None:
        self.sandbox = sandbox
        self.state = sandbox.state

    def services(self) -> Sequence[SoapService]:
        return ()

    def routes(self) -> Sequence[RestRoute]:
        return ()

    @contextmanager
    def serving(self) -> Iterator[None]:
        """Run a server of the part's own, on `sandbox.host` and a port from `sandbox.ports`."""
        yield

    def tick(self) -> None:
        """Do what is due, such as pushing to the gateway. Called several times a second while serving."""

    def enrol(self, library: psycopg.Connection[Any], agency: str) -> dict[str, dict[str, Any]]:
        """Register an agency, and return the settings that it needs, by section. It is safe to repeat."""
        return {}

    def stage_demo(self, library: psycopg.Connection[Any], agency: str) -> None:
        """Give a demo agency something to find on its first run: people who moved, invoices, and so on."""
