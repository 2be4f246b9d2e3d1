"""Beskedfordeler on the wire (SF1460_A): what a message says, and how it is answered."""

from dataclasses import dataclass
from datetime import datetime
from uuid import UUID

from lxml import etree
from lxml.builder import ElementMaker

from fbsflow.errors import InputError
from fbsflow.oir import rules
from fbsflow.safexml import Element

STORED = 20
NOT_STORED = 40

_NAMESPACES = {"sts": "urn:oio:sts:1.0.0", "b": "urn:oio:besked:kuvert:1.0", "sd": "urn:oio:sagdok:3.0.0"}
_STATUS_CHANGE = UUID("2e844a0f-6e13-4d3a-971c-0ad59b24898d")
_CLOSES = {
    UUID("3642d7d0-059e-45fb-9279-2fc0c11d9e4d"): True,
    UUID("50c77c76-3627-412e-bca2-72a6a6c8b39e"): False,
}
_ENVELOPE = "b:Haendelsesbesked/b:Beskedkuvert"


@dataclass(frozen=True)
class StatusChange:
    account: UUID
    closed: bool
    at: datetime | None
    deletable_after: datetime | None
    authority_cvr: str | None


def id_of(message: Element) -> UUID | None:
    return _uuid(message, "b:Haendelsesbesked/b:BeskedId")


def changes_of(message: Element) -> tuple[list[StatusChange], list[str]]:
    """The changes, and why the rest cannot be acted on. Raises InputError where that is the whole message."""
    if message.tag != f"{{{_NAMESPACES['sts']}}}ModtagBeskedInput":
        raise InputError("The message is not a ModtagBeskedInput.")
    kind = _uuid(message, f"{_ENVELOPE}/b:Filtreringsdata/b:Beskedtype")
    if kind != _STATUS_CHANGE:
        raise InputError(f"The message type {kind or 'given'} is not supported.")
    if _text(message, "b:Haendelsesbesked/b:BeskedVersion") != "1.0":
        raise InputError("The message's version is not supported; only 1.0 is.")
    changes, objections = [], []
    for each in message.iterfind(f"{_ENVELOPE}/b:Filtreringsdata/b:ObjektRegistrering", _NAMESPACES):
        try:
            changes.append(_change(message, each))
        except InputError as error:
            objections.append(str(error))
    if not changes and not objections:
        raise InputError("The message names no account.")
    return changes, objections


def _change(message: Element, registration: Element) -> StatusChange:
    account, action = _uuid(registration, "b:ObjektId"), _uuid(registration, "b:ObjektHandling")
    if account is None:
        raise InputError("The message's ObjektId is not a UUID.")
    if action is None or action not in _CLOSES:
        raise InputError(f"The action {action or 'given'} is not supported.")
    authority = _text(registration, "b:ObjektAnsvarligMyndighed/*").rpartition(":")[2]
    return StatusChange(
        account,
        _CLOSES[action],
        _time(registration, "b:Registreringstidspunkt")
        or _time(message, f"{_ENVELOPE}/b:Leveranceinformation/b:Dannelsestidspunkt"),
        _time(message, f"{_ENVELOPE}/b:GyldighedTil") if _CLOSES[action] else None,
        authority if len(authority) == 8 and authority.isdecimal() else None,
    )


def receipt(status: int, text: str = "") -> bytes:
    sts, sd = (ElementMaker(namespace=_NAMESPACES[name], nsmap=_NAMESPACES) for name in ("sts", "sd"))
    answer = sts.ModtagBeskedOutput(sd.StandardRetur(sd.StatusKode(str(status)), sd.FejlbeskedTekst(text)))
    return etree.tostring(answer, xml_declaration=True, encoding="utf-8")


def _text(parent: Element, path: str) -> str:
    return parent.findtext(path, "", _NAMESPACES).strip()


def _uuid(parent: Element, path: str) -> UUID | None:
    """An id comes as a UUID or as a URN, in either case."""
    try:
        return UUID(_text(parent, f"{path}/*").rpartition(":")[2])
    except ValueError:
        return None


def _time(parent: Element, path: str) -> datetime | None:
    text = _text(parent, f"{path}/sd:TidsstempelDatoTid")
    try:
        return rules.moment(text) if text else None
    except ValueError:
        raise InputError(f"The message's {path.rpartition(':')[2]} is not a time.") from None
