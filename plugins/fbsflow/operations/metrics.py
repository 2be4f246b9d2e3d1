"""Prometheus metrics. They come from the library database alone, so they also work while Airflow is down."""

import logging
from collections.abc import Iterator
from datetime import datetime

from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.registry import Collector, CollectorRegistry

from fbsflow import clock
from fbsflow.errors import SetupError, describe
from fbsflow.library import environment, holds, integration, stops
from fbsflow.library.database import Database, connect, value
from fbsflow.library.integration import Backlog
from fbsflow.operations import _feeds, _work
from fbsflow.resources import sql

log = logging.getLogger(__name__)


class LibraryCollector(Collector):
    """Reads the metrics from the library database each time that Prometheus asks."""

    def __init__(self, url: str) -> None:
        self._url = url

    def collect(self) -> Iterator[Gauge]:
        """Read all the metrics, or none: a missing series would look as if nothing waited."""
        try:
            with connect(self._url) as db:
                db.execute("SET statement_timeout = '8s'")
                gauges = [*_backlogs(db), *_runs(db), *_for_people(db), *_kept_back(db), *_arrivals(db)]
        except Exception as error:
            log.error("No metrics could be read. %s", describe(error))
            gauges = []
        yield Gauge("fbsflow_database_up", "1 if the library database could be read.", bool(gauges))
        yield from gauges


def registry(url: str) -> CollectorRegistry:
    """Return a Prometheus registry with the metrics of the database at `url`."""
    found = CollectorRegistry()
    found.register(LibraryCollector(url))
    return found


def _backlogs(db: Database) -> list[Gauge]:
    """Return the gauges of the work that waits to be sent or looked up."""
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
    """Return the gauges of each DAG's last success, and of whether it is failing."""
    owners = _work.owners()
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
    """Yield the gauges of open staff tasks, of parked messages, and of whether sending is allowed."""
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
    yield Gauge("fbsflow_sending_allowed", "0 while nothing may be sent, as after a restore.", allowed)


def _kept_back(db: Database) -> list[Gauge]:
    """Return the gauges of holds and stops."""
    labels = ["kind", "agency"]
    items = Gauge("fbsflow_held_items", "Work that is held until a person approves it.", labels=labels)
    kroner = Gauge("fbsflow_held_kroner", "The amount of the held work.", labels=labels)
    ages = Gauge("fbsflow_held_age_seconds", "Age of the oldest held item.", labels=labels)
    for hold in holds.waiting(db):
        items.add_metric([hold.kind, hold.agency], hold.count)
        kroner.add_metric([hold.kind, hold.agency], float(hold.amount or 0))
        ages.add_metric([hold.kind, hold.agency], max((clock.now() - hold.since).total_seconds(), 0))
    stopped = Gauge(
        "fbsflow_stopped", "1 while an operator has stopped it.", labels=["integration", "agency"]
    )
    for stop in stops.every(db):
        stopped.add_metric([stop.integration, stop.agency], 1)
    return [items, kroner, ages, stopped]


def _arrivals(db: Database) -> list[Gauge]:
    """Return the gauges of each agency's newest data, and of replication."""
    newest = Gauge(
        "fbsflow_library_data_timestamp_seconds",
        "The time of the newest loan, renewal, fee or payment, or else of the last import; 0 if none.",
        labels=["agency"],
    )
    for agency, at in _feeds.newest(db).items():
        newest.add_metric([agency], at.timestamp() if at else 0)
    up = Gauge("fbsflow_replication_up", "0 if the subscription has stopped.", labels=["subscription"])
    for name, finding in _feeds.subscriptions(db).items():
        up.add_metric([name], finding.state != "broken")
    return [newest, up]
