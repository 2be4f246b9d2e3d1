"""Holds a run that has far more notices than usual, until a person approves it."""

from datetime import datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Any
from uuid import UUID

from fbsflow import words
from fbsflow.library import holds, safeguards
from fbsflow.library.database import Database, run_named
from fbsflow.notices import rules, store
from fbsflow.notices.facts import Facts, Notice
from fbsflow.notices.kinds import Kind

if TYPE_CHECKING:
    from fbsflow.notices.desk import Desk


def _decided(db: Database, agency: str, rows: list[Any]) -> None:
    """Drop the notices that staff have declined, and queue again those approved after a decline."""
    declined = [UUID(row.subject) for row in rows if row.state == "declined"]
    store.finish(db, "dropped", dict.fromkeys(declined, words.text("staff declined it")))
    _run(db, "revive", ids=[UUID(row.subject) for row in rows if row.state == "approved"])


_WHY = words.text(
    "One run found far more of these notices than usual. Check that the library's data is right: an old "
    "backlog or wrong dates can cause this. What you approve is sent within minutes, if it is still true."
)
KINDS = {
    Kind.LOAN_RECEIPT: holds.Kind("notices.many_loan_receipts", _WHY, decided=_decided),
    Kind.RETURN_RECEIPT: holds.Kind("notices.many_return_receipts", _WHY, decided=_decided),
    Kind.DUE_SOON: holds.Kind("notices.many_reminders", _WHY, decided=_decided),
    Kind.BALANCE_STATEMENT: holds.Kind("notices.many_statements", _WHY, decided=_decided),
}


def doubt(db: Database, agency: str, kind: Kind, new: list[UUID], now: datetime) -> None:
    """Mark a run's new notices as held if they are too many. Call it in the transaction that made them."""
    if not new or not _too_many(db, agency, kind, len(new), now):
        return
    if safeguards.load(db, agency).enforce:
        _run(db, "mark", ids=new)
    else:
        # This only logs the warning.
        holds.review(db, agency, KINDS[kind], [holds.Item(str(each)) for each in new], among=())


def review(desk: "Desk", kind: Kind) -> tuple[int, int]:
    """Bring the hold up to date with the library's data and with what staff have decided.

    Return how many notices are held, and how many were dropped as no longer true.
    """
    db, agency = desk.db, desk.agency
    items: list[holds.Item] = []
    examined: list[UUID] = []
    dropped = 0
    for run in _run(db, "runs", agency=agency, kind=kind.value).fetchall():
        examined += run.waiting
        true, untrue = _sorted_out(desk, run.waiting)
        with db.transaction():
            store.finish(db, "dropped", untrue)
            _run(db, "unmark", ids=list(untrue))
        dropped += len(untrue)
        if _too_many(db, agency, kind, run.size - len(untrue), run.created_at):
            items += true
    if not examined:
        return 0, 0
    with db.transaction():
        held = holds.review(db, agency, KINDS[kind], items, among=[str(each) for each in examined])
        outcome = words.text("it waits for approval, as the run was unusually large")
        _run(db, "keep_back", ids=examined, held=[str(each) in held for each in examined], outcome=outcome)
    return len(held), dropped


def forget_orphans(db: Database, agency: str) -> None:
    """Delete the held and decided items whose notices are no longer kept."""
    for kind in KINDS.values():
        if gone := [row.subject for row in _run(db, "orphans", agency=agency, kind=kind.name)]:
            holds.forget(db, agency, kind, gone)


def _too_many(db: Database, agency: str, kind: Kind, count: int, found_at: datetime) -> bool:
    """Return whether a run of this size is over the limit, and also far over the agency's usual number."""
    limits = safeguards.load(db, agency)
    if count <= limits.notices_a_run:
        return False
    usual = _run(db, "usual", agency=agency, kind=kind.value, now=found_at).fetchone()[0]
    return bool(count > limits.times_usual * usual)


def _sorted_out(desk: "Desk", ids: list[UUID]) -> tuple[list[holds.Item], dict[UUID, str]]:
    """Return a hold item for each notice that is still true, and the reason for each that is not."""
    true, untrue = [], {}
    for start in range(0, len(ids), store.BATCH):
        batch = store.get(desk.db, desk.agency, ids[start : start + store.BATCH])
        facts = desk.facts_of(batch)
        for notice in batch:
            reason = rules.why_not_sent(notice, facts, desk.settings, desk.now)
            if reason and reason != rules.NO_RESPONSIBLE:
                untrue[notice.id] = reason
            else:
                true.append(_item(notice, facts))
    return true, untrue


def _item(notice: Notice, facts: Facts) -> holds.Item:
    """Describe a notice for the hold's list, with its amount or its number of loans."""
    if notice.kind is Kind.BALANCE_STATEMENT:
        owed = facts.balances[notice.loaner]
        note = words.plural("{n} balance", "{n} balances", len(owed))
        amount = sum((each.owed for each in owed), Decimal())
        return holds.Item(str(notice.id), amount=amount, loaner=notice.loaner, note=note)
    note = words.plural("{n} loan", "{n} loans", len(rules.loans_of(notice, facts)))
    return holds.Item(str(notice.id), loaner=notice.loaner, note=note)


def _run(db: Database, query: str, **params: Any) -> Any:
    return run_named(db, "notices", f"holding.{query}", params)
