"""The steps of a delivery: build, check, upload, and wait for the receipt.

Each step works on the newest delivery of an agency and a period. It may die anywhere and be called again.
"""

import hashlib
from contextlib import AbstractContextManager
from dataclasses import dataclass

from fbsflow import clock, words
from fbsflow.dst import _checks, _transfer, building, findings, store
from fbsflow.dst._transfer import Connect
from fbsflow.dst.period import Period
from fbsflow.dst.rules import Package
from fbsflow.dst.settings import DstSettings
from fbsflow.dst.store import Delivery
from fbsflow.errors import FbsflowError, InputError, PassingError, SetupError, describe
from fbsflow.library import agencies, audit, environment, holds, locks, settings, staff_tasks, stops
from fbsflow.library.database import Database
from fbsflow.library.runs import Outcome


@dataclass(frozen=True)
class Order:
    """What a run was asked to do."""

    period: Period
    run_id: str
    resend: bool = False
    dry_run: bool = False
    by: str = audit.SYSTEM
    backfill: bool = False


@dataclass(frozen=True)
class Progress:
    """What a step did, and whether the next step has anything to do."""

    outcome: Outcome
    goes_on: bool = True


def takers(db: Database, period: Period, only: str | None = None) -> list[str]:
    """List the agencies that send this kind of delivery. It is an error if `only` is not among them."""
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
            words.text(
                "{agency} does not send the {what}. See dst_enabled and monthly_feed.",
                agency=only,
                what=findings.title(period),
            )
        )
    return [only] if only else found


def already_done(db: Database, agency: str, order: Order) -> Outcome | None:
    """Return a result if the period is delivered and the order leaves nothing to do, or else None."""
    current = _current(db, agency, order)
    if order.dry_run or current is None or current.finished_at is None or current.state != "delivered":
        return None
    return Outcome(
        words.text(
            "The {what} was delivered on {day} as {name}. To send it again, run with resend.",
            what=findings.title(order.period),
            day=clock.day_of(current.finished_at),
            name=current.name,
        )
    )


def deliver(db: Database, connect: Connect, agency: str, order: Order) -> Outcome | None:
    """Take all the steps in a row. Return None if the receipt has not come yet, and call it again then."""
    with _lock(db, agency, order.period):
        current = None if order.dry_run else _current(db, agency, order)
        if not (current and current.checked and current.finished_at is None):
            built = build(db, agency, order)
            if not built.goes_on:
                return built.outcome
        uploaded = upload(db, connect, agency, order.period)
        return receipt(db, connect, agency, order.period) if uploaded.goes_on else uploaded.outcome


def build(db: Database, agency: str, order: Order) -> Progress:
    """Build the ZIP and store it. One that is approved or already on its way is kept as it is."""
    period, what = order.period, findings.title(order.period)
    if order.dry_run:
        package = building.build(db, agency, period, recount=False)
        lead = words.text("Dry run, nothing sent. The {what} would be {name}", what=what, name=package.name)
        return Progress(findings.outcome(lead, package.figures), goes_on=False)
    environment.require_match(db)
    with _lock(db, agency, period):
        if done := already_done(db, agency, order):
            return Progress(done, goes_on=False)
        delivery = _current(db, agency, order)
        if delivery is None or (delivery.state == "built" and _checks.decision(db, delivery) != "approved"):
            delivery = _store(db, agency, order, _package(db, agency, period), delivery)
    lead = words.text("The {what} is {name}", what=what, name=delivery.name)
    return Progress(findings.outcome(lead, delivery.figures))


def check(db: Database, agency: str, period: Period) -> Progress:
    """Check the built ZIP, and hold an annual report that is empty or that a backfill asked for."""
    with _lock(db, agency, period):
        delivery = _newest(db, agency, period)
        doubt = None if delivery.checked else _checks.check(db, delivery)
        if doubt is None:
            lead = words.text("{name} has passed its checks", name=delivery.name)
            return Progress(findings.outcome(lead, delivery.figures))
        if _checks.decision(db, delivery) == "declined":
            text = words.text("The {what} was declined, so it is not sent.", what=findings.title(period))
        else:
            text = words.text("The {what} is held until a person approves it.", what=findings.title(period))
    return Progress(Outcome(words.joined(text, doubt), {"held": 1}), goes_on=False)


def upload(db: Database, connect: Connect, agency: str, period: Period) -> Progress:
    """Check and upload the ZIP, unless it is held, already sent, or statistics are stopped.

    A refused one is sent again under a new id.
    """
    environment.require_match(db)
    with _lock(db, agency, period):
        if not (checked := check(db, agency, period)).goes_on:
            return checked
        delivery = _newest(db, agency, period)
        if delivery.state in ("sent", "delivered"):
            return Progress(Outcome(words.text("{name} has already been uploaded.", name=delivery.name)))
        if stops.is_stopped(db, agency, "dst"):
            why = words.text("An operator has stopped the statistics, so start them first.")
            _checks.ask_to_send(db, agency, period, why)
            return Progress(stops.STOPPED, goes_on=False)
        own = _settings(db, agency, period)
        if delivery.state == "refused":
            package = Package(delivery.name, store.archive(db, delivery), delivery.figures)
            delivery = store.insert(db, agency, period, package, delivery.run_id)
        _transfer.send(db, connect, delivery, own)
        staff_tasks.resolve(db, agency, "dst.ready", str(period))
    return Progress(Outcome(words.text("Uploaded {name}. It waits for its receipt.", name=delivery.name)))


def receipt(db: Database, connect: Connect, agency: str, period: Period) -> Outcome | None:
    """Look for the receipt. Return None if it has not come, and raise if it is a refusal or overdue."""
    environment.require_match(db)
    with _lock(db, agency, period):
        delivery = _newest(db, agency, period)
        if delivery.state in ("built", "staged"):
            raise InputError(
                words.text("{name} has not been uploaded, so no receipt will come.", name=delivery.name)
            )
        if delivery.state == "sent":
            delivery = _transfer.collect_receipt(db, connect, delivery)
        return _transfer.conclude(db, delivery, settings.load(db, agency, DstSettings))


def follow_up(db: Database, connect: Connect) -> Outcome:
    """Collect late receipts, and end the holds of empty reports whose data has come. Nothing is sent."""
    counts, failures = {"late receipts": 0, "ended holds": 0}, []
    for each in [each for each in store.find(db) if each.finished_at is None]:
        try:
            with _lock(db, each.agency, each.period):
                delivery = store.get(db, each.id)
                if delivery.state == "sent":
                    environment.require_match(db)
                    counts["late receipts"] += (
                        _transfer.collect_receipt(db, connect, delivery).state != "sent"
                    )
                elif delivery.state == "built":
                    counts["ended holds"] += _release_if_corrected(db, delivery)
        except FbsflowError as error:
            failures.append(words.joined(each.name, describe(error), separator=": "))
    if failures:
        raise PassingError(words.joined(*failures))
    late, ended = counts.values()
    summary = words.joined(
        words.plural("Collected {n} late receipt.", "Collected {n} late receipts.", late) if late else "",
        words.plural("{n} report is no longer held.", "{n} reports are no longer held.", ended)
        if ended
        else "",
    )
    return Outcome(summary, {name: count for name, count in counts.items() if count})


def _release_if_corrected(db: Database, delivery: Delivery) -> bool:
    """End the hold of an empty report if the library now has the data, and say whether it ended."""
    agency, period = delivery.agency, delivery.period
    if delivery.from_backfill or _checks.decision(db, delivery) != "held":
        return False
    from fbsflow.dst import annual

    if _checks.lacks(annual.totals(db, agencies.get(db, agency), period)):
        return False
    with db.transaction():
        _abandon(db, agency, period)
        _checks.ask_to_send(db, agency, period, words.text("It is no longer empty."))
    return True


def _lock(db: Database, agency: str, period: Period) -> AbstractContextManager[bool]:
    return locks.exclusive(db, f"dst {agency} {period}", wait=True)


def _current(db: Database, agency: str, order: Order) -> Delivery | None:
    """Find the delivery that answers the order. Return None if a new one must be built."""
    earlier = store.find(db, agency, order.period)
    if not earlier or (order.resend and all(each.run_id != order.run_id for each in earlier)):
        return None
    if earlier[0].state in ("refused", "abandoned"):
        return None if order.resend else store.last_delivered(db, agency, order.period)
    return earlier[0]


def _newest(db: Database, agency: str, period: Period) -> Delivery:
    """Return the period's newest delivery, or raise an InputError if none is built."""
    found = store.find(db, agency, period)
    if not found or found[0].state == "abandoned":
        raise InputError(words.text("The {what} has not been built.", what=findings.title(period)))
    return found[0]


def _settings(db: Database, agency: str, period: Period) -> DstSettings:
    """Load the agency's settings, and raise a SetupError if the recipient is not set."""
    own = settings.load(db, agency, DstSettings)
    if missing := own.missing_recipient(monthly=bool(period.month)):
        raise SetupError(missing)
    return own


def _package(db: Database, agency: str, period: Period) -> Package:
    """Build the ZIP for a period that has ended. Wrong data opens a staff task and raises."""
    if clock.now() < period.end:
        raise InputError(
            words.text(
                "{period} has not ended, so it cannot be delivered. A dry run shows it so far.",
                period=str(period),
            )
        )
    _settings(db, agency, period)
    try:
        return building.build(db, agency, period)
    except InputError as error:
        raise _checks.not_sent(db, agency, period, describe(error)) from None


def _store(db: Database, agency: str, order: Order, package: Package, unsent: Delivery | None) -> Delivery:
    """Store a package in place of the unfinished delivery. An unchanged one keeps its id and its hold."""
    from_backfill = order.backfill or bool(unsent and unsent.from_backfill and not unsent.checked)
    facts = (hashlib.sha256(package.archive).hexdigest(), package.figures, from_backfill)
    if unsent and (unsent.sha256, unsent.figures, unsent.from_backfill) == facts:
        return unsent
    with db.transaction():
        _abandon(db, agency, order.period)
        if order.resend:
            audit.record(db, agency, "dst.resend", package.name, words.text("asked for"), by=order.by)
        return store.insert(
            db, agency, order.period, package, order.run_id, checked=False, from_backfill=from_backfill
        )


def _abandon(db: Database, agency: str, period: Period) -> None:
    """Mark the period's unfinished deliveries as replaced, and end their hold and staff tasks."""
    for each in store.find(db, agency, period):
        if each.finished_at is None:
            store.finish(db, each, "abandoned", words.text("replaced by a newer one"))
    holds.forget(db, agency, _checks.HOLD, [str(period)])
    for kind in ("dst.no_receipt", "dst.ready"):
        staff_tasks.resolve(db, agency, kind, str(period))
