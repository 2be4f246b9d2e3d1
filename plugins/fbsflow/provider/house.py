"""What every DAG has: Danish time, retries with backoff, timeouts, tags and a failure notification."""

from datetime import timedelta
from typing import Any

import pendulum
from airflow.sdk import BaseOperator, CronTriggerTimetable

from fbsflow.provider.alerts import notify_failure, notify_recovery
from fbsflow.provider.upkeep import sweep_task_logs_daily

TIMEZONE = "Europe/Copenhagen"
TAGS = frozenset({"cpr", "dst", "oir", "invoices", "notices", "library", "upkeep"})


def cron(expression: str) -> CronTriggerTimetable:
    """Make a cron schedule in Danish time. A run's logical date is the moment when it was due."""
    return CronTriggerTimetable(expression, timezone=TIMEZONE)


def house_defaults(
    *,
    tags: list[str],
    timeout: timedelta = timedelta(hours=1),
    retries: int = 3,
    retry_delay: timedelta = timedelta(minutes=1),
    priority: int = 1,
    **overrides: Any,
) -> dict[str, Any]:
    """Make the arguments for `@dag` that all our DAGs share. `timeout` is for one try of one task.

    A DAG that runs often needs a high `priority`. The scheduler looks at only a few waiting tasks at a
    time, whatever their pools, so hundreds of another DAG's tasks would keep it waiting until they are done.
    """
    return {
        "start_date": pendulum.datetime(2015, 1, 1, tz=TIMEZONE),
        "catchup": False,
        "max_active_runs": 1,
        "dagrun_timeout": (timeout + retry_delay * 2**retries) * (retries + 2),
        "tags": ["fbsflow", *tags],
        "on_failure_callback": notify_failure,
        "on_success_callback": notify_recovery,
        "default_args": {
            "owner": "fbsflow",
            "priority_weight": priority,
            "retries": retries,
            "retry_delay": retry_delay,
            "retry_exponential_backoff": 2.0,
            "execution_timeout": timeout,
            "on_execute_callback": sweep_task_logs_daily,
        },
        **overrides,
    }


def all_succeeded() -> BaseOperator:
    """Make a last task that turns the run red if a task before it has failed.

    Airflow judges a run by its last tasks, so a step that runs after a failure would hide that failure.
    """
    from airflow.providers.standard.operators.empty import EmptyOperator

    return EmptyOperator(task_id="all_succeeded", trigger_rule="none_failed")
