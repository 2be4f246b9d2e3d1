"""What each job did, for the terminal, the console and the metrics."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from psycopg.types.json import Jsonb

from fbsflow.library.database import Database
from fbsflow.resources import sql


@dataclass(frozen=True)
class Outcome:
    """A sentence in a librarian's words, and the numbers in it. Neither holds personal data."""

    summary: str
    counts: Mapping[str, int] = field(default_factory=dict)


def record(
    db: Database, job: str, agency: str | None, outcome: Outcome, *, ok: bool = True, run_id: str = ""
) -> None:
    """`job` is a DAG id. A run that covers all agencies has no agency."""
    params = {"job": job, "agency": agency, "run_id": run_id, "ok": ok, "summary": outcome.summary}
    db.execute(sql("library/runs"), {**params, "counts": Jsonb(dict(outcome.counts))})


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """`1 claim`, `1,200 claims`."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
