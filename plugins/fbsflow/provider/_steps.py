"""Sums up the steps of a DAG run in one row of `fbsflow.runs` for each agency.

The console, the metrics and the alerts read an agency's latest row, so a step that succeeds must not hide
another that has failed.
"""

from collections import Counter
from typing import Any

from psycopg.types.json import Jsonb

from fbsflow import words
from fbsflow.library import locks, runs
from fbsflow.library.database import Database
from fbsflow.library.runs import Outcome
from fbsflow.resources import sql


def record(
    db: Database, job: str, run_id: str, agency: str | None, step: str, outcome: Outcome, *, ok: bool
) -> None:
    """Replace one step's part of the row. An empty summary removes that part."""
    key = {"job": job, "run_id": run_id, "agency": agency}
    with locks.exclusive(db, f"steps {job} {run_id} {agency}", wait=True), db.transaction():
        row = db.execute(sql("provider/steps", "find"), key).fetchone()
        before = {each["step"]: each for each in (row.steps if row else [])}
        if not outcome.summary and step not in before:
            return
        said = {"summary": str(outcome.summary), "wording": words.to_json(outcome.summary)}
        now: dict[str, Any] = before | {
            step: {"step": step, "ok": ok, "counts": dict(outcome.counts), **said}
        }
        if row:
            db.execute(sql("provider/steps", "delete"), {"id": row.id})
        if steps := [each for each in now.values() if each["summary"]]:
            failed_first = sorted(steps, key=lambda each: each["ok"])
            sentences = dict.fromkeys(map(_summary, failed_first))
            counts: Counter[str] = Counter()
            for each in steps:
                counts.update(each["counts"])
            whole = Outcome(words.joined(*sentences), counts)
            runs.record(db, job, agency, whole, ok=failed_first[0]["ok"], run_id=run_id)
            db.execute(sql("provider/steps", "keep"), {"steps": Jsonb(steps)})


def _summary(step: dict[str, Any]) -> str:
    """Return a stored step's summary, in the same English as before, and still translatable."""
    if not step["wording"]:
        return str(step["summary"])
    summary = words.Text(step["summary"])
    vars(summary).update(vars(words.from_json(step["wording"])))
    return summary
