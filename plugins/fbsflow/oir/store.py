"""Reads what a plan needs, and stores the plan."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any
from uuid import UUID

from psycopg.types.json import Jsonb

from fbsflow import words
from fbsflow.errors import InputError
from fbsflow.library.database import Database, run_named
from fbsflow.oir.planning import Account, Facts, LoweredBill, Lowering, Plan, Unsent
from fbsflow.oir.rules import Bill, Loan, Party, Terms, account_id

CALL = "oir.registration"
"""The kind of our messages in the outbox."""

_json = partial(Jsonb, dumps=partial(json.dumps, default=str))


def run(db: Database, query: str, /, **params: Any) -> list[Any]:
    """Run a named query from `include/sql/oir/`, and return its rows."""
    cursor = run_named(db, "oir", query, params)
    return cursor.fetchall() if cursor.description else []


@contextmanager
def ledger(db: Database, *agencies: str) -> Iterator[None]:
    """Open a transaction that holds the lock on these agencies' accounts and claims. Keep it short."""
    with db.transaction():
        for agency in sorted(agencies):
            run(db, "planning.lock_ledger", agency=agency)
        yield


def busy_agencies(db: Database) -> list[str]:
    """Return the agencies that have something to send and are not stopped, in the order to serve them."""
    return [row.isil for row in run(db, "planning.busy_agencies", kind=CALL)]


def _late_work(db: Database) -> Iterator[list[str]]:
    """Yield the agencies with new work again and again, until none has got any since the last look.

    An agency with a call that has no answer is left out, so that the call is not sent twice in a run.
    """
    seen: dict[str, int] = {}
    while new := {
        row.isil: row.position
        for row in run(db, "planning.busy_agencies", kind=CALL)
        if not row.calls and row.position > seen.get(row.isil, 0)
    }:
        seen |= new
        yield list(new)


def account(db: Database, id: UUID, agency: str | None = None) -> Any:
    """Return an account's row. Raise InputError if it does not exist, or is not `agency`'s."""
    found = run(db, "answers.account", account=id)
    if not found or agency not in (None, found[0].agency):
        raise InputError(
            words.text(
                "There is no account {account}. `fbsflow oir status` lists the suspended ones.",
                account=str(id),
            )
        )
    return found[0]


def bills_of(db: Database, agency: str, loaners: list[str]) -> dict[str, str]:
    """Return these loaners' bill numbers, each with its loaner."""
    return dict(run(db, "planning.bill_numbers", agency=agency, loaners=loaners))


def facts(db: Database, agency: str, loaners: list[str], bills: list[str]) -> Facts:
    """Read all that `planning.plan` needs about these loaners and bills."""
    unsent, withdrawn = [], []
    for row in run(db, "planning.bills", agency=agency, bills=bills):
        if row.reason:
            withdrawn.append(row.bill_number)
        else:
            unsent.append(Unsent(_bill(row), row.account, row.fixed))
    lowered = _lowered(run(db, "planning.reductions", agency=agency, bills=bills))
    accounts = [
        Account(row.id, Terms(*row[1:8]), *row[8:])
        for row in run(db, "planning.accounts", agency=agency, loaners=loaners)
    ]
    parties = _parties(db, agency, loaners)
    liable = {each.responsible for each in parties.values()} | {each.terms.party for each in accounts}
    parties |= _parties(db, agency, [each for each in liable if each and each not in parties])
    opened_by = {account_id(agency, each.bill.number): each.bill.loaner for each in unsent}
    existing = run(db, "planning.account_owners", ids=list(opened_by))
    taken = {row.id for row in existing if row.loaner != opened_by[row.id]}
    in_use = [each.id for each in accounts if each.in_use]
    former = _lowered(run(db, "planning.former_reductions", accounts=in_use)) if in_use else []
    return Facts(unsent, withdrawn, lowered, accounts, parties, taken, former)


def _lowered(rows: list[Any]) -> list[LoweredBill]:
    bills: dict[object, LoweredBill] = {}
    for row in rows:
        bill = LoweredBill(row.bill_number, row.bill_amount, row.settled, row.account, [], row.claim)
        bills.setdefault((row.bill_number, row.claim), bill).lowerings.append(
            Lowering(row.id, row.amount, row.created_at, row.reason, row.parts, row.waiting)
        )
    return list(bills.values())


def _bill(row: Any) -> Bill:
    loan = None
    if row.item_number is not None:
        loan = Loan(row.item_number, row.loaned_on, row.due_on, row.title, row.author, row.classification)
    return Bill(
        row.bill_number,
        row.loaner,
        row.kind,
        row.amount,
        row.acknowledged,
        row.created_at,
        row.balance_date,
        row.minor,
        loan,
        row.former_claims,
    )


def _parties(db: Database, agency: str, loaners: list[str]) -> dict[str, Party]:
    return {row.loaner: Party(*row) for row in run(db, "planning.parties", agency=agency, loaners=loaners)}


def save(db: Database, agency: str, loaners: list[str], plan: Plan, calls: Mapping[UUID, UUID]) -> None:
    """Store a plan's accounts, claims and reductions. `calls` has the outbox id of each account's call."""
    accounts, claims, reductions, touched = [], [], [], []
    for each in plan.registrations:
        account, call = each.account, calls.get(each.account.id)
        accounts.append(
            {"id": account.id, **vars(account.terms), "created_at": account.created_at, "call": call}
        )
        where = {"account": account.id, "state": "sending" if call else "waiting", "message": call}
        claims += [{"id": claim.id, "bill_number": claim.bill.number, **where} for claim in each.claims]
        touched += [claim.bill.number for claim in each.claims]
        for part in each.reductions if call else ():
            reductions.append(
                {"id": part.id, "claim": part.claim, "reduction": part.source.id}
                | {"part": part.part, "amount": part.amount}
            )
            touched.append(part.bill_number)
    run(db, "planning.withdraw_claims", agency=agency, bills=list(plan.withdrawn))
    run(db, "planning.put_accounts", agency=agency, rows=_json(accounts))
    run(db, "planning.put_claims", agency=agency, rows=_json(claims))
    run(db, "planning.put_reductions", rows=_json(reductions))
    run(db, "planning.touch_bills", agency=agency, bills=touched)
    run(db, "planning.drop_empty_accounts", agency=agency, loaners=loaners)


def save_excess(db: Database, agency: str, bills: list[str], plan: Plan) -> Sequence[Any]:
    """Store how much each bill is reduced too much. Return the changed ones, with `before` and `after`."""
    return run(db, "planning.put_excess", agency=agency, bills=bills, excess=_json(dict(plan.excess)))
