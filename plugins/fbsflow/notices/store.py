"""Reads and writes the record of every notice, and of what became of it."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime
from typing import Any, Literal
from uuid import UUID

from psycopg.types.json import Jsonb

from fbsflow import clock, words
from fbsflow.library import audit
from fbsflow.library.database import Database, value
from fbsflow.library.integration import Backlog
from fbsflow.notices.facts import Notice
from fbsflow.notices.kinds import Kind
from fbsflow.resources import sql

BATCH = 250
TITLES = {
    "mail": words.text("mail"),
    "letter": words.text("letter"),
    "digital_post": words.text("Digital Post"),
    "nemsms": words.text("NemSMS"),
    "remote_print": words.text("remote print"),
}
"""What a sentence calls each channel."""
KIND_TITLES = {
    Kind.LOAN_RECEIPT: words.text("loan-receipt"),
    Kind.RETURN_RECEIPT: words.text("return-receipt"),
    Kind.DUE_SOON: words.text("due-soon"),
    Kind.BALANCE_STATEMENT: words.text("balance-statement"),
}


def _query(name: str) -> str:
    return sql("notices/ledger", name)


def get(db: Database, agency: str, ids: Sequence[UUID]) -> list[Notice]:
    rows = db.execute(_query("get"), {"agency": agency, "ids": list(ids)})
    return [Notice(row.id, Kind(row.kind), *row[2:]) for row in rows]


def waiting(
    db: Database, agency: str, kind: Kind, *, not_by: Sequence[str] = (), now: datetime | None = None
) -> Iterator[list[Notice]]:
    """Yield the notices to send, in batches, with those that have been tried most often last.

    Held notices are left out, and so are those that have been given one of the channels in `not_by`.
    """
    params = {"kind": kind.value, "others": list(not_by), "now": now or clock.now()}
    return _batches(db, agency, "waiting_ids", params)


def any_passed_on(db: Database, agency: str, kind: Kind) -> bool:
    """Return whether a notice has been passed on, and waits for its first attempt by the next channel."""
    return bool(value(db, _query("any_passed_on"), {"agency": agency, "kind": kind.value}))


def letters(db: Database, agency: str, day: date, *, only_new: bool) -> Iterator[list[Notice]]:
    """Yield a day's letters in batches, with each loaner's together."""
    return _batches(db, agency, "letter_ids", {"day": day, "only_new": only_new})


def _batches(db: Database, agency: str, query: str, params: Mapping[str, object]) -> Iterator[list[Notice]]:
    with db.cursor("notices", withhold=True) as cursor:
        cursor.execute(_query(query), {"agency": agency, **params})
        while rows := cursor.fetchmany(BATCH):
            yield get(db, agency, [row.id for row in rows])


def mailed(db: Database, notice: UUID) -> None:
    """Record a notice as sent by mail, without a copy."""
    with db.transaction():
        route(db, {notice: ("mail", False)})
        finish(db, "sent", {notice: ""}, channel="mail")


def finish(
    db: Database,
    state: Literal["sent", "failed", "dropped"],
    outcomes: Mapping[UUID, str],
    *,
    template: str | None = None,
    channel: str = "letter",
) -> int:
    """Mark waiting notices as sent, failed or dropped, and audit that. Return how many were waiting."""
    rows = [
        {
            "id": str(notice),
            "outcome": outcome,
            "wording": words.to_json(outcome),
            "audited": words.to_json(audited(state, outcome or channel)),
        }
        for notice, outcome in outcomes.items()
    ]
    params = {"state": state, "rows": Jsonb(rows), "template": template}
    return db.execute(_query("finish"), params).rowcount if rows else 0


def audited(state: str, detail: str) -> str:
    """Word an entry in the audit trail, as `sent: mail`. `detail` is a channel or a reason."""
    states = {
        "sent": words.text("sent"),
        "failed": words.text("failed"),
        "dropped": words.text("dropped"),
        "waiting": words.text("waiting"),
    }
    return words.joined(states[state], TITLES.get(detail, detail), separator=": ")


def wording(said: str) -> Jsonb | None:
    """Return a sentence in the form that is stored for translation, or None for plain text."""
    return audit.wording(said, masked=False)


def route(db: Database, routes: Mapping[UUID, tuple[str, bool]]) -> None:
    """Store each notice's channel, and whether it must wait for CPR."""
    params = {
        "ids": list(routes),
        "channels": [channel for channel, _ in routes.values()],
        "waits_for": ["cpr" if waits else None for _, waits in routes.values()],
        "outcome": words.text("it waits until CPR has confirmed who the loaner is"),
    }
    if routes:
        db.execute(_query("route"), params)


def passed(why: str, *, failed: bool) -> dict[str, Any]:
    """Build the entry for `Notice.passed` that says why a channel did not deliver."""
    return {"failed": failed, "why": words.to_json(words.joined(why))}


def pass_on(
    db: Database, ids: list[UUID], channel: str, why: str, *, failed: bool, not_before: datetime | None = None
) -> None:
    """Let these notices wait for the next channel. Only a failure is audited."""
    params = {
        "ids": ids,
        "channel": channel,
        "why": Jsonb(passed(why, failed=failed)),
        "not_before": not_before,
    }
    if ids:
        db.execute(_query("pass_on"), {**params, "outcome": why, "wording": wording(why)})


def split(db: Database, agency: str, notice: Notice, parties: list[str]) -> list[Notice]:
    """Turn a statement into one for each liable party."""
    rows = db.execute(_query("split"), {"id": notice.id, "parties": parties})
    return get(db, agency, [row.id for row in rows])


def collect(db: Database, ids: list[UUID], day: date) -> None:
    """Put letters in the day's pile."""
    if ids:
        db.execute(_query("collect"), {"ids": ids, "day": day})


def postpone(db: Database, notice: UUID, reason: str) -> None:
    """Count an attempt that did not succeed. The notice goes on waiting."""
    wordings = {"wording": wording(reason), "audited": wording(audited("waiting", reason))}
    db.execute(_query("postpone"), {"id": notice, "outcome": reason, **wordings})


def request(db: Database, agency: str, notice: Notice, repeats: UUID | None) -> bool:
    """Queue a notice that a person has asked for. Return False if the same is waiting already."""
    params = {"id": notice.id, "agency": agency, "kind": notice.kind.value, "loaner": notice.loaner}
    return value(db, _query("request"), {**params, "party": notice.party, "repeats": repeats}) is not None


def history(db: Database, agency: str, loaner: str | None, limit: int) -> list[Any]:
    return db.execute(_query("history"), {"agency": agency, "loaner": loaner, "limit": limit}).fetchall()


def letter_days(db: Database, agency: str) -> list[Any]:
    return db.execute(_query("letter_days"), {"agency": agency}).fetchall()


def any_waiting(db: Database, agency: str) -> bool:
    return bool(value(db, _query("any_waiting"), {"agency": agency}))


def retry_template_failures(db: Database, agency: str) -> int:
    """Queue the notices that failed on a template again. Return how many."""
    return int(value(db, _query("retry_template_failures"), {"agency": agency}))


def backlog(db: Database) -> list[Backlog]:
    return [Backlog(*row) for row in db.execute(_query("backlog"))]


def forget(db: Database, agency: str, days: int) -> int:
    """Delete the notices, with their copies, that are older than `days`. Return how many."""
    return db.execute(_query("forget"), {"agency": agency, "days": days}).rowcount


def forget_anonymised(db: Database) -> int:
    """Delete the links from notices to loans that no longer have a loaner. Return how many."""
    return db.execute(_query("forget_anonymised")).rowcount
