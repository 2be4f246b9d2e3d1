"""Reads the facts of a batch of notices, in a number of queries that does not depend on its size."""

import re
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Any

from psycopg import DataError
from psycopg.abc import Buffer
from psycopg.types.datetime import DateLoader

from fbsflow.library import agencies
from fbsflow.library.balances import review
from fbsflow.library.database import Database
from fbsflow.notices.facts import Balance, Facts, Loan, Loaner, Names, Notice, Summary
from fbsflow.notices.kinds import Kind
from fbsflow.resources import sql


class _AnyDayLoader(DateLoader):
    """Reads a day that Python lacks, such as `infinity`, as its first or last day."""

    def load(self, data: Buffer) -> date:
        try:
            return super().load(data)
        except DataError:
            text = bytes(data)
            return date.min if text.startswith(b"-") or text.endswith(b"BC") else date.max


def cvr_of(agency: agencies.Agency) -> str | None:
    """Return the agency's CVR number, without blanks or `DK`."""
    return re.sub(r"(?i)^dk|[ -]", "", agency.cvr or "") or None


def names_of(db: Database, agency: str) -> Names:
    """Read the names of an agency and of its branches, places, themes and groups."""
    rows = db.execute(sql("notices/facts", "names"), {"agency": agency}).fetchall()
    found = agencies.get(db, agency)
    return Names(
        agency=found.name,
        isil=found.isil,
        cvr=cvr_of(found),
        branches={key: says for of, key, says in rows if of == "branch"},
        places={
            (of, key): {"name": says[0], "shortName": says[1]}
            for of, key, says in rows
            if of not in ("theme", "group")
        },
        themes={key: says for of, key, says in rows if of == "theme"},
        groups={key: says for of, key, says in rows if of == "group"},
    )


def facts_of(db: Database, agency: str, names: Names, notices: Sequence[Notice], day: date) -> Facts:
    """Read the loaners, loans and balances that these notices need, as of a day."""

    def read(query: str, ids: Iterable[str | None]) -> list[Any]:
        wanted = [each for each in set(ids) if each is not None]
        params = {"agency": agency, "ids": wanted, "day": day}
        with db.cursor() as cursor:
            cursor.adapters.register_loader("date", _AnyDayLoader)
            return cursor.execute(sql("notices/facts", query), params).fetchall() if wanted else []

    # A balance that has just arrived must be held before a notice can tell of it.
    if owing := {notice.loaner for notice in notices if notice.kind is not Kind.DUE_SOON}:
        review(db, agency, list(owing))
    debtors = [notice.loaner for notice in notices if notice.kind is Kind.BALANCE_STATEMENT]
    balances: dict[str, list[Balance]] = {}
    for row in read("balances", debtors):
        balances.setdefault(row.loaner, []).append(Balance(*row))

    out: dict[str, list[str]] = {}
    for row in read("out", (notice.loaner for notice in notices if notice.kind is Kind.DUE_SOON)):
        out.setdefault(row.loaner, []).append(row.id)

    loan_ids = [loan for notice in notices for loan, _ in notice.about]
    loan_ids += [loan for each in out.values() for loan in each]
    loan_ids += [loan for owed in balances.values() for balance in owed for loan in balance.loans]
    loans = {row.id: Loan(*row) for row in read("loans", loan_ids)}

    summed: list[str | None] = [notice.loaner for notice in notices if notice.kind.is_receipt]
    if summed:
        summed += [loan.primary_loaner for loan in loans.values()]
    if lenders := {each for each in summed if each} - owing:
        review(db, agency, list(lenders))
    summaries = {row.number: Summary(*row[1:]) for row in read("summaries", summed)}

    numbers = [*summed, *(notice.loaner for notice in notices)]
    loaners = {row.number: Loaner(*row) for row in read("loaners", numbers)}
    others = [loaner.responsible for loaner in loaners.values()] + [notice.party for notice in notices]
    others += [balance.party for owed in balances.values() for balance in owed]
    loaners |= {row.number: Loaner(*row) for row in read("loaners", set(others) - set(loaners))}
    return Facts(day, names, loaners, loans, summaries, balances, out)
