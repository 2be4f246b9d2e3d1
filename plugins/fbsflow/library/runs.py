"""Records what each job did, for the terminal, the console and the metrics."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from psycopg.types.json import Jsonb

from fbsflow.library import audit
from fbsflow.library.database import Database
from fbsflow.resources import sql


@dataclass(frozen=True)
class Outcome:
    """What a job did: one sentence for staff, and its numbers. Neither holds personal data."""

    summary: str
    counts: Mapping[str, int] = field(default_factory=dict)


def record(
    db: Database, job: str, agency: str | None, outcome: Outcome, *, ok: bool = True, run_id: str = ""
) -> None:
    """Store the outcome of a run. `job` is a DAG id. A run that covers all agencies has no agency."""
    params = {"job": job, "agency": agency, "run_id": run_id, "ok": ok, "summary": outcome.summary}
    stored = {"counts": Jsonb(dict(outcome.counts)), "wording": audit.wording(outcome.summary)}
    db.execute(sql("library/runs"), params | stored)


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """Write a number with its noun, as `1 claim` or `1,200 claims`."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
