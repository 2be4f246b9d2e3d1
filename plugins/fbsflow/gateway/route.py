"""Describes a path that the gateway serves for an integration."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import IO

from fbsflow.gateway import soap
from fbsflow.gateway.reply import Reply, plain
from fbsflow.library.database import Database

__all__ = ["Reply", "Route"]

_ALIVE = plain(200, "This is the fbsflow gateway. Messages are sent with POST.")


@dataclass(frozen=True)
class Route:
    path: str
    answer: Callable[[Database, bytes], Reply]
    """Runs in one transaction, and its reply leaves only after the commit. It may get a message twice."""
    refusal: Callable[[str], Reply] = soap.refusal
    """The reply when `answer` raises an InputError, from the error's text."""
    not_stored: Reply = soap.NOT_STORED
    """The reply after any other failure. It must make the sender try again."""
    probe: Reply = _ALIVE
    """The reply to GET and HEAD."""
    from_file: Callable[[Database, IO[bytes]], Reply] | None = None
    """If given, it is called in place of `answer`, so that a large body need not be in memory."""
