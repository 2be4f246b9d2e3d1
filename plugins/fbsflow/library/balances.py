"""Holds the unusual balances, so that neither a claim nor a statement is made of them.

Call `review` before reading the views `fbsflow.oir_balances` and `fbsflow.stated_balances`.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from datetime import date, timedelta
from typing import Any

from fbsflow import clock
from fbsflow.library import _balance_rules as rules
from fbsflow.library import agencies, holds, safeguards, set_aside
from fbsflow.library._balance_rules import KINDS, MANY, RECALLED, Claims
from fbsflow.library.database import Database, run_named

__all__ = ["KINDS", "decline", "forget_finished", "lock", "review"]


def review(db: Database, agency: str, loaners: Collection[str] | None = None) -> None:
    """Bring an agency's holds on balances up to date, and open the tasks about rows that were set aside.

    `loaners` limits it to their balances and those that wait to become claims. None means all.
    It may run in a transaction that is rolled back, to learn what would be held.
    """
    if loaners is None:
        # Reading all balances takes a while, so it is done before the lock that the sync waits for.
        loaners = [row.loaner for row in _run(db, "concerned", agency=agency)]
    with db.transaction():
        lock(db, agency)
        _Review(db, agency).run(loaners)
        set_aside.report(db, agency)


def decline(db: Database, agency: str, bills: Mapping[str, str], *, by: str) -> None:
    """Decline unsent balances of a recalled import, until they change. `bills` has each bill's loaner."""
    with db.transaction():
        lock(db, agency)
        loaners = [*{*bills.values()}]
        unsent = _run(db, "unsent", agency=agency, loaners=loaners, claims=False, future_too=True)
        items = [rules.item(row, rules.created(row)) for row in unsent if row.bill_number in bills]
        for kind in KINDS:
            holds.forget(db, agency, kind, bills)
        holds.review(db, agency, RECALLED, items, among=())
        holds.decide(db, agency, RECALLED, approve=False, by=by)


def lock(db: Database, agency: str) -> None:
    """Keep other reviews out until the caller's transaction ends."""
    _run(db, "lock", agency=agency)


def forget_finished(db: Database, agency: str) -> None:
    """Delete the decisions that are no longer needed."""
    finished = dict(_run(db, "finished", agency=agency, many=MANY.name))
    for kind in KINDS:
        holds.forget(db, agency, kind, finished.get(kind.name, ()))


class _Review:
    """Puts each balance in at most one hold, so that one decision is enough for it."""

    def __init__(self, db: Database, agency: str) -> None:
        self._db, self._agency, self._today = db, agency, clock.today()
        self._limits = safeguards.load(db, agency)
        self._makes_claims = agencies.get(db, agency).oir_enabled

    def run(self, loaners: Collection[str]) -> None:
        if self._makes_claims:
            loaners = {*loaners, *(row.loaner for row in self._rows("queued"))}
        new = self._examine(loaners)
        if released := self._release_corrected_days():
            new |= self._examine(released)
        claims = Claims(len(new), sum(row.amount for row in new.values()))
        if new and self._are_too_many(self._today, claims):
            items = [rules.item(row, rules.created(row)) for row in new.values()]
            holds.review(self._db, self._agency, MANY, items, among=())

    def _examine(self, loaners: Collection[str]) -> dict[str, Any]:
        """Hold what is unusual by itself. Return the new claims that no hold lists, by bill number."""
        among = list(loaners)
        outdated: dict[str, set[str]] = defaultdict(set)
        for row in self._rows("held", loaners=among):
            outdated[row.kind].add(row.bill_number)
        doubted, new = defaultdict(list), {}
        for row in self._rows("unsent", loaners=among, claims=self._makes_claims, future_too=False):
            unchanged = row.facts == row.hold_facts
            if unchanged and row.hold_state != "held":
                continue
            kind, note = rules.doubt(row, self._limits, self._today)
            if unchanged and row.hold == MANY.name and row.new_claim and self._limits.enforce and not kind:
                outdated[row.hold].discard(row.bill_number)
                continue
            if unchanged and kind and kind.name == row.hold:
                outdated[row.hold].discard(row.bill_number)
            elif row.hold:
                outdated[row.hold].add(row.bill_number)
            if kind:
                doubted[kind.name].append(rules.item(row, note))
            elif row.new_claim and not row.replaces_claim:
                new[row.bill_number] = row
        for kind in KINDS:
            if outdated[kind.name]:
                holds.forget(self._db, self._agency, kind, outdated[kind.name])
            if doubted[kind.name]:
                holds.review(self._db, self._agency, kind, doubted[kind.name], among=())
        return new

    def _release_corrected_days(self) -> set[str]:
        """Release the claims of a day on which they are no longer too many, and return their loaners."""
        released = []
        for held in self._rows("held_by_day", kind=MANY.name):
            if not self._are_too_many(held.day, Claims(held.count, held.amount)):
                released += self._rows("held_on", kind=MANY.name, day=held.day)
        if released:
            holds.forget(self._db, self._agency, MANY, [row.bill_number for row in released])
        return {row.loaner for row in released}

    def _are_too_many(self, day: date, waiting: Claims) -> bool:
        """Return whether a day's claims, with those that wait, pass the agency's limits."""
        made = self._claims_made(day, day, approved_too=False)
        claims = Claims(made.count + waiting.count, made.amount + waiting.amount)
        if not rules.are_too_many(claims, Claims(0, 0), self._limits):
            return False
        first, last = day - timedelta(days=rules.USUAL_DAYS), day - timedelta(days=1)
        return rules.are_too_many(claims, self._claims_made(first, last, approved_too=True), self._limits)

    def _claims_made(self, first: date, last: date, *, approved_too: bool) -> Claims:
        [row] = self._rows("claims_made", first=first, last=last, approved_too=approved_too)
        return Claims(*row)

    def _rows(self, query: str, **params: Any) -> list[Any]:
        return _run(self._db, query, agency=self._agency, **params)


def _run(db: Database, query: str, **params: Any) -> list[Any]:
    return run_named(db, "library", f"balances.{query}", params).fetchall()
