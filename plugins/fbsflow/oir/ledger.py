"""Reads totals, accounts and parked messages. A row has no CPR number, unless a loaner number is one."""

from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass
from decimal import Decimal
from typing import Any
from uuid import UUID

from fbsflow.library import agencies
from fbsflow.library.database import Database
from fbsflow.oir import receiving, store

STATES = ("sent", "waiting", "suspended", "not_sendable", "deleted")
REASONS = {
    "no_number": "the loaner has no CPR, replacement CPR or CVR number",
    "responsible_has_no_number": "the minor's responsible has no CPR or replacement CPR number",
    "impossible_date": "a date is before 1900 or after 2200",
    "not_positive": "the amount is zero or less",
    "settled": "reductions have settled it",
    "paid_at_library": "it has a payment made at the library",
    "closed": "its state says that it is paid, cancelled or written off",
    "in_collection": "its state says that another system has sent it to collection",
    "invalid_cpr": "the first six digits of the loaner's or the responsible's CPR number are not a date",
    "invalid_cvr": "the CVR number is not eight digits",
    "in_future": "its created_at is in the future",
    "held": "it is held until a person approves it",
    "declined": "a person has declined it",
    "doubted_loaner": "the CPR number may be another person's, which a hold asks about",
}
CONCERNS = {
    "closed": "the library has closed the balance",
    "wrong_person": "a number or a responsible was corrected afterwards",
    "dead": "the liable party has died",
}
_NOTHING = Decimal("0.00")


@dataclass(frozen=True)
class Sum:
    """The count and the amounts of a group of balances."""

    count: int = 0
    amount: Decimal = _NOTHING
    reduced: Decimal = _NOTHING
    """Of sent balances, only what the debtor system has accepted."""
    paid: Decimal = _NOTHING
    written_off: Decimal = _NOTHING
    reversed: Decimal = _NOTHING
    reductions_not_sent: Decimal = _NOTHING
    """Of sent balances: reductions that wait, or that would go below zero."""

    @property
    def owed(self) -> Decimal:
        return self.amount - self.reduced - self.paid - self.written_off + self.reversed


@dataclass(frozen=True)
class Totals:
    """An agency's sums by state. `by_reason` splits those of the state `not_sendable`."""

    by_state: Mapping[str, Sum]
    by_reason: Mapping[str, Sum]

    @property
    def in_all(self) -> Sum:
        return _added(self.by_state.values())


def _added(sums: Iterable[Sum]) -> Sum:
    return Sum(*map(sum, zip(*map(astuple, sums), strict=True)))  # type: ignore[arg-type]


def totals(db: Database, agency: str) -> Totals:
    """Add up an agency's balances by state. It reads every one of them."""
    agencies.get(db, agency)
    sums = {(row.state, row.reason): Sum(*row[2:]) for row in store.run(db, "ledger.totals", agency=agency)}
    return Totals(
        {state: _added(each for key, each in sums.items() if key[0] == state) for state in STATES},
        {reason: sums["not_sendable", reason] for reason in REASONS if ("not_sendable", reason) in sums},
    )


def accounts(
    db: Database, agency: str, *, suspended: bool = False, account: UUID | None = None, limit: int | None = 50
) -> list[Any]:
    """Return accounts with their sums, ordered by id."""
    return store.run(db, "ledger.accounts", agency=agency, suspended=suspended, account=account, limit=limit)


def concerns(db: Database, agency: str) -> dict[str, int]:
    """Count the sent claims that need a look, by the keys of `CONCERNS`."""
    return dict(store.run(db, "ledger.concerns", agency=agency))


def concerned_claims(db: Database, agency: str, *, limit: int | None = 50) -> list[Any]:
    """Return the sent claims that need a look, each with `account`, `bill_number` and `concern`."""
    return store.run(db, "ledger.concerned_claims", agency=agency, limit=limit)


def parked(db: Database, agency: str | None = None, *, limit: int | None = 50) -> list[Any]:
    """Return the parked messages, newest first: an agency's, and those whose agency is not known."""
    return store.run(db, "ledger.parked", agency=agency, kinds=receiving.parked_kinds(), limit=limit)
