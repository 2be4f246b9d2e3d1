"""Payments and write-offs from the debtor system, and messages from Beskedfordeler."""

from fbsflow.gateway import soap
from fbsflow.gateway.route import Reply, Route
from fbsflow.library.database import Database
from fbsflow.oir import entry_messages, receiving, status_messages


def _entries(db: Database, body: bytes) -> Reply:
    content = soap.request_of(body)
    if not entry_messages.is_ping(content) and (objection := receiving.receive_entries(db, body, content)):
        return soap.refusal(objection)
    return soap.reply(entry_messages.acknowledgement(content))


def _status(db: Database, body: bytes) -> Reply:
    receiving.receive_status(db, body)
    return _receipt(status_messages.STORED)


def _receipt(status: int, text: str = "", http_status: int = 200) -> Reply:
    return Reply(status_messages.receipt(status, text), http_status, "application/xml")


def routes() -> list[Route]:
    return [
        Route("/oir/payments", _entries),
        Route(
            "/beskedfordeler",
            _status,
            refusal=lambda text: _receipt(status_messages.NOT_STORED, text, 400),
            not_stored=_receipt(status_messages.NOT_STORED, "The message could not be stored."),
        ),
    ]
