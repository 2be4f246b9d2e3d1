"""Erases a loaner from every table, on request or when the retention has passed."""

import json
from dataclasses import dataclass
from typing import Any

import psycopg
from psycopg import sql

from fbsflow import words
from fbsflow.errors import InputError
from fbsflow.library import agencies, audit, holds, integration
from fbsflow.library.database import Database
from fbsflow.oir import store as oir
from fbsflow.operations._personal_data import person, run, tables
from fbsflow.operations.retention import Retention

# These have rules of their own below. Our other tables lose the rows with the loaner's number or CPR number.
_OWN_RULES = {"oir_accounts", "holds", "cpr_protections", "cpr_protected_loaners", "absent_loaners"}
_AT_A_TIME = 500


@dataclass(frozen=True)
class Erasure:
    erased: bool
    stays: list[str]
    """What must stay, why and until when. If `erased` is false, nothing was changed."""


def erase(db: Database, agency: str, loaner: str, *, by: str) -> Erasure:
    """Erase a loaner, unless they owe something or have a loan out."""
    agencies.get(db, agency)
    with oir.ledger(db, agency):
        found = person(db, agency, loaner)
        obstacle = _erase_all(db, agency, [found.number], by_retention=False).get(found.number)
        if obstacle:
            return Erasure(False, [obstacle])
        stand_in = person(db, agency, found.number).number
        audit.record(db, agency, "loaner.erase", stand_in, words.text("erased"), by=by)
        return Erasure(True, _what_stays(db, agency, found, stand_in))


def erase_expired(db: Database, days: int) -> int:
    """Erase the loaners who were deleted over `days` ago and have nothing open. Return how many."""
    erased = 0
    for agency, due in run(db, "due", days=days).fetchall():
        for start in range(0, len(due), _AT_A_TIME):
            numbers = due[start : start + _AT_A_TIME]
            with oir.ledger(db, agency):
                erased += len(numbers) - len(_erase_all(db, agency, numbers, by_retention=True))
    return erased


def readmit(db: Database, agency: str, loaner: str, *, by: str) -> None:
    """Let the next import store an erased loaner again, as when the person has signed up again."""
    agencies.get(db, agency)
    with db.transaction():
        row = run(db, "readmit", agency=agency, number=loaner.strip()).fetchone()
        if row is None:
            raise InputError(f"{agency} has erased no loaner with that number.")
        run(db, "undelete", agency=agency, number=loaner.strip(), erased_on=row.erased_on)
        audit.record(db, agency, "loaner.readmit", row.stand_in, words.text("readmitted"), by=by)


def _erase_all(db: Database, agency: str, numbers: list[str], *, by_retention: bool) -> dict[str, str]:
    """Erase those who can be erased, and return the obstacle of each of the others."""
    run(db, "lock", agency=agency, numbers=numbers)
    obstacles = {
        row.number: _open_business(row) for row in run(db, "open_business", agency=agency, numbers=numbers)
    }
    people = run(db, "people", agency=agency, numbers=list(set(numbers) - set(obstacles))).fetchall()
    while busy := _delete_accounts(db, agency, people):
        reason = words.text(
            "Everything must stay until the debtor system has settled and confirmed all claims "
            "in this person's name. Look for a suspended account."
        )
        obstacles |= dict.fromkeys(busy, reason)
        people = [each for each in people if each.number not in busy]
    if people:
        _erase(db, agency, people, by_retention)
    return obstacles


def _open_business(row: Any) -> str:
    money = words.plural(
        "Everything must stay until {n} bill with {owed} kr. outstanding is settled.",
        "Everything must stay until {n} bills with {owed} kr. outstanding are settled.",
        int(row.bills),
        owed=row.owed,
    )
    loans = words.plural(
        "Everything must stay until {n} loan is returned.",
        "Everything must stay until {n} loans are returned.",
        int(row.loans),
    )
    return words.joined(money if row.bills else "", loans if row.loans else "")


def _delete_accounts(db: Database, agency: str, people: list[Any]) -> set[str]:
    """Delete these people's debtor accounts. If one cannot go, delete none and return whose it is."""
    scope = _scope(agency, people)
    accounts = [row.id for row in run(db, "accounts", **scope)]
    if not accounts:
        return set()
    with db.transaction():
        run(db, "close_accounts", accounts=accounts)
        oir.run(db, "upkeep.delete_accounts", agency=agency, kind=oir.CALL)
        named = {value for row in run(db, "accounts", **scope) for value in row[1:]}
        if named:
            raise psycopg.Rollback
    return {each.number for each in people if named & {each.number, *each.numbers}}


def _erase(db: Database, agency: str, people: list[Any], by_retention: bool) -> None:
    scope = _scope(agency, people) | {"renamed": [each.number for each in people if each.number_is_cpr]}
    kinds = integration.hold_kinds()
    for kind, subjects in run(db, "held", **scope).fetchall():
        holds.forget(db, agency, kinds[kind], subjects)
    facts = json.dumps([each._asdict() for each in people if not _is_erased(db, agency, each.number)])
    stand_ins = [
        row[0] for row in run(db, "remember", agency=agency, people=facts, by_retention=by_retention)
    ]
    db.execute("SET CONSTRAINTS ALL DEFERRED")
    run(db, "keep_protected", **scope)
    run(db, "rewrite_loaners", **scope)
    run(db, "rewrite_history", **scope)
    scope |= run(db, "unshared", **scope).fetchone()._asdict()
    scope["numbers"] += stand_ins
    run(db, "traces", **scope, may_return=stand_ins if by_retention else [])
    for table in tables(db):
        if table.schema == "fbsflow" and table.name not in _OWN_RULES:
            _delete_from(db, table, scope)


def _delete_from(db: Database, table: Any, scope: dict[str, Any]) -> None:
    in_agency = "agency" in table.columns
    tests = []
    if "loaner" in table.columns:
        tests.append("agency = %(agency)s AND loaner = ANY (%(numbers)s)")
    if "cpr" in table.columns:
        tests.append(
            "agency = %(agency)s AND cpr = ANY (%(here)s)" if in_agency else "cpr = ANY (%(anywhere)s)"
        )
    for test in tests:
        name = sql.Identifier(table.schema, table.name)
        db.execute(sql.SQL("DELETE FROM {} WHERE {}").format(name, sql.SQL(test)), scope, prepare=False)


def _scope(agency: str, people: list[Any]) -> dict[str, Any]:
    return {
        "agency": agency,
        "numbers": [each.number for each in people],
        "cprs": [number for each in people for number in each.numbers],
        "called": [name for each in people for name in each.called],
    }


def _is_erased(db: Database, agency: str, number: str) -> bool:
    return run(db, "is_erased", agency=agency, number=number).fetchone() is not None


def _what_stays(db: Database, agency: str, found: Any, stand_in: str) -> list[str]:
    stays = [
        words.text(
            "Loans, bills, year of birth and municipality stay under the number {number}, for the statistics "
            "and the accounts, until the library system deletes them.",
            number=stand_in,
        ),
        words.text(
            "The audit trail keeps what was done under that number for {days} days.",
            days=Retention.from_environment().audit,
        ),
        words.text(
            "Checksums stay until the loaner is readmitted, so that no import brings the person back."
        ),
    ]
    if run(db, "still_protected", cprs=found.numbers).fetchone()[0]:
        stays.append(
            words.text(
                "The CPR number stays on the list of protected people for 365 days after their last loaner "
                "is gone, so that no old file can reveal the address."
            )
        )
    if run(db, "guards_a_child", agency=agency, number=stand_in).fetchone() is not None:
        stays.append(
            words.text("That number stays marked as protected, since a child may share the address.")
        )
    if len(run(db, "unshared", agency=agency, cprs=found.numbers).fetchone().anywhere) < len(found.numbers):
        stays.append(words.text("Another loaner has the same CPR number, and stays until erased too."))
    return [*stays, words.text("Backups keep everything until you delete them.")]
