"""Decides whether a built delivery may be sent, and tells staff what the checks found."""

from collections.abc import Mapping
from typing import Any

from fbsflow import words
from fbsflow.dst import findings, store
from fbsflow.dst.period import Period
from fbsflow.dst.store import Delivery
from fbsflow.errors import InputError
from fbsflow.library import holds, staff_tasks
from fbsflow.library.database import Database


def _decided(db: Database, agency: str, rows: list[Any]) -> None:
    """Open a staff task to send each report whose hold was approved."""
    for row in rows:
        if row.state == "approved":
            ask_to_send(db, agency, Period.parse(row.subject), words.text("It is approved."))


HOLD = holds.Kind(
    "dst.doubted_report",
    words.text(
        "An annual report waits, because it is empty or because a backfill asked for it. "
        "Read its figures under Statistics before you approve it."
    ),
    decided=_decided,
)


def check(db: Database, delivery: Delivery) -> str | None:
    """Mark a delivery as checked, or return why it is held. Raise if its stock does not add up."""
    agency, period, figures = delivery.agency, delivery.period, delivery.figures
    if imbalance := findings.imbalance(figures):
        raise not_sent(db, agency, period, imbalance)
    with db.transaction():
        staff_tasks.resolve(db, agency, "dst.stopped", str(period))
        doubt = words.joined(lacks(figures.totals), _backfilled(delivery))
        items = [holds.Item(str(period), delivery.sha256, note=doubt)] if doubt else []
        if holds.review(db, agency, HOLD, items, among=[str(period)]):
            return doubt
        _report(db, delivery, "dst.at_risk", findings.risk(figures), _FILL_IN)
        _report(db, delivery, "dst.swing", findings.swing(figures), _FIX)
        staff_tasks.resolve(db, agency, "dst.ready", str(period))
        store.mark_checked(db, delivery)
    return None


def lacks(totals: Mapping[str, int]) -> str:
    """Say whether an annual report has no loans or no stock. Return an empty text if it has both."""
    return words.joined(
        words.text("It has no loans.") if totals.get("udlaan") == 0 else "",
        words.text("It has no stock.") if totals.get("bestmon") == 0 else "",
    )


def decision(db: Database, delivery: Delivery) -> holds.State | None:
    """Return the state of a delivery's hold, or None if it has none."""
    states: tuple[holds.State, ...] = ("held", "approved", "declined")
    for state in states:
        if any(
            row.subject == str(delivery.period) for row in holds.items(db, delivery.agency, HOLD.name, state)
        ):
            return state
    return None


def not_sent(db: Database, agency: str, period: Period, cause: str) -> InputError:
    """Open a staff task about data that cannot be sent, and return the error to raise."""
    text = words.text(
        "The {what} was not sent. {cause} Then run the DAG again.", what=findings.title(period), cause=cause
    )
    staff_tasks.open_task(db, agency, "dst.stopped", str(period), text)
    return InputError(text)


def ask_to_send(db: Database, agency: str, period: Period, why: str) -> None:
    """Open a staff task for a delivery that needs a new run. The next scheduled run is for another period."""
    text = words.text(
        "The {what} has not been sent. {why} Run the DAG for {period} to send it.",
        what=findings.title(period),
        why=why,
        period=str(period),
    )
    staff_tasks.open_task(db, agency, "dst.ready", str(period), text)


_FILL_IN = words.text("Fill in the codes or set fallbacks, and resend.")
_FIX = words.text("If the data is incomplete, fix it and resend.")


def _backfilled(delivery: Delivery) -> str:
    """Return the reason to hold an annual report from a backfill, or else an empty text."""
    doubted = delivery.from_backfill and not delivery.period.month
    return words.text("A backfill asked for it.") if doubted else ""


def _report(db: Database, delivery: Delivery, kind: str, found: str | None, advice: str) -> None:
    """Open a staff task about a finding, or close it if there is no finding."""
    if found:
        what = findings.title(delivery.period)
        text = words.text("The {what}: {found} {advice}", what=what, found=found, advice=advice)
        staff_tasks.open_task(db, delivery.agency, kind, str(delivery.period), text)
    else:
        staff_tasks.resolve(db, delivery.agency, kind, str(delivery.period))
