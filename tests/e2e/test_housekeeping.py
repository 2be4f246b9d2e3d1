import os
import time

from fbsflow.library.database import connect, value
from tests.support import eventually
from tests.support.dags import Tasks

_AGE_RUN = (
    "UPDATE dag_run SET end_date = now() - interval '15 days' WHERE run_id = %(run)s AND dag_id = %(dag)s"
)
_AGE_EVENTS = "UPDATE log SET dttm = dttm - interval '15 days' WHERE run_id = %(run)s AND dag_id = %(dag)s"
_TRACES = ("dag_run", "task_instance", "xcom", "log")


def make_old(*paths):
    for path in paths:
        os.utime(path, (time.time() - 15 * 86_400,) * 2)


def test_an_old_run_leaves_airflows_database_and_logs_and_a_recent_one_stays(stack):
    old = stack.run_dag("housekeeping")
    logs = stack.home / "airflow" / "logs"
    folder = logs / "dag_id=housekeeping" / f"run_id={old.id}"
    parse_log = logs / "dag_processor" / "2020-01-01" / "dags-folder" / "housekeeping.py.log"
    parse_log.parent.mkdir(parents=True)
    parse_log.touch()
    with connect(stack.postgres.url("airflow")) as airflow:

        def traces(run):
            count = "SELECT count(*) FROM {} WHERE dag_id = 'housekeeping' AND run_id = %(run)s"
            return [value(airflow, count.format(table), {"run": run.id}) for table in _TRACES]

        assert all(traces(old))
        for query in (_AGE_RUN, _AGE_EVENTS):
            airflow.execute(query, {"run": old.id, "dag": "housekeeping"})
        make_old(parse_log, folder, *folder.rglob("*"))

        new = stack.run_dag("housekeeping")

        [outcome] = new.outcomes
        assert (outcome.counts["Airflow runs"], outcome.counts["logs of Airflow runs"]) == (1, 1)
        assert not any(traces(old))
        assert all(traces(new))
        assert not value(airflow, r"SELECT count(*) FROM pg_tables WHERE tablename LIKE '\_airflow\_del%'")
    assert not folder.exists()
    assert new.logs
    eventually(lambda: not parse_log.exists(), 60)


def test_a_failed_clean_up_skips_neither_the_certificate_nor_any_other_job(stack):
    stack.db.execute(
        """CREATE FUNCTION public.refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'No.'; END $$;
        CREATE TRIGGER refuse BEFORE DELETE ON fbsflow.staff_tasks EXECUTE FUNCTION public.refuse()"""
    )
    try:
        run_id = stack.airflow.trigger("housekeeping")
        tasks = Tasks(stack, "housekeeping", run_id)
        tasks.wait_for("up_for_retry", "clean_library")
        for name in tasks.of().keys() - {"clean_library"} | {"check_certificate"}:
            tasks.wait_for("success", name)
    finally:
        stack.db.execute("DROP FUNCTION public.refuse CASCADE")
    tasks.clear("clean_library")
    stack.finished("housekeeping", run_id)
