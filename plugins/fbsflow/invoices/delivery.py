"""Delivers the receipts that wait in the outbox."""

from collections import Counter
from collections.abc import Callable
from itertools import takewhile
from typing import TYPE_CHECKING

from fbsflow import words
from fbsflow.errors import PassingError, RefusedError, SetupError
from fbsflow.invoices import store, tasks
from fbsflow.invoices.settings import InvoiceSettings
from fbsflow.library import environment, outbox, settings, stops
from fbsflow.library.database import Database
from fbsflow.library.locks import exclusive
from fbsflow.library.runs import Outcome
from fbsflow.serviceplatform import context
from fbsflow.serviceplatform.batch import judged
from fbsflow.serviceplatform.refusals import DoubtedRefusalError, Refusals

# The idle task calls only `agencies_with_receipts`, and should not pay for loading zeep.
if TYPE_CHECKING:
    from fbsflow.serviceplatform.soap import SoapSession


def agencies_with_receipts(db: Database) -> list[str]:
    """List the agencies that have receipts waiting, without those that an operator has stopped."""
    waiting = {each.agency or store.answers_for_unknown(db) for each in store.backlog(db)}
    if waiting == {None}:
        raise SetupError(
            words.text("Receipts wait, but no agency has the setting invoices.agreement to send them under.")
        )
    return stops.without_stopped(db, "invoices", sorted(filter(None, waiting)))


def deliver(db: Database, soap: "SoapSession", agency: str) -> Outcome:
    """Send the agency's waiting receipts. Raise a PassingError after an outage, so that the task retries."""
    environment.require_match(db)
    if stops.is_stopped(db, agency, "invoices"):
        return stops.STOPPED
    with exclusive(db, f"invoice receipts {agency}") as held:
        if not held:
            return Outcome(words.text("Another run is delivering the receipts."))
        counts = Counter({"delivered": 0, "refused": 0})
        try:
            _deliver(db, soap, agency, counts)
        except PassingError as error:
            rest = words.plural(
                "Delivered {n} receipt; the rest wait.",
                "Delivered {n} receipts; the rest wait.",
                counts["delivered"],
            )
            raise PassingError(words.joined(words.of_error(error), rest)) from None
    said = [words.plural("Delivered {n} receipt.", "Delivered {n} receipts.", counts["delivered"])]
    if counts["refused"]:
        said.append(words.text("{count} refused: see the staff tasks.", count=counts["refused"]))
    if counts["doubted"]:
        said.append(
            words.text(
                "{count} refused, perhaps because of an outage: we try again.", count=counts["doubted"]
            )
        )
    return Outcome(words.joined(*said), counts)


def _deliver(db: Database, soap: "SoapSession", agency: str, counts: Counter[str]) -> None:
    owners: list[str | None] = [agency, None] if store.answers_for_unknown(db) == agency else [agency]
    waiting = store.waiting_receipts(db, owners)
    if not waiting:
        return
    unanswered = None

    def go_on(_: object = None) -> bool:
        return not stops.is_stopped(db, agency, "invoices")

    refusals: Refusals[store.Outgoing] = Refusals(
        db, agency, store.RECEIPT, lambda each: each.id, go_on=go_on
    )
    receipts = takewhile(go_on, store.receipts(db, waiting))
    try:
        send = _sender(db, soap, agency)
        for receipt, result in judged(send, receipts, soap.endpoint.calls_at_a_time, refusals):
            if isinstance(result, PassingError):
                outbox.postpone(db, [receipt.id], words.of_error(result))
                if isinstance(result, DoubtedRefusalError):
                    counts["doubted"] += 1
                else:
                    unanswered = result
            elif isinstance(result, RefusedError):
                with db.transaction():
                    outbox.finish(db, [receipt.id], "refused", words.of_error(result))
                    tasks.receipt_refused(db, receipt.agency, receipt.invoice, words.of_error(result))
                counts["refused"] += 1
            else:
                outbox.finish(db, [receipt.id], "sent")
                counts["delivered"] += 1
    except SetupError as error:
        outbox.postpone(db, waiting, words.of_error(error))
        raise
    if unanswered:
        raise unanswered


def _sender(db: Database, soap: "SoapSession", agency: str) -> Callable[[store.Outgoing], object]:
    from fbsflow.invoices import wire

    build, operation = _builder(db, soap, agency), wire.Names.from_environment().receipt_operation
    return lambda receipt: soap.send(wire.RECEIPTS, operation, build(receipt))


def _builder(db: Database, soap: "SoapSession", agency: str) -> Callable[[store.Outgoing], bytes]:
    """Return a function that builds a receipt's SOAP request under the agency's agreement."""
    from zeep.exceptions import Error as ZeepError

    from fbsflow.invoices import wire

    names = wire.Names.from_environment()
    agreement = context.required(
        settings.load(db, agency, InvoiceSettings).agreement, agency, "invoices.agreement"
    )

    def build(receipt: store.Outgoing) -> bytes:
        parts = wire.receipt_parts(names, receipt.id_as_sent, receipt.body)
        parts["InvocationContext"] = agreement.invocation_context(str(receipt.id))
        try:
            return soap.build(wire.RECEIPTS, names.receipt_operation, **parts)
        except (TypeError, ValueError, ZeepError):
            raise SetupError(
                words.text("The FBSFLOW_INVOICES_* names do not fit the WSDL of InvoiceHandling.")
            ) from None

    return build
