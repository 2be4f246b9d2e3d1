"""Reads Beskedfordeler's message that a debtor account is closed or reopened."""

from dataclasses import dataclass
from datetime import datetime
from uuid import UUID

from fbsflow import words
from fbsflow.errors import InputError
from fbsflow.library import beskedfordeler
from fbsflow.library.beskedfordeler import ENVELOPE, NAMESPACES, text_of, uuid_of
from fbsflow.library.beskedfordeler import id_of as id_of
from fbsflow.library.beskedfordeler import receipt as receipt
from fbsflow.oir import rules
from fbsflow.safexml import Element

STORED = beskedfordeler.STORED
NOT_STORED = beskedfordeler.NOT_STORED

TYPE = UUID("2e844a0f-6e13-4d3a-971c-0ad59b24898d")
_CLOSES = {
    UUID("3642d7d0-059e-45fb-9279-2fc0c11d9e4d"): True,
    UUID("50c77c76-3627-412e-bca2-72a6a6c8b39e"): False,
}


@dataclass(frozen=True)
class StatusChange:
    account: UUID
    closed: bool
    at: datetime | None
    deletable_after: datetime | None
    authority_cvr: str | None


def changes_of(message: Element) -> tuple[list[StatusChange], list[str]]:
    """Return the changes, and an objection for each unreadable one. Raise InputError if it has neither."""
    beskedfordeler.check(message)
    if (kind := beskedfordeler.type_of(message)) != TYPE:
        raise beskedfordeler.unsupported(kind)
    changes, objections = [], []
    for each in message.iterfind(f"{ENVELOPE}/b:Filtreringsdata/b:ObjektRegistrering", NAMESPACES):
        try:
            changes.append(_change(message, each))
        except InputError as error:
            objections.append(words.of_error(error))
    if not changes and not objections:
        raise InputError(words.text("The message names no account."))
    return changes, objections


def _change(message: Element, registration: Element) -> StatusChange:
    account, action = uuid_of(registration, "b:ObjektId"), uuid_of(registration, "b:ObjektHandling")
    if account is None:
        raise InputError(words.text("The message's ObjektId is not a UUID."))
    if action is None or action not in _CLOSES:
        raise InputError(words.text("The action {action} is not supported.", action=str(action or "?")))
    authority = text_of(registration, "b:ObjektAnsvarligMyndighed/*").rpartition(":")[2]
    return StatusChange(
        account,
        _CLOSES[action],
        _time(registration, "b:Registreringstidspunkt")
        or _time(message, f"{ENVELOPE}/b:Leveranceinformation/b:Dannelsestidspunkt"),
        _time(message, f"{ENVELOPE}/b:GyldighedTil") if _CLOSES[action] else None,
        authority if len(authority) == 8 and authority.isdecimal() else None,
    )


def _time(parent: Element, path: str) -> datetime | None:
    text = text_of(parent, f"{path}/sd:TidsstempelDatoTid")
    try:
        return rules.moment(text) if text else None
    except ValueError:
        name = path.rpartition(":")[2]
        raise InputError(words.text("The message's {element} is not a time.", element=name)) from None
