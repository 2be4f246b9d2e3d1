"""One run: start, break things under steady work, let it settle, compare."""

import json
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from random import Random

from fbsflow.errors import PassingError
from tests.chaos import comparison
from tests.chaos.faults import Faults
from tests.chaos.work import Work
from tests.support.stack import Stack

_DAGS = ("oir_sync", "invoice_receipts", "loaner_receipts", "cpr_delta_import", "cpr_subscription_reconcile")
_FEED = "ddb_statistics_export"
# Only how soon Airflow notices and retries is changed, so that the run takes minutes and not hours.
_IMPATIENT = {
    "AIRFLOW__CORE__MAX_TASK_RETRY_DELAY": "1",
    "AIRFLOW__SCHEDULER__TASK_INSTANCE_HEARTBEAT_TIMEOUT": "15",
    "AIRFLOW__SCHEDULER__TASK_QUEUED_TIMEOUT": "30",
    "AIRFLOW__SCHEDULER__TASK_QUEUED_TIMEOUT_CHECK_INTERVAL": "5",
}
_SETTLING_SECONDS = 400


@dataclass
class Report:
    work: Counter
    faults: Counter
    differences: list


def start(home, env=None):
    return Stack(home, "--empty", "--celery", env=_IMPATIENT | (env or {}))


def run(stack, *, seed, faults, seconds_between_kills=12, say=lambda _: None):
    """The seed decides the work and the faults; what each fault hits also depends on timing."""
    work, breaking = Work(stack, Random(f"work {seed}")), Faults(stack, Random(f"faults {seed}"))
    _shorten_timeouts(stack)
    stack.sandbox.troubles.latency = 0.1
    work.begin()
    breaking.begin()
    deadline, killed_at = time.monotonic() + 600 + faults * 15, time.monotonic()
    while breaking.happened.total() < faults or not breaking.has_killed_each_kind:
        assert time.monotonic() < deadline, f"the stack has stalled after {breaking.happened}"
        assert stack.process.poll() is None, stack.output
        work.some()
        work.tend()
        _keep_busy(stack, work, more_months=True)
        breaking.trouble()
        if time.monotonic() > killed_at + seconds_between_kills:
            before = breaking.happened.total()
            breaking.kill()
            if breaking.happened.total() > before:
                killed_at = time.monotonic()
                say(f"{breaking.happened.total()} faults, {work.done.counts.total()} pieces of work")
        time.sleep(1)

    say("Letting it settle")
    breaking.end()
    deadline = time.monotonic() + _SETTLING_SECONDS
    while found := comparison.differences(work, breaking):
        if doubled := [each for each in found if each.startswith("doubled")]:
            # No waiting mends that. What seems lost beside it may only be on its way.
            found = doubled
        if doubled or time.monotonic() > deadline:
            break
        work.tend()
        _keep_busy(stack, work, more_months=False)
        time.sleep(2)
    else:
        # Equal for now; but a task still under way, or the next run, might yet send something again.
        _drain(stack)
        _keep_busy(stack, work, more_months=False)
        _drain(stack)
        found = comparison.differences(work, breaking)
    return Report(work.done.counts + Counter(month=len(work.done.months)), breaking.happened, found)


def _shorten_timeouts(stack):
    for name in ("serviceplatformen", "fbsflow_smtp"):
        connection = stack.airflow.request("GET", f"/connections/{name}")
        extra = json.dumps(json.loads(connection["extra"]) | {"timeout": 4})
        stack.airflow.request("PATCH", f"/connections/{name}", connection | {"extra": extra})


def _busy(stack):
    return {run["dag_id"] for run in stack.airflow.active_runs()}


def _keep_busy(stack, work, *, more_months):
    with suppress(PassingError):
        busy = _busy(stack)
        for dag_id in set(_DAGS) - busy:
            stack.airflow.trigger(dag_id)
        if _FEED not in busy and ((owed := comparison.undelivered(work)) or more_months):
            stack.airflow.trigger(_FEED, {"month": str(owed[0] if owed else work.next_month())})


def _drain(stack):
    runs = {(run["dag_id"], run["dag_run_id"]) for run in stack.airflow.active_runs()}
    deadline = time.monotonic() + _SETTLING_SECONDS
    while runs := runs & {(run["dag_id"], run["dag_run_id"]) for run in stack.airflow.active_runs()}:
        assert time.monotonic() < deadline, f"these runs never end: {runs}"
        time.sleep(1)
