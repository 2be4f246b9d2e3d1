"""Reads and writes the table of deliveries."""

import uuid
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any, Literal

from psycopg.types.json import Jsonb
from pydantic import TypeAdapter

from fbsflow import words
from fbsflow.dst.period import Period
from fbsflow.dst.rules import Figures, Package
from fbsflow.errors import InputError
from fbsflow.library import outbox
from fbsflow.library.database import Database
from fbsflow.library.integration import Backlog
from fbsflow.resources import sql

Ending = Literal["delivered", "refused", "abandoned"]

_FIGURES = TypeAdapter(Figures)
_IN_OUTBOX: dict[Ending, Literal["sent", "refused", "dropped"]] = {
    "delivered": "sent",
    "refused": "refused",
    "abandoned": "dropped",
}


@dataclass(frozen=True)
class Delivery:
    """A row of `fbsflow.dst_deliveries`, without the ZIP."""

    id: uuid.UUID
    agency: str
    period: Period
    name: str
    size: int
    sha256: str
    figures: Figures
    recipient: str
    folder: str
    run_id: str
    state: Literal["built", "staged", "sent"] | Ending
    outcome: str
    receipt: bytes | None
    created_at: datetime
    sent_at: datetime | None
    finished_at: datetime | None
    checked: bool = True
    from_backfill: bool = False


def insert(
    db: Database,
    agency: str,
    period: Period,
    package: Package,
    run_id: str,
    *,
    checked: bool = True,
    from_backfill: bool = False,
) -> Delivery:
    """Store a new delivery. It enters the outbox once it is checked."""
    key = uuid.uuid4()
    row = {"id": key, "agency": agency, "period": str(period), "name": package.name, "run_id": run_id}
    content = {"archive": package.archive, "figures": Jsonb(asdict(package.figures))}
    with db.transaction():
        db.execute(sql("dst/deliveries", "insert"), {**row, **content, "from_backfill": from_backfill})
        return mark_checked(db, get(db, key)) if checked else get(db, key)


def find(
    db: Database, agency: str | None = None, period: Period | None = None, *, key: uuid.UUID | None = None
) -> list[Delivery]:
    """List the deliveries, the newest first."""
    params = {"id": key, "agency": agency, "period": period and str(period)}
    return [_delivery(row) for row in db.execute(sql("dst/deliveries", "select"), params)]


def get(db: Database, key: uuid.UUID) -> Delivery:
    if found := find(db, key=key):
        return found[0]
    raise InputError(words.text("There is no delivery {id}.", id=str(key)))


def last_delivered(db: Database, agency: str, period: Period) -> Delivery | None:
    return next((each for each in find(db, agency, period) if each.state == "delivered"), None)


def archive(db: Database, delivery: Delivery) -> bytes:
    """Read a delivery's ZIP."""
    return (
        db.execute(sql("dst/deliveries", "archive"), {"id": delivery.id}, binary=True).fetchall()[0].archive
    )


def mark_checked(db: Database, delivery: Delivery) -> Delivery:
    """Record that a delivery may be sent, and put it in the outbox."""
    kind = "dst.monthly_feed" if delivery.period.month else "dst.annual_report"
    with db.transaction():
        db.execute(sql("dst/deliveries", "checked"), {"id": delivery.id})
        outbox.put(
            db, outbox.Message(delivery.id, delivery.agency, kind, delivery.name, archive(db, delivery))
        )
    return get(db, delivery.id)


def mark_staged(db: Database, delivery: Delivery, *, recipient: str, folder: str) -> Delivery:
    """Record that the ZIP is on the server, but its trigger is not released."""
    db.execute(sql("dst/deliveries", "staged"), {"id": delivery.id, "recipient": recipient, "folder": folder})
    return get(db, delivery.id)


def mark_sent(db: Database, delivery: Delivery) -> Delivery:
    db.execute(sql("dst/deliveries", "sent"), {"id": delivery.id})
    return get(db, delivery.id)


def finish(
    db: Database, delivery: Delivery, state: Ending, outcome: str, receipt: bytes | None = None
) -> None:
    """Give a delivery its final state, here and in the outbox."""
    params = {"id": delivery.id, "state": state, "outcome": outcome, "receipt": receipt}
    with db.transaction():
        db.execute(sql("dst/deliveries", "finish"), params)
        outbox.finish(db, [delivery.id], _IN_OUTBOX[state], outcome)


def backlog(db: Database) -> list[Backlog]:
    """Count each agency's checked deliveries that have no receipt yet."""
    return [Backlog(*row) for row in db.execute(sql("dst/deliveries", "backlog"))]


def _delivery(row: Any) -> Delivery:
    parsed = {"period": Period.parse(row.period), "figures": _FIGURES.validate_python(row.figures)}
    return Delivery(**{**row._asdict(), **parsed})
