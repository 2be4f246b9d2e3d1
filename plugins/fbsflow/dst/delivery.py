"""Takes an agency's ZIP from the library's tables to a technical receipt.

Each step is recorded before the next is taken, so `deliver` may die anywhere and be called again.
"""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import timedelta

from fbsflow import clock
from fbsflow.dst import building, findings, store
from fbsflow.dst.period import Period
from fbsflow.dst.settings import DstSettings
from fbsflow.dst.store import Delivery
from fbsflow.errors import FbsflowError, InputError, PassingError, RefusedError, SetupError
from fbsflow.library import agencies, audit, environment, locks, outbox, settings, staff_tasks
from fbsflow.library.database import Database
from fbsflow.library.runs import Outcome, counted
from fbsflow.serviceplatform.sftp import SftpSession
from fbsflow.serviceplatform.sftp_files import Receipt

Connect = Callable[[], AbstractContextManager[SftpSession]]

_GLANCES, _SECONDS_BETWEEN_GLANCES = 10, 0.1


@dataclass(frozen=True)
class Order:
    """What a run was asked to do."""

    period: Period
    run_id: str
    resend: bool = False
    dry_run: bool = False
    by: str = audit.SYSTEM


def takers(db: Database, period: Period, only: str | None = None) -> list[str]:
    """The agencies that send this kind of delivery."""
    enabled = [each.isil for each in agencies.every(db) if each.dst_enabled]
    # Read raw, so that one agency's broken settings fail its own task and not this list.
    found = [
        isil
        for isil in enabled
        if not period.month
        or (settings.stored(db, isil, DstSettings.section) or {}).get("monthly_feed", True)
    ]
    if only and agencies.get(db, only).isil not in found:
        raise InputError(
            f"{only} does not send the {findings.title(period)}. See dst_enabled and monthly_feed."
        )
    return [only] if only else found


def already_done(db: Database, agency: str, order: Order) -> Outcome | None:
    """What to say, if the order leaves nothing to do for the agency."""
    current = _current(db, agency, order)
    if order.dry_run or current is None or current.state != "delivered":
        return None
    return Outcome(
        f"The {findings.title(order.period)} was delivered on {current.finished_at:%Y-%m-%d} "
        f"as {current.name}. To send it again, run with resend."
    )


def deliver(db: Database, connect: Connect, agency: str, order: Order) -> Outcome | None:
    """Go as far as can be gone now. None means that the receipt has yet to come: ask again."""
    if order.dry_run:
        package = building.build(db, agency, order.period, recount=False)
        lead = f"Dry run, nothing sent. The {findings.title(order.period)} would be {package.name}"
        return findings.outcome(lead, package.figures)
    environment.require_match(db)
    own = settings.load(db, agency, DstSettings)
    with locks.exclusive(db, f"dst {agency} {order.period}", wait=True):
        if done := already_done(db, agency, order):
            return done
        delivery = _current(db, agency, order) or _prepare(db, agency, order, own)
        try:
            with connect() as sftp:
                delivery = _send(db, sftp, delivery, own)
                receipt = _look_for_receipt(sftp, delivery)
                if receipt:
                    _record(db, delivery, receipt)
                    sftp.remove_receipt(delivery.name, delivery.folder)
        except FbsflowError as error:
            outbox.postpone(db, [delivery.id], str(error))
            # The link may have dropped as we tidied up, with the answer safe in hand.
            if store.get(db, delivery.id).finished_at is None:
                raise
        return _conclude(db, store.get(db, delivery.id), own)


def _current(db: Database, agency: str, order: Order) -> Delivery | None:
    """The delivery that answers the order. None if a new one must be built."""
    earlier = store.find(db, agency, order.period)
    if not earlier or (order.resend and all(each.run_id != order.run_id for each in earlier)):
        return None
    if earlier[0].state == "refused":
        return None if order.resend else store.last_delivered(db, agency, order.period)
    return earlier[0]


def _prepare(db: Database, agency: str, order: Order, own: DstSettings) -> Delivery:
    period, subject = order.period, str(order.period)
    if clock.now() < period.end:
        raise InputError(f"{period} has not ended, so it cannot be delivered. A dry run shows it so far.")
    if missing := own.missing_recipient(monthly=bool(period.month)):
        raise SetupError(missing)
    try:
        package = building.build(db, agency, period)
        if imbalance := findings.imbalance(package.figures):
            raise InputError(imbalance)
    except InputError as error:
        text = f"The {findings.title(period)} was not sent. {error} Then run the DAG again."
        staff_tasks.open_task(db, agency, "dst.stopped", subject, text)
        raise InputError(text) from None
    checks = {
        "dst.at_risk": (findings.risk(package.figures), "Fill in the codes or set fallbacks, and resend."),
        "dst.swing": (findings.swing(package.figures), "If the data is incomplete, mend it and resend."),
    }
    with db.transaction():
        for each in store.find(db, agency, period):
            if each.finished_at is None:
                store.finish(db, each, "abandoned", "replaced by a resend")
        if order.resend:
            audit.record(db, agency, "dst.resend", package.name, "asked for", by=order.by)
        for kind in ("dst.stopped", "dst.no_receipt"):
            staff_tasks.resolve(db, agency, kind, subject)
        for kind, (found, advice) in checks.items():
            if found:
                staff_tasks.open_task(
                    db, agency, kind, subject, f"The {findings.title(period)}: {found} {advice}"
                )
            else:
                staff_tasks.resolve(db, agency, kind, subject)
        return store.insert(db, agency, period, package, order.run_id)


def _send(db: Database, sftp: SftpSession, delivery: Delivery, own: DstSettings) -> Delivery:
    if delivery.state == "built":
        recipient, folder = own.recipient_for(delivery.period), own.sftp_folder
        body = store.archive(db, delivery)
        sftp.stage(delivery.name, body, file_id=str(delivery.id), recipient=recipient, folder=folder)
        delivery = store.mark_staged(db, delivery, recipient=recipient, folder=folder)
    if delivery.state == "staged":
        sftp.release(delivery.name, file_id=str(delivery.id), folder=delivery.folder)
        delivery = store.mark_sent(db, delivery)
    return delivery


def _look_for_receipt(sftp: SftpSession, delivery: Delivery) -> Receipt | None:
    """A second's patience costs less than having the task scheduled anew."""
    for _ in range(_GLANCES):
        if receipt := sftp.receipt(delivery.name, file_id=str(delivery.id), folder=delivery.folder):
            return receipt
        time.sleep(_SECONDS_BETWEEN_GLANCES)
    return None


def _record(db: Database, delivery: Delivery, receipt: Receipt) -> None:
    agency, subject = delivery.agency, str(delivery.period)
    with db.transaction():
        staff_tasks.resolve(db, agency, "dst.no_receipt", subject)
        if receipt.errors:
            store.finish(db, delivery, "refused", "; ".join(receipt.errors), receipt.body)
            staff_tasks.open_task(db, agency, "dst.refused", subject, _refusal(store.get(db, delivery.id)))
        else:
            store.finish(db, delivery, "delivered", f"transfer {receipt.transfer_id}", receipt.body)
            staff_tasks.resolve(db, agency, "dst.refused", subject)


def _refusal(delivery: Delivery) -> str:
    return (
        f"Serviceplatformen refused {delivery.name}, the {findings.title(delivery.period)}: "
        f"{delivery.outcome}. Mend the cause and clear the task, which builds and sends it anew."
    )


def _conclude(db: Database, delivery: Delivery, own: DstSettings) -> Outcome | None:
    if delivery.state == "refused":
        raise RefusedError(_refusal(delivery))
    if delivery.state == "delivered":
        lead = f"Delivered the {findings.title(delivery.period)} to {delivery.recipient} as {delivery.name}"
        return findings.outcome(lead, delivery.figures)
    if delivery.sent_at and clock.now() - delivery.sent_at > timedelta(minutes=own.receipt_minutes):
        text = (
            f"No receipt has come for {delivery.name} within {counted(own.receipt_minutes, 'minute')}. "
            f"Ask Serviceplatformen about the file with id {delivery.id}. Clearing the task looks for the "
            "receipt again and sends no second copy; if the file was lost, run with resend."
        )
        staff_tasks.open_task(db, delivery.agency, "dst.no_receipt", str(delivery.period), text)
        raise PassingError(text)
    return None
