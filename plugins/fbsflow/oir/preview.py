"""Shows what the next sync would send, and changes nothing."""

from collections.abc import Iterator
from functools import cache
from typing import Any
from uuid import uuid4

from lxml import etree

from fbsflow import clock, resources, safexml
from fbsflow.library import agencies, balances, stops
from fbsflow.library.database import Database
from fbsflow.oir import planning, preparing, store, wire
from fbsflow.oir.settings import CLASS_FIELDS, Sender, sender_for
from fbsflow.safexml import Element
from fbsflow.serviceplatform.endpoint import Service
from fbsflow.serviceplatform.soap import client_for


def preview(db: Database, isil: str, *, exact: bool = False) -> Iterator[Element]:
    """Yield the XML of each call: its body with classes by name, or if `exact` its whole envelope."""
    sender = sender_for(db, agencies.get(db, isil))
    if exact:
        sender.require_complete()
    if not sender.agency.oir_enabled or stops.is_stopped(db, isil, "oir"):
        return iter(())
    if exact:
        return map(safexml.parse, _requests(db, sender, dict(sender.classes)))
    names = {uuid: name for name, uuid in sender.classes.items() if uuid}
    return (_by_name(each, names) for each in _requests(db, sender, {name: name for name in CLASS_FIELDS}))


def _by_name(request: bytes, names: dict[str, str]) -> Element:
    """Return a request's body with each class UUID replaced by its name."""
    content = wire.content_of(safexml.parse(request))
    for element in content.iter():
        if element.text in names:
            element.text = names[element.text]
    return content


def _requests(db: Database, sender: Sender, classes: dict[str, str]) -> Iterator[bytes]:
    """Yield the unanswered requests, and then those that the queue would give."""
    agency = sender.agency.isil
    for row in store.run(db, "answers.unanswered", agency=agency, kind=store.CALL):
        [(body,)] = store.run(db, "answers.request", id=row.id)
        yield wire.again(_build, sender, row.id, body)
    for registration in _registrations(db, agency):
        if not registration.account.suspended:
            yield wire.request(_build, sender, uuid4(), registration, classes)


def _registrations(db: Database, agency: str) -> list[planning.Registration]:
    """Plan the whole queue in a transaction that is rolled back."""
    found: list[planning.Registration] = []
    seen: set[str] = set()
    with db.transaction(force_rollback=True):
        balances.review(db, agency, ())
        for batch in preparing.queued(db, agency):
            loaners = [row.loaner for row in batch if row.loaner not in seen]
            seen.update(loaners)
            facts = store.facts(db, agency, loaners, list(store.bills_of(db, agency, loaners)))
            found += planning.plan(agency, facts, clock.now()).registrations
    return found


_client = cache(client_for)


def _build(service: Service, operation: str, /, **parts: Any) -> bytes:
    """Build a request from our own WSDL, without a connection."""
    client = _client(str(resources.CONTRACTS / service.wsdl))
    return etree.tostring(client.create_message(client.service, operation, **parts), encoding="utf-8")
