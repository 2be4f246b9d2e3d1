"""Receives Beskedfordeler's messages (SF1461), and hands each to the integration that takes its type.

An integration lists its `Receiver`s as `RECEIVERS` in its `integration.py`. A message that cannot be
applied is stored and parked, since a refusal would block every later one.
"""

import base64
import hashlib
import importlib
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from uuid import UUID

from lxml import etree
from lxml.builder import ElementMaker

from fbsflow import clock, resources, safexml, words
from fbsflow.errors import InputError, mask
from fbsflow.library import inbox, integration
from fbsflow.library.database import Database
from fbsflow.library.inbox import Result
from fbsflow.safexml import Element

STORED = 20
NOT_STORED = 40
NAMESPACES = {"sts": "urn:oio:sts:1.0.0", "b": "urn:oio:besked:kuvert:1.0", "sd": "urn:oio:sagdok:3.0.0"}
ENVELOPE = "b:Haendelsesbesked/b:Beskedkuvert"

_KIND_WITHOUT_RECEIVER = "oir.status"


@dataclass(frozen=True)
class Message:
    """A stored message that follows the schema."""

    id: UUID
    """Its id in the inbox."""
    root: Element
    received_at: datetime

    @property
    def payload(self) -> bytes:
        """The decoded `Base64` in `Beskeddata`. Raises InputError if there is none."""
        text = self.root.findtext("{*}Haendelsesbesked/{*}Beskeddata/{*}Base64", "")
        try:
            if decoded := base64.b64decode("".join(text.split()), validate=True):
                return decoded
        except ValueError:
            pass
        raise InputError(words.text("The message has no Base64 data that can be read."))

    def is_for(self, cvr: str | None) -> bool:
        """Return whether `TilladtModtager` allows the authority with this CVR number. If absent, it does."""
        found = self.root.iterfind(f"{ENVELOPE}/b:Filtreringsdata/b:TilladtModtager", NAMESPACES)
        allowed = {text_of(each, "*").rpartition(":")[2] for each in found}
        return not allowed or "*" in allowed or cvr in allowed


@dataclass(frozen=True)
class Receiver:
    """An integration's handler for one type of message."""

    type: UUID
    """The `Beskedtype` that it takes."""
    kind: str
    """The kind of its messages in the inbox and the audit trail, such as `oir.status`."""
    apply: Callable[[Database, Message], Result]
    """Runs in the transaction that stores the message, and at a retry. It must check `Message.is_for`.

    An InputError undoes its changes and parks the message.
    """


def receive(db: Database, body: bytes) -> None:
    """Store a message and apply it, once by its `BeskedId`."""
    sender_id = receiver = None
    try:
        root = safexml.parse(body, long_texts=True)
        sender_id, receiver = id_of(root), _receivers().get(type_of(root))
    except safexml.NotWellFormedError:
        pass
    kind = receiver.kind if receiver else _KIND_WITHOUT_RECEIVER
    with db.transaction():
        if stored := inbox.store(db, kind, str(sender_id or hashlib.sha256(body).hexdigest()), body):
            inbox.settle(db, stored, apply(db, stored, body, clock.now()))


def apply(db: Database, stored: UUID, body: bytes, received_at: datetime) -> Result:
    """Check a stored message, and hand it to its receiver."""
    try:
        root = safexml.parse(body, long_texts=True)
        check(root)
        kind = type_of(root)
        if kind not in _receivers():
            raise unsupported(kind)
        with db.transaction():
            return _receivers()[kind].apply(db, Message(stored, root, received_at))
    except InputError as error:
        return Result(objections=[words.of_error(error)])


def check(root: Element) -> None:
    """Raise InputError unless this is one message of version 1.0 that follows the schema."""
    if root.tag != f"{{{NAMESPACES['sts']}}}ModtagBeskedInput" or len(root.findall("*")) != 1:
        raise InputError(words.text("The message is not a ModtagBeskedInput."))
    if text_of(root, "b:Haendelsesbesked/b:BeskedVersion") != "1.0":
        raise InputError(words.text("The message's version is not supported; only 1.0 is."))
    # A schema object keeps its errors, so threads cannot share one.
    schema = etree.XMLSchema(file=str(resources.CONTRACTS / "beskedfordeler" / "Envelope.xsd"))
    if not schema.validate(root.findall("*")[0]):
        # The validator's own text can quote a value, so only the element's name is taken from it.
        element = mask(str(schema.error_log).split("'")[1].rpartition("}")[2])[:60]
        raise InputError(
            words.text(
                "The message breaks Beskedfordeler's schema at the element {element}.", element=element
            )
        )


def unsupported(kind: UUID | None) -> InputError:
    """Make the error for a type of message that no integration takes."""
    return InputError(words.text("The message type {type} is not supported.", type=str(kind or "?")))


def kinds() -> list[str]:
    """Return every kind that these messages have in the inbox."""
    return sorted({_KIND_WITHOUT_RECEIVER, *(each.kind for each in _receivers().values())})


def id_of(root: Element) -> UUID | None:
    return uuid_of(root, "b:Haendelsesbesked/b:BeskedId")


def type_of(root: Element) -> UUID | None:
    return uuid_of(root, f"{ENVELOPE}/b:Filtreringsdata/b:Beskedtype")


def text_of(parent: Element, path: str) -> str:
    return parent.findtext(path, "", NAMESPACES).strip()


def uuid_of(parent: Element, path: str) -> UUID | None:
    """Read an id that comes as a UUID or as a URN, in upper or lower case."""
    try:
        return UUID(text_of(parent, f"{path}/*").rpartition(":")[2])
    except ValueError:
        return None


def receipt(status: int, text: str = "") -> bytes:
    """Build our answer to a message."""
    sts, sd = (ElementMaker(namespace=NAMESPACES[name], nsmap=NAMESPACES) for name in ("sts", "sd"))
    answer = sts.ModtagBeskedOutput(sd.StandardRetur(sd.StatusKode(str(status)), sd.FejlbeskedTekst(text)))
    return etree.tostring(answer, xml_declaration=True, encoding="utf-8")


@cache
def _receivers() -> dict[UUID | None, Receiver]:
    modules = (importlib.import_module(f"fbsflow.{each.name}.integration") for each in integration.every())
    return {each.type: each for module in modules for each in getattr(module, "RECEIVERS", ())}
