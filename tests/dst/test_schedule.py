"""Which year or month a run reports, with Airflow's own timetable and serialisation."""

import importlib.util
from types import SimpleNamespace

import pendulum
import pytest

from fbsflow import resources

pytestmark = pytest.mark.slow

ANNUAL, MONTHLY = "dst_annual_report", "ddb_statistics_export"


def at(text):
    return pendulum.parse(text, tz="Europe/Copenhagen").in_tz("UTC")


def as_scheduled(dag_id):
    from airflow.serialization.serialized_objects import DagSerialization

    spec = importlib.util.spec_from_file_location(dag_id, resources.DAGS / f"{dag_id}.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return DagSerialization.from_dict(DagSerialization.to_dict(getattr(module, dag_id)()))


def reported(dag_id, run_type, run_after, logical_date=None, **params):
    from fbsflow.provider.operators.dst import period_of

    run = SimpleNamespace(run_type=run_type, run_after=run_after, logical_date=logical_date)
    return str(period_of({"dag_run": run, "params": params}, monthly=dag_id == MONTHLY))


@pytest.mark.parametrize(
    ("dag_id", "switched_on", "due", "period"),
    [
        (ANNUAL, "2026-01-10", "2026-01-15 05:00", "2025"),
        (ANNUAL, "2026-02-28", "2026-01-15 05:00", "2025"),
        (ANNUAL, "2026-06-01", "2027-01-15 05:00", "2026"),
        (MONTHLY, "2026-01-05", "2026-01-03 05:00", "2025-12"),
        (MONTHLY, "2026-03-20", "2026-04-03 05:00", "2026-03"),
    ],
)
@pytest.mark.parametrize("has_run_before", [False, True])
def test_switching_on_runs_no_slot_that_is_long_overdue(
    monkeypatch, dag_id, switched_on, due, period, has_run_before
):
    dag = as_scheduled(dag_id)
    last = (
        next(iter(dag.iter_dagrun_infos_between(at("2020-01-01"), at("2021-01-01"))))
        if has_run_before
        else None
    )
    monkeypatch.setattr("airflow.timetables.interval.utcnow", lambda: at(switched_on))
    monkeypatch.setattr("fbsflow.clock.now", lambda: at(switched_on))
    run = dag.next_dagrun_info(last_automated_run_info=last)
    assert run.run_after == at(due)
    assert reported(dag_id, "scheduled", run.run_after, run.logical_date) == period


@pytest.mark.parametrize(
    ("dag_id", "first", "last", "periods"),
    [
        (ANNUAL, "2023-01-01", "2024-12-31", ["2023", "2024"]),
        (MONTHLY, "2024-11-01", "2025-01-31", ["2024-11", "2024-12", "2025-01"]),
    ],
)
def test_a_backfill_reports_the_periods_between_its_dates(dag_id, first, last, periods):
    runs = as_scheduled(dag_id).iter_dagrun_infos_between(at(first), at(last))
    assert [reported(dag_id, "backfill", run.run_after, run.logical_date) for run in runs] == periods


def test_a_manual_run_reports_what_it_names_or_else_the_last_that_ended_in_danish_time():
    new_year = at("2026-01-01 00:00")
    assert reported(ANNUAL, "manual", new_year) == "2025"
    assert reported(ANNUAL, "manual", new_year.subtract(seconds=1)) == "2024"
    assert reported(ANNUAL, "manual", new_year, at("2021-06-01")) == "2020"
    assert reported(ANNUAL, "manual", new_year, year=2019) == "2019"
    assert reported(MONTHLY, "manual", new_year) == "2025-12"
    assert reported(MONTHLY, "manual", new_year, month="2019-02") == "2019-02"
