"""Reads the facts of a batch of notices, in a number of queries that does not depend on its size."""

from collections.abc import Iterable, Sequence
from datetime import date
from typing import Any

from psycopg import DataError
from psycopg.abc import Buffer
from psycopg.types.datetime import DateLoader

from fbsflow.library import agencies
from fbsflow.library.database import Database
from fbsflow.notices.facts import Balance, Facts, Loan, Loaner, Names, Notice, Summary
from fbsflow.notices.kinds import Kind
from fbsflow.resources import sql


class _AnyDayLoader(DateLoader):
    """Plain SQL can store a day that Python lacks, such as `infinity`. It must not stop the whole batch."""

    def load(self, data: Buffer) -> date:
        try:
            return super().load(data)
        except DataError:
            text = bytes(data)
            return date.min if text.startswith(b"-") or text.endswith(b"BC") else date.max


def names_of(db: Database, agency: str) -> Names:
    rows = db.execute(sql("notices/facts", "names"), {"agency": agency}).fetchall()
    return Names(
        agency=agencies.get(db, agency).name,
        places={
            (of, key): {"name": says[0], "shortName": says[1]}
            for of, key, says in rows
            if of not in ("theme", "group")
        },
        themes={key: says for of, key, says in rows if of == "theme"},
        groups={key: says for of, key, says in rows if of == "group"},
    )


def facts_of(db: Database, agency: str, names: Names, notices: Sequence[Notice], day: date) -> Facts:
    def read(query: str, ids: Iterable[str | None]) -> list[Any]:
        wanted = [each for each in set(ids) if each is not None]
        params = {"agency": agency, "ids": wanted, "day": day}
        with db.cursor() as cursor:
            cursor.adapters.register_loader("date", _AnyDayLoader)
            return cursor.execute(sql("notices/facts", query), params).fetchall() if wanted else []

    debtors = [notice.loaner for notice in notices if notice.kind is Kind.BALANCE_STATEMENT]
    balances: dict[str, list[Balance]] = {}
    for row in read("balances", debtors):
        balances.setdefault(row.loaner, []).append(Balance(*row))

    loan_ids = [loan for notice in notices for loan, _ in notice.about]
    loan_ids += [loan for owed in balances.values() for balance in owed for loan in balance.loans]
    loans = {row.id: Loan(*row) for row in read("loans", loan_ids)}

    summed: list[str | None] = [notice.loaner for notice in notices if notice.kind.is_receipt]
    if summed:
        summed += [loan.primary_loaner for loan in loans.values()]
    summaries = {row.number: Summary(*row[1:]) for row in read("summaries", summed)}

    numbers = [*summed, *(notice.loaner for notice in notices)]
    loaners = {row.number: Loaner(*row) for row in read("loaners", numbers)}
    responsible = [loaners[number].responsible for number in debtors if number in loaners]
    loaners |= {row.number: Loaner(*row) for row in read("loaners", responsible)}
    return Facts(day, names, loaners, loans, summaries, balances)
