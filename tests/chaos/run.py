"""One run: start, break things under steady work, let it settle, compare."""

import json
import os
import shutil
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from random import Random

from fbsflow import resources
from fbsflow.errors import PassingError
from fbsflow.sandbox.parts.post import PostOffice
from tests.chaos import comparison, wall_clock
from tests.chaos.faults import KILL_SHARE, Faults, kills_in
from tests.chaos.work import Work
from tests.support.stack import Stack

_DAGS = ("oir_sync", "invoice_receipts", "loaner_receipts", "cpr_delta_import", "cpr_subscription_reconcile")
_FEED = "ddb_statistics_export"
# Airflow gets more places, and notices and retries sooner, so that the run takes minutes and not hours.
_IMPATIENT = {
    "AIRFLOW__CORE__PARALLELISM": "8",
    "AIRFLOW__CORE__DEFAULT_POOL_TASK_SLOT_COUNT": "5",
    "AIRFLOW__CORE__MAX_TASK_RETRY_DELAY": "1",
    "AIRFLOW__DAG_PROCESSOR__MIN_FILE_PROCESS_INTERVAL": "3600",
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
    # Airflow reads a DAG file again and again while it is newer than the clock, which we set back.
    dags = shutil.copytree(resources.DAGS, home.with_name("dags"))
    for file in dags.iterdir():
        os.utime(file, (0, 0))
    folder = {"AIRFLOW__CORE__DAGS_FOLDER": str(dags)}
    return Stack(home, "--empty", "--celery", env=_IMPATIENT | folder | (env or {}))


def run(stack, *, seed, faults, seconds_between_kills=8, say=lambda _: None, night=None, expected=()):
    """Work and cause faults, then compare. The seed decides both, but what a fault hits depends on timing.

    :param night: When summer time ends, as a timestamp. The clock is set to a minute before it.
    :param expected: The beginnings of the differences to wait for, when a mutant runs.
    """
    work, breaking = Work(stack, Random(f"work {seed}")), Faults(stack, Random(f"faults {seed}"))
    _shorten_timeouts(stack)
    stack.sandbox.troubles.latency = 0.1
    if night:
        _drain(stack)
        wall_clock.set_to(night - 60)
        assert abs(stack.db.execute("SELECT now()").fetchone().now.timestamp() - time.time()) < 5
    work.begin()
    breaking.begin()
    deadline, killed_at = time.monotonic() + 600 + faults * 15, time.monotonic()

    def has_too_few_kills():
        return kills_in(breaking.happened) < KILL_SHARE * faults or not breaking.has_killed_each_kind

    while night or breaking.happened.total() < faults or has_too_few_kills():
        assert time.monotonic() < deadline, f"the stack has stalled after {breaking.happened}"
        assert stack.process.poll() is None, stack.output
        work.some()
        work.tend()
        _keep_busy(stack, work, more_months=True)
        breaking.trouble()
        if night and time.time() > night:
            breaking.note("end of summer time")
            night = None
        if time.monotonic() > killed_at + seconds_between_kills:
            before = breaking.happened.total()
            breaking.kill()
            if breaking.happened.total() > before:
                killed_at = time.monotonic()
                say(f"{breaking.happened.total()} faults, {work.done.counts.total()} pieces of work")
        time.sleep(1)

    say("Letting it settle")
    breaking.end()
    found = _settle(stack, work, breaking, expected) + comparison.leaked(work)
    posted = Counter(f"sent by {row['channel']}" for row in stack.sandbox.part(PostOffice).delivered())
    return Report(work.done.counts + posted + Counter(month=len(work.done.months)), breaking.happened, found)


def not_among(differences, beginnings):
    return [each for each in beginnings if not any(found.startswith(each) for found in differences)]


def _settle(stack, work, breaking, expected):
    """Run the DAGs until both sides agree, harm is certain or the time is up. Return the differences."""
    deadline = time.monotonic() + _SETTLING_SECONDS
    while found := comparison.differences(work, breaking):
        lasting = [each for each in found if each.startswith(("doubled", "leaked"))]
        if lasting and not not_among(lasting, expected):
            return lasting  # What seems lost beside it may only be on its way.
        if time.monotonic() > deadline:
            return found
        work.tend()
        _keep_busy(stack, work, more_months=False)
        time.sleep(2)
    # Equal for now. But a task that is under way, or the next run, might still send something again.
    _drain(stack)
    _keep_busy(stack, work, more_months=False)
    _drain(stack)
    return comparison.differences(work, breaking)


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
        if "library_import" not in busy and (folder := work.next_export()):
            stack.airflow.trigger("library_import", {"folder": str(folder)})
        if "due_soon_reminders" not in busy and comparison.unreminded(work):
            stack.airflow.trigger("due_soon_reminders")
        if _FEED not in busy and ((owed := comparison.undelivered(work)) or more_months):
            stack.airflow.trigger(_FEED, {"month": str(owed[0] if owed else work.next_month())})


def _drain(stack):
    runs = {(run["dag_id"], run["dag_run_id"]) for run in stack.airflow.active_runs()}
    deadline = time.monotonic() + _SETTLING_SECONDS
    while runs := runs & {(run["dag_id"], run["dag_run_id"]) for run in stack.airflow.active_runs()}:
        assert time.monotonic() < deadline, f"these runs never end: {runs}"
        time.sleep(1)
