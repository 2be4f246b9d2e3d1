"""The day's work, as runs on the real scheduler, and the checks that all of it was done."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fbsflow.library.database import Database, value
from fbsflow.oir.integration import INTEGRATION as OIR
from fbsflow.sandbox.parts.cpr import Cpr
from fbsflow.sandbox.parts.mailbox import Mailbox
from fbsflow.sandbox.parts.oir import DebtorSystem
from fbsflow.sandbox.parts.sftp import Sftp
from fbsflow.sandbox.platform import Sandbox
from fbsflow.stack.local import Stack

ALL_DAY = ("oir_sync", "loaner_receipts", "invoice_receipts", "cpr_lookup")
PARTS = {
    "The night": ("cpr_subscription_reconcile", "library_import"),
    "The morning": ("cpr_delta_import", "dst_annual_report"),
    "The notices": ("due_soon_reminders", "balance_statements"),
}
"""The DAGs of a part run side by side, and the next part starts when they have ended."""

_NEW_STREET = "Flyttevej 1"
_MOVERS = "FROM library.loaners WHERE number ~ '[13579]05$' AND cpr IS NOT NULL AND deleted_on IS NULL"
_RUNS = "SELECT count(*) FROM dag_run WHERE dag_id = ANY (%(dags)s) AND state = ANY (%(states)s)"
_FAILED = "SELECT DISTINCT dag_id FROM dag_run WHERE state = 'failed' AND end_date > to_timestamp(%s)"


@dataclass
class Day:
    stack: Stack
    sandbox: Sandbox
    db: Database
    airflow_db: Database
    exports: list[Path]
    check: Callable[[], None] = lambda: None
    """Called while we wait. It raises if something beside the DAGs has failed."""

    def __post_init__(self) -> None:
        self._began = time.time()

    def wait_until(self, ready: Callable[[], object], what: str, hours: float = 12) -> None:
        """Wait, and exit as soon as a run has failed."""
        deadline = time.monotonic() + hours * 3600
        while True:
            is_ready = ready()
            self.stack.processes.watch()
            self.check()
            if failed := [row.dag_id for row in self.airflow_db.execute(_FAILED, [self._began])]:
                raise SystemExit(f"A run of {failed[0]} failed. See {self.stack.home}/airflow/logs.")
            if is_ready:
                return
            if time.monotonic() > deadline:
                raise SystemExit(f"Gave up waiting for {what}.")
            time.sleep(2)

    def switch_on(self, dags: Iterable[str]) -> None:
        for dag in dags:
            self.stack.api.set_paused(dag, False)

    def send_open_balances(self) -> None:
        """Run the sync again and again until the balances of the first load have become claims."""
        self.switch_on(["oir_sync"])

        def all_sent() -> bool:
            if self._is_busy(["oir_sync"]):
                return False
            if not OIR.backlog(self.db):
                return True
            self.stack.api.trigger("oir_sync", {"seconds": 240})
            return False

        self.wait_until(all_sent, "the first claims")

    def run(self, dags: tuple[str, ...]) -> None:
        """Run these DAGs once, and wait for them. After a restart, their unfinished runs go on first."""
        self.wait_until(lambda: not self._is_busy(dags), "earlier runs")
        if "cpr_delta_import" in dags:
            self._write_cpr_files()
        self.switch_on(dags)
        time.sleep(5)  # The scheduler now starts the run that a paused DAG last missed, and one is enough.
        for dag in [each for each in dags if not self._is_busy([each])]:
            for params in self._params(dag):
                self.stack.api.trigger(dag, params)
        self.wait_until(lambda: not self._is_busy(dags), " and ".join(dags))

    def _params(self, dag: str) -> list[dict[str, Any]]:
        if dag != "library_import":
            return [{}]
        done = {row.source for row in self.db.execute("SELECT source FROM fbsflow.imports")}
        return [{"folder": str(each), "complete": True} for each in self.exports if str(each) not in done]

    def _is_busy(self, dags: Iterable[str]) -> bool:
        return bool(value(self.airflow_db, _RUNS, {"dags": list(dags), "states": ["queued", "running"]}))

    def _write_cpr_files(self) -> None:
        """Let one loaner in 200 move, and put a file on the server for each agency."""
        register = self.sandbox.part(Cpr)
        for export in self.exports:
            with self.sandbox.state.transaction():
                for (cpr,) in self.db.execute(f"SELECT cpr {_MOVERS} AND agency = %s", [export.name]):
                    register.change(cpr, street=_NEW_STREET)
            register.write_delta(export.name)

    def faults(self) -> list[str]:
        """Compare our database with the sandbox, and say what the day has left undone or done twice."""
        agencies, ledger = [each.name for each in self.exports], self.sandbox.part(DebtorSystem).ledger

        def count(query: str) -> int:
            return int(value(self.db, f"SELECT count(*) {query}"))

        mails = "FROM fbsflow.notices WHERE channel = 'mail' AND state = 'sent'"
        wrong = {
            "exports not imported": len(self._params("library_import")),
            "bills claimed twice": sum(len(ledger.billed_twice(each)) for each in agencies),
            "loaners not looked up": count(
                "FROM fbsflow.cpr_followed_loaners WHERE cpr_looked_up_on IS NULL"
            ),
            "moves not applied": count(f"{_MOVERS} AND street <> '{_NEW_STREET}'"),
            "reports missing or doubled": abs(len(agencies) - len(self.sandbox.part(Sftp).delivered())),
            "mails lost or doubled": abs(count(mails) - self.sandbox.part(Mailbox).count()),
            "kinds of notice never sent": 2 - count(f"FROM (SELECT DISTINCT kind {mails}) kinds"),
        }
        return [f"{what}: {number:,}" for what, number in wrong.items() if number > 0]
