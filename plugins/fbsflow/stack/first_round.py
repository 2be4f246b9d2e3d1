"""Runs each DAG once through the scheduler, and gathers what it did."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from fbsflow import clock
from fbsflow.library.database import Database, value
from fbsflow.resources import sql
from fbsflow.stack.airflow_api import AirflowApi

# Notices wait for CPR, so that none goes to an address that is about to change or be protected.
_AFTER = {
    "cpr_lookup": "cpr_subscription_reconcile",
    "cpr_delta_import": "cpr_subscription_reconcile",
    "loaner_receipts": "cpr_delta_import",
    # The receipts' run also sends other notices that wait, and would report them as its own.
    "due_soon_reminders": "loaner_receipts",
    "balance_statements": "loaner_receipts",
}


@dataclass(frozen=True)
class Result:
    """How a DAG's first run ended, with its rows of `fbsflow.runs`."""

    dag_id: str
    state: str
    """`success`, `failed`, or `paused` for a DAG that someone has switched off."""
    outcomes: list[Any]


class FirstRound:
    """Runs every DAG once, and reports each result as it comes.

    With `scheduled`, a DAG that gets a scheduled run as soon as it is switched on is not triggered too.
    """

    def __init__(
        self, api: AirflowApi, db: Database, report: Callable[[Result], None], *, scheduled: bool = False
    ) -> None:
        self._scheduled = scheduled
        self._api = api
        self._db = db
        self._report = report
        self._since = value(db, sql("stack", "last_outcome"))
        self._dags = api.dags()
        self._started: dict[str, str] = {}
        self._awaited: set[str] = set()
        self.results: dict[str, Result] = {}

    @property
    def unfinished(self) -> list[str]:
        return [dag_id for dag_id in self._dags if dag_id not in self.results]

    def advance(self) -> None:
        """Start what can start and report what has ended."""
        for dag_id, state in list(self._ended()):
            params = {"job": dag_id, "since": self._since}
            outcomes = self._db.execute(sql("stack", "outcomes"), params).fetchall()
            self.results[dag_id] = Result(dag_id, state, outcomes)
            self._report(self.results[dag_id])

    def _ended(self) -> Iterator[tuple[str, str]]:
        """Start each DAG whose turn has come, and yield the id and state of each that has ended."""
        # One request for all: polling must not take the processor from the tasks.
        busy = {(run["dag_id"], run["dag_run_id"]) for run in self._api.active_runs()}
        for dag_id in sorted(self.unfinished, key=lambda each: each not in _AFTER.values()):
            if dag_id in self._started:
                if (dag_id, self._started[dag_id]) not in busy:
                    state = self._api.state(dag_id, self._started[dag_id])
                    if state in ("success", "failed"):
                        yield dag_id, state
            elif dag_id in self._awaited:
                if runs := self._api.runs(dag_id):
                    self._started[dag_id] = runs[-1]["dag_run_id"]
            elif self._dags[dag_id]["is_paused"] and self._api.runs(dag_id):
                yield dag_id, "paused"
            elif _AFTER.get(dag_id) not in self.unfinished:
                self._api.set_paused(dag_id, False)
                if self._is_due(self._dags[dag_id]):
                    self._awaited.add(dag_id)
                else:
                    self._started[dag_id] = self._api.trigger(dag_id)

    def _is_due(self, dag: Any) -> bool:
        """Say whether the scheduler will start a DAG that has never run, now that it is switched on."""
        due = dag["next_dagrun_run_after"]
        return (
            bool(self._scheduled and dag["is_paused"] and due) and datetime.fromisoformat(due) <= clock.now()
        )
