"""Uploads a stored delivery over SFTP, and records its technical receipt."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from datetime import timedelta
from typing import TYPE_CHECKING

from fbsflow import clock, words
from fbsflow.dst import findings, store
from fbsflow.dst.settings import DstSettings
from fbsflow.dst.store import Delivery
from fbsflow.errors import FbsflowError, PassingError, RefusedError, describe
from fbsflow.library import outbox, staff_tasks
from fbsflow.library.database import Database
from fbsflow.library.runs import Outcome
from fbsflow.serviceplatform.sftp_files import Receipt

if TYPE_CHECKING:
    from fbsflow.serviceplatform.sftp import SftpSession

Connect = Callable[[], AbstractContextManager["SftpSession"]]

_LOOKS, _SECONDS_BETWEEN_LOOKS = 10, 0.1


def send(db: Database, connect: Connect, delivery: Delivery, own: DstSettings) -> None:
    """Upload the ZIP and then release its trigger. A retry goes on from the last recorded step."""
    with _session(db, connect, delivery) as sftp:
        if delivery.state == "built":
            recipient, folder = own.recipient_for(delivery.period), own.sftp_folder
            body = store.archive(db, delivery)
            sftp.stage(delivery.name, body, file_id=str(delivery.id), recipient=recipient, folder=folder)
            delivery = store.mark_staged(db, delivery, recipient=recipient, folder=folder)
        sftp.release(delivery.name, file_id=str(delivery.id), folder=delivery.folder)
        store.mark_sent(db, delivery)


def collect_receipt(db: Database, connect: Connect, delivery: Delivery) -> Delivery:
    """Record the receipt if it has come, and return the delivery as it now is.

    It looks for a second, which costs less than scheduling the task again.
    """
    with _session(db, connect, delivery) as sftp:
        for _ in range(_LOOKS):
            if receipt := sftp.receipt(delivery.name, file_id=str(delivery.id), folder=delivery.folder):
                _record(db, delivery, receipt)
                sftp.remove_receipt(delivery.name, delivery.folder)
                break
            time.sleep(_SECONDS_BETWEEN_LOOKS)
    return store.get(db, delivery.id)


def conclude(db: Database, delivery: Delivery, own: DstSettings) -> Outcome | None:
    """Return a sent delivery's result, or None while it waits. Raise if it is refused or overdue."""
    if delivery.state == "refused":
        raise RefusedError(_refusal(delivery))
    if delivery.state == "delivered":
        lead = words.text(
            "Delivered the {what} to {recipient} as {name}",
            what=findings.title(delivery.period),
            recipient=delivery.recipient,
            name=delivery.name,
        )
        return findings.outcome(lead, delivery.figures)
    if delivery.sent_at and clock.now() - delivery.sent_at > timedelta(minutes=own.receipt_minutes):
        text = words.text(
            "No receipt has come for {name} within {minutes}. Ask Serviceplatformen about the file with id "
            "{id}. A late receipt is still picked up, and no second copy is sent. If the file was lost, run "
            "with resend.",
            name=delivery.name,
            minutes=words.plural("{n} minute", "{n} minutes", own.receipt_minutes),
            id=str(delivery.id),
        )
        staff_tasks.open_task(db, delivery.agency, "dst.no_receipt", str(delivery.period), text)
        raise PassingError(text)
    return None


@contextmanager
def _session(db: Database, connect: Connect, delivery: Delivery) -> Iterator["SftpSession"]:
    """Open an SFTP session, and note a failure in the outbox."""
    try:
        with connect() as sftp:
            yield sftp
    except FbsflowError as error:
        outbox.postpone(db, [delivery.id], describe(error))
        # The link may have dropped after the receipt was recorded.
        if store.get(db, delivery.id).finished_at is None:
            raise


def _record(db: Database, delivery: Delivery, receipt: Receipt) -> None:
    """Store a receipt, and mark the delivery as delivered or refused."""
    agency, subject = delivery.agency, str(delivery.period)
    with db.transaction():
        staff_tasks.resolve(db, agency, "dst.no_receipt", subject)
        if receipt.errors:
            store.finish(db, delivery, "refused", "; ".join(receipt.errors), receipt.body)
            staff_tasks.open_task(db, agency, "dst.refused", subject, _refusal(store.get(db, delivery.id)))
        else:
            store.finish(
                db, delivery, "delivered", words.text("transfer {id}", id=receipt.transfer_id), receipt.body
            )
            staff_tasks.resolve(db, agency, "dst.refused", subject)


def _refusal(delivery: Delivery) -> str:
    """Tell staff why a delivery was refused, and what to do."""
    return words.text(
        "Serviceplatformen refused {name}, the {what}: {errors}. Fix the error named in the receipt. Then "
        "clear the task upload to send the same file again, or run the DAG to build a new one.",
        name=delivery.name,
        what=findings.title(delivery.period),
        errors=delivery.outcome,
    )
