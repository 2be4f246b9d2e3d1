"""Prometheus metrics. They are read from the library database alone, so they tell when Airflow is down."""

import logging
from collections.abc import Iterator
from datetime import datetime

from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.registry import Collector, CollectorRegistry

from fbsflow import clock
from fbsflow.errors import SetupError, describe
from fbsflow.library import environment, integration
from fbsflow.library.database import Database, connect, value
from fbsflow.library.integration import Backlog
from fbsflow.resources import sql

log = logging.getLogger(__name__)

_OTHER_JOBS = {"library_import": "library", "housekeeping": "operations"}


class LibraryCollector(Collector):
    def __init__(self, url: str) -> None:
        self._url = url

    def collect(self) -> Iterator[Gauge]:
        """All or nothing: a series that is missing must not pass for nothing waiting."""
        try:
            with connect(self._url) as db:
                db.execute("SET statement_timeout = '8s'")
                gauges = [*_backlogs(db), *_runs(db), *_for_people(db)]
        except Exception as error:
            log.error("No metrics could be read. %s", describe(error))
            gauges = []
        yield Gauge("fbsflow_database_up", "1 if the library database could be read.", bool(gauges))
        yield from gauges


def registry(url: str) -> CollectorRegistry:
    found = CollectorRegistry()
    found.register(LibraryCollector(url))
    return found


def _backlogs(db: Database) -> list[Gauge]:
    labels = ["integration", "agency"]
    items = Gauge("fbsflow_waiting_items", "Work that waits for fbsflow, not for a person.", labels=labels)
    ages = Gauge("fbsflow_oldest_waiting_age_seconds", "Age of the oldest waiting item.", labels=labels)
    for each in integration.every():
        for backlog in each.backlog(db) or [Backlog(None, 0, None)]:
            age = (clock.now() - backlog.oldest).total_seconds() if backlog.oldest else 0
            items.add_metric([each.name, backlog.agency or ""], backlog.count)
            ages.add_metric([each.name, backlog.agency or ""], max(age, 0))
    return [items, ages]


def _runs(db: Database) -> list[Gauge]:
    owners = {job: each.name for each in integration.every() for job in each.jobs} | _OTHER_JOBS
    params = {"jobs": list(owners)}
    successes = Gauge(
        "fbsflow_last_success_timestamp_seconds",
        "When the DAG last succeeded for any agency, or found nothing to do; 0 if never.",
        labels=["integration", "dag"],
    )
    failing = Gauge(
        "fbsflow_failing", "1 if the DAG's latest try failed.", labels=["integration", "dag", "agency"]
    )
    at: datetime | None
    for job, at in db.execute(sql("operations/metrics", "last_success"), params):
        successes.add_metric([owners[job], job], at.timestamp() if at else 0)
    for job, agency, failed in db.execute(sql("operations/metrics", "failing"), params):
        failing.add_metric([owners[job], job, agency or ""], failed)
    return [successes, failing]


def _for_people(db: Database) -> Iterator[Gauge]:
    tasks = Gauge("fbsflow_open_staff_tasks", "What a person must look at.", labels=["kind"])
    for kind, count in db.execute(sql("operations/metrics", "staff_tasks")):
        tasks.add_metric([kind], count)
    yield tasks
    parked = value(db, sql("operations/metrics", "parked"))
    yield Gauge("fbsflow_parked_messages", "Received messages that wait for an operator.", parked)
    try:
        environment.require_match(db)
        allowed = True
    except SetupError:
        allowed = False
    yield Gauge("fbsflow_sending_allowed", "0 after a restore, or in the wrong environment.", allowed)
