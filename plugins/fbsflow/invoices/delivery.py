"""Delivers the receipts that wait in the outbox."""

from collections import Counter

from zeep.exceptions import Error as ZeepError

from fbsflow.errors import PassingError, RefusedError, SetupError
from fbsflow.invoices import store, tasks, wire
from fbsflow.invoices.settings import InvoiceSettings
from fbsflow.library import environment, outbox, settings
from fbsflow.library.database import Database
from fbsflow.library.locks import exclusive
from fbsflow.library.runs import Outcome, counted
from fbsflow.serviceplatform import context
from fbsflow.serviceplatform.batch import side_by_side
from fbsflow.serviceplatform.soap import SoapSession


def agencies_with_receipts(db: Database) -> list[str]:
    waiting = {each.agency or store.answers_for_unknown(db) for each in store.backlog(db)}
    if waiting == {None}:
        raise SetupError(
            "Receipts wait, but no agency has the setting invoices.agreement to send them under."
        )
    return sorted(filter(None, waiting))


def deliver(db: Database, soap: SoapSession, agency: str) -> Outcome:
    """Raises a PassingError if any receipt is left waiting, so that the task is tried again."""
    environment.require_match(db)
    with exclusive(db, f"invoice receipts {agency}") as held:
        if not held:
            return Outcome("Another run is delivering the receipts.")
        counts = Counter({"delivered": 0, "refused": 0})
        unanswered = None
        for owner in [agency, None] if store.answers_for_unknown(db) == agency else [agency]:
            while batch := outbox.waiting(db, owner, store.RECEIPT):
                try:
                    _deliver_batch(db, soap, agency, batch, counts)
                except PassingError as error:
                    unanswered = error
                    break
                except SetupError as error:
                    outbox.postpone(db, [each.id for each in batch], str(error))
                    raise
    if unanswered:
        raise PassingError(
            f"{unanswered} Delivered {counted(counts['delivered'], 'receipt')}; the rest wait."
        )
    refused = f" {counts['refused']:,} refused: see the staff tasks." if counts["refused"] else ""
    return Outcome(f"Delivered {counted(counts['delivered'], 'receipt')}.{refused}", counts)


def _deliver_batch(
    db: Database, soap: SoapSession, agency: str, batch: list[outbox.Message], counts: Counter[str]
) -> None:
    agreement = context.required(
        settings.load(db, agency, InvoiceSettings).agreement, agency, "invoices.agreement"
    )
    names = wire.Names.from_environment()
    ids = store.ids_as_sent(db, [each.id for each in batch])

    def send(message: outbox.Message) -> None:
        parts = wire.receipt_parts(names, ids[message.id], message.body)
        parts["InvocationContext"] = agreement.invocation_context(str(message.id))
        try:
            request = soap.build(wire.RECEIPTS, names.receipt_operation, **parts)
        except (TypeError, ValueError, ZeepError):
            raise SetupError(
                f"The FBSFLOW_INVOICES_* names do not fit the WSDL of {wire.RECEIPTS.name}."
            ) from None
        soap.send(wire.RECEIPTS, names.receipt_operation, request)

    unanswered = None
    for message, result in side_by_side(send, batch, soap.endpoint.calls_at_a_time):
        if isinstance(result, PassingError):
            outbox.postpone(db, [message.id], str(result))
            unanswered = result
        elif isinstance(result, RefusedError):
            with db.transaction():
                outbox.finish(db, [message.id], "refused", str(result))
                tasks.receipt_refused(db, message.agency, message.subject, str(result))
            counts["refused"] += 1
        else:
            outbox.finish(db, [message.id], "sent")
            counts["delivered"] += 1
    if unanswered:
        raise unanswered
