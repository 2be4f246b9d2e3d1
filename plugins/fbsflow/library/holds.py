"""Keeps unusual work back until a person approves it.

A hold is the items of one kind in one agency. An integration calls `review` with what it doubts, and
leaves out the subjects that come back. A person then calls `decide`, from the console or `fbsflow holds`.
"""

import hashlib
import json
import logging
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any, Literal

from fbsflow import words
from fbsflow.library import audit, safeguards, staff_tasks
from fbsflow.library.database import Database, run_named

State = Literal["held", "approved", "declined"]

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Kind:
    """One reason to hold work. List it in `Integration.holds`, and give its name a title under `[task]`."""

    name: str
    """Such as `balances.old`. It is also the kind of the hold's staff task."""
    why: str
    """A `words.text` that says what waits, why, and what to check before approving."""
    always: bool = False
    """Hold also where `safeguards.enforce` is off."""
    for_operators: bool = False
    """A librarian may not decide it."""
    decided: Callable[[Database, str, list[Any]], object] = lambda db, agency, rows: None
    """Called inside the transaction of a decision, with the decided rows of `fbsflow.holds`."""


@dataclass(frozen=True)
class Item:
    """One thing that an integration doubts."""

    subject: str
    """Its id, such as a bill number. It is shown and audited, so use `references.to_loaner` for a loaner."""
    fingerprint: str = ""
    """The other facts that a decision depends on. Only a checksum is stored."""
    amount: Decimal | None = None
    loaner: str | None = None
    """The number of the loaner whom it concerns. The page links to the loaner, and erasure goes by it."""
    note: str = ""
    """A `words.text` on what is unusual about this one, without personal data."""
    count: int = 1
    """How many things it stands for."""
    data: Mapping[str, Any] | None = None
    """JSON that the integration needs once the item is approved. It is never shown."""


@dataclass(frozen=True)
class Hold:
    """The totals of what is held for one reason in one agency."""

    agency: str
    kind: str
    count: int
    amount: Decimal | None
    since: datetime
    newest: int
    """The highest id that the totals cover. Give it to `decide` as `up_to`."""


def review(
    db: Database,
    agency: str,
    kind: Kind,
    doubted: Iterable[Item],
    *,
    among: Collection[str] | None = None,
    fine: Iterable[Item] = (),
) -> set[str]:
    """Hold the doubted items, and return the subjects that must wait: the held and the declined ones.

    `among` names the subjects that were examined, and None means all. An examined subject that is no
    longer doubted is released. A decision lasts until the item's fingerprint, amount, count or loaner
    changes, so a declined item stays declined when a limit is raised. Give the examined items that are
    not doubted as `fine`, and one that was declined and then corrected is released too.

    Where the safeguards are not enforced, this logs a warning and holds nothing new.
    """
    items = {item.subject: item for item in doubted}
    if items and not (kind.always or safeguards.load(db, agency).enforce):
        _log.warning("%s: %s would be held if safeguards.enforce were on. %s", agency, len(items), kind.why)
        fine, items = [*fine, *items.values()], {}
    scope = {"agency": agency, "kind": kind.name, "among": None if among is None else [*among, *items]}
    if not items and not _run(db, "any", **scope).fetchone():
        return set()
    rows = _as_json(items.values())
    with db.transaction():
        _run(db, "lock", **scope)
        changed = _run(db, "release", **scope, items=rows, fine=_as_json(fine)).rowcount
        changed += _run(db, "add", **scope, items=rows).rowcount
        if changed:
            _update_task(db, agency, kind)
        return {row.subject for row in _run(db, "kept_back", **scope)}


def forget(db: Database, agency: str, kind: Kind, subjects: Collection[str] | None = None) -> None:
    """Delete items in any state, once their work is done or gone. None means all of this kind."""
    scope = {"agency": agency, "kind": kind.name, "among": None if subjects is None else list(subjects)}
    if _run(db, "any", **scope).fetchone():
        with db.transaction():
            _run(db, "lock", **scope)
            if any(row.state == "held" for row in _run(db, "forget", **scope)):
                _update_task(db, agency, kind)


def decide(
    db: Database,
    agency: str,
    kind: Kind,
    *,
    approve: bool,
    by: str,
    ids: Collection[int] | None = None,
    subjects: Collection[str] | None = None,
    up_to: int | None = None,
) -> tuple[int, Decimal | None]:
    """Approve or decline held items, and return their count and amount.

    `ids`, `subjects` and `up_to` narrow the choice to what the person saw. A declined item can be
    approved later, but only if `ids` or `subjects` names it.
    """
    state = "approved" if approve else "declined"
    with db.transaction():
        _run(db, "lock", agency=agency, kind=kind.name)
        rows = _run(
            db,
            "decide",
            agency=agency,
            kind=kind.name,
            state=state,
            by=by,
            ids=None if ids is None else list(ids),
            among=None if subjects is None else list(subjects),
            up_to=up_to,
        ).fetchall()
        amounts = [row.amount for row in rows if row.amount is not None]
        count, amount = sum(row.count for row in rows), sum(amounts, Decimal()) if amounts else None
        if rows:
            kind.decided(db, agency, rows)
            _update_task(db, agency, kind, by=by)
            named = ", ".join(row.subject for row in rows[:20]) + (", …" if len(rows) > 20 else "")
            outcome = words.joined(size(count, amount), named, separator=": ")
            audit.record(
                db, agency, "holds.approve" if approve else "holds.decline", kind.name, outcome, by=by
            )
    return count, amount


def waiting(db: Database, agency: str | None = None) -> list[Hold]:
    """The holds that wait for a person, the oldest first. It takes the same time whatever their size."""
    found = []
    for row in _run(db, "waiting", agency=agency):
        totals = row.totals
        amount = None if totals["amount"] is None else Decimal(totals["amount"])
        found.append(Hold(row.agency, row.kind, totals["count"], amount, row.since, totals["newest"]))
    return found


def items(
    db: Database, agency: str, kind: str, state: State = "held", *, limit: int | None = None, offset: int = 0
) -> list[Any]:
    """The rows of `fbsflow.holds` in one state, the oldest first."""
    return _run(db, "items", agency=agency, kind=kind, state=state, limit=limit, offset=offset).fetchall()


def size(count: int, amount: Decimal | None) -> str:
    """Say how many and how much, as `3 items, 120.00 kr.`."""
    if amount is None:
        return words.plural("{n} item", "{n} items", count)
    return words.plural("{n} item, {amount} kr.", "{n} items, {amount} kr.", count, amount=amount)


def _update_task(db: Database, agency: str, kind: Kind, by: str = audit.SYSTEM) -> None:
    """Count what is held. The totals are kept in the staff task, so that no page has to count."""
    totals = _run(db, "totals", agency=agency, kind=kind.name).fetchone()
    if totals is None:
        staff_tasks.resolve(db, agency, kind.name, agency, by=by)
        return
    held = words.text("Held ({size}).", size=size(totals.count, totals.amount))
    staff_tasks.open_task(db, agency, kind.name, agency, words.joined(held, kind.why))
    _run(db, "keep_totals", agency=agency, kind=kind.name, totals=json.dumps(totals._asdict(), default=str))


def _as_json(given: Iterable[Item]) -> str:
    return json.dumps([_row(item) for item in given], default=str)


def _row(item: Item) -> dict[str, object]:
    amount = None if item.amount is None else item.amount.normalize()
    facts = json.dumps([item.fingerprint, amount, item.count, item.loaner], default=str)
    return {
        "subject": item.subject,
        "fingerprint": hashlib.sha256(facts.encode()).hexdigest()[:24],
        "count": item.count,
        "amount": item.amount,
        "loaner": item.loaner,
        "note": words.to_json(words.joined(item.note)) if item.note else None,
        "data": item.data,
    }


def _run(db: Database, query: str, **params: Any) -> Any:
    return run_named(db, "library", f"holds.{query}", params)
