"""Payments and write-offs from the debtor system, and messages from Beskedfordeler."""

from fbsflow.gateway import soap
from fbsflow.gateway.route import Reply, Route
from fbsflow.library import beskedfordeler
from fbsflow.library.database import Database
from fbsflow.oir import entry_messages, receiving


def _entries(db: Database, body: bytes) -> Reply:
    content = soap.request_of(body)
    if not entry_messages.is_ping(content) and (objection := receiving.receive_entries(db, body, content)):
        return soap.refusal(objection)
    return soap.reply(entry_messages.acknowledgement(content))


def _status(db: Database, body: bytes) -> Reply:
    beskedfordeler.receive(db, body)
    return _receipt(beskedfordeler.STORED)


def _receipt(status: int, text: str = "", http_status: int = 200) -> Reply:
    return Reply(beskedfordeler.receipt(status, text), http_status, "application/xml")


def routes() -> list[Route]:
    return [
        Route("/oir/payments", _entries),
        Route(
            "/beskedfordeler",
            _status,
            refusal=lambda text: _receipt(beskedfordeler.NOT_STORED, text, 400),
            not_stored=_receipt(beskedfordeler.NOT_STORED, "The message could not be stored."),
        ),
    ]
