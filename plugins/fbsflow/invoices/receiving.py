"""Takes an invoice in: keeps it, reads it, finds its agency, and rejects it at once if it is unreadable."""

import io
from typing import IO

from fbsflow import words
from fbsflow.invoices import reader, receipt, rules, store, tasks
from fbsflow.invoices.document import Heading, UnreadableError
from fbsflow.invoices.ubl import ROOTS
from fbsflow.invoices.wire import Arrival
from fbsflow.library import audit, inbox
from fbsflow.library.database import Database


def receive(db: Database, arrival: Arrival, request: bytes) -> None:
    """Store and read an invoice, in the caller's transaction. An id that has come before changes nothing."""
    _receive(db, arrival, io.BytesIO(request))


def _receive(db: Database, arrival: Arrival, request: IO[bytes]) -> None:
    original = request if arrival.problem else io.BytesIO(arrival.document)
    message = inbox.store(db, "invoices.invoice", str(arrival.id), store._if_small(request))
    if message is None:
        return
    store._fill_if_large(db, "fill_request", message, request)
    heading, problem = _read(arrival)
    recipients = store.recipients(db)
    agency = rules.agency_for(heading.customer, recipients)
    earlier = store.add(
        db,
        heading,
        id=arrival.id,
        id_as_sent=arrival.id_as_sent,
        message=message,
        agency=agency,
        document=store._if_small(original),
        problem=problem,
    )
    store._fill_if_large(db, "fill_document", arrival.id, original)
    if earlier:
        tasks.duplicate(db, agency, arrival.id, earlier)
    if problem:
        cvr = next((each.cvr for each in recipients if each.agency == agency), None)
        rejection = receipt.Receipt(
            heading, receipt.unreadable(problem), cvr=cvr, stand_in_id=arrival.id_as_sent
        )
        store.decide(db, arrival.id, agency, "unreadable", rejection, by=audit.SYSTEM)
        inbox.finish(db, message, agency, "applied", words.text("unreadable. {problem}", problem=problem))
        if heading.document_type not in ROOTS.values():
            tasks.other_document(db, agency, arrival.id, reader.not_handled(heading.document_type))
    elif agency is None:
        tasks.no_agency(db, arrival.id)
        inbox.finish(db, message, None, "parked", words.text("it fits no agency"))
    else:
        inbox.finish(db, message, agency, "applied")


def _read(arrival: Arrival) -> tuple[Heading, str | None]:
    try:
        return reader._checked(arrival.document), arrival.problem
    except UnreadableError as error:
        return error.heading, arrival.problem or words.of_error(error)
