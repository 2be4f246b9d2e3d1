"""The ledger: every notice, and what became of it."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Any, Literal
from uuid import UUID

from fbsflow.library.database import Database, value
from fbsflow.library.integration import Backlog
from fbsflow.notices.facts import Notice
from fbsflow.notices.kinds import Kind
from fbsflow.resources import sql

BATCH = 250


def _query(name: str) -> str:
    return sql("notices/ledger", name)


def get(db: Database, agency: str, ids: Sequence[UUID]) -> list[Notice]:
    rows = db.execute(_query("get"), {"agency": agency, "ids": list(ids)})
    return [Notice(row.id, Kind(row.kind), *row[2:]) for row in rows]


def waiting(db: Database, agency: str, kind: Kind) -> Iterator[list[Notice]]:
    """In batches. Those that the mail server has put off come last."""
    return _batches(db, agency, "waiting_ids", {"kind": kind.value})


def letters(db: Database, agency: str, day: date, *, only_new: bool) -> Iterator[list[Notice]]:
    """In batches, with each loaner's letters together."""
    return _batches(db, agency, "letter_ids", {"day": day, "only_new": only_new})


def _batches(db: Database, agency: str, query: str, params: Mapping[str, object]) -> Iterator[list[Notice]]:
    with db.cursor("notices", withhold=True) as cursor:
        cursor.execute(_query(query), {"agency": agency, **params})
        while rows := cursor.fetchmany(BATCH):
            yield get(db, agency, [row.id for row in rows])


def mailed(db: Database, notice: UUID) -> None:
    db.execute(_query("mailed"), (notice,), prepare=True)


def finish(
    db: Database,
    state: Literal["sent", "failed", "dropped"],
    outcomes: Mapping[UUID, str],
    *,
    template: str | None = None,
) -> None:
    if outcomes:
        params = {"state": state, "ids": list(outcomes), "outcomes": list(outcomes.values())}
        db.execute(_query("finish"), {**params, "template": template})


def collect(db: Database, ids: list[UUID], day: date) -> None:
    """Put letters in the day's pile."""
    if ids:
        db.execute(_query("collect"), {"ids": ids, "day": day})


def postpone(db: Database, notice: UUID, reason: str) -> None:
    db.execute(_query("postpone"), {"id": notice, "outcome": reason})


def request(db: Database, agency: str, notice: Notice, repeats: UUID | None) -> bool:
    """Queue a notice that a person has asked for. False if the same is waiting already."""
    params = {"id": notice.id, "agency": agency, "kind": notice.kind.value, "loaner": notice.loaner}
    return value(db, _query("request"), {**params, "repeats": repeats}) is not None


def history(db: Database, agency: str, loaner: str | None, limit: int) -> list[Any]:
    return db.execute(_query("history"), {"agency": agency, "loaner": loaner, "limit": limit}).fetchall()


def letter_days(db: Database, agency: str) -> list[Any]:
    return db.execute(_query("letter_days"), {"agency": agency}).fetchall()


def any_waiting(db: Database, agency: str) -> bool:
    return bool(value(db, _query("any_waiting"), {"agency": agency}))


def retry_template_failures(db: Database, agency: str) -> int:
    return int(value(db, _query("retry_template_failures"), {"agency": agency}))


def backlog(db: Database) -> list[Backlog]:
    return [Backlog(*row) for row in db.execute(_query("backlog"))]


def forget(db: Database, agency: str, days: int) -> int:
    return db.execute(_query("forget"), {"agency": agency, "days": days}).rowcount


def forget_anonymised(db: Database) -> int:
    return db.execute(_query("forget_anonymised")).rowcount
