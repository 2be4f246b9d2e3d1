import re
import subprocess
import time
import urllib.request
from uuid import uuid4

import pytest
from prometheus_client.parser import text_string_to_metric_families

from fbsflow import resources
from fbsflow.library import environment, outbox, runs, staff_tasks
from fbsflow.operations import metrics
from tests.support import ROOT
from tests.support.rows import AGENCY, add
from tests.support.stack import COMMAND


@pytest.fixture
def read(database_url):
    return lambda name, **labels: metrics.registry(database_url).get_sample_value(f"fbsflow_{name}", labels)


def test_the_oldest_waiting_item_gives_the_age(db, read):
    add(db, "agencies")
    assert read("oldest_waiting_age_seconds", integration="invoices", agency="") == 0
    outbox.put(db, *(outbox.Message(uuid4(), AGENCY, "invoices.receipt", name, b"x") for name in "ab"))
    db.execute("UPDATE fbsflow.outbox SET created_at = now() - interval '2 hours' WHERE subject = 'a'")

    assert read("waiting_items", integration="invoices", agency=AGENCY) == 2
    assert 7200 <= read("oldest_waiting_age_seconds", integration="invoices", agency=AGENCY) < 7500


def test_a_failure_is_no_success_and_a_dag_that_never_succeeded_reads_zero(db, read):
    labels = {"integration": "cpr", "dag": "cpr_lookup"}
    runs.record(db, "cpr_lookup", None, runs.Outcome(""), ok=False)
    assert read("last_success_timestamp_seconds", **labels) == 0
    runs.record(db, "cpr_lookup", AGENCY, runs.Outcome(""))
    db.execute("UPDATE fbsflow.runs SET at = at - interval '1 day' WHERE ok")
    assert read("last_success_timestamp_seconds", **labels) == pytest.approx(time.time() - 86_400, abs=4000)


def test_an_agency_is_failing_until_it_succeeds_or_all_are_idle(db, read):
    def failing_after(agency, ok):
        runs.record(db, "cpr_lookup", agency, runs.Outcome(""), ok=ok)
        return read("failing", integration="cpr", dag="cpr_lookup", agency=AGENCY)

    add(db, "agencies")
    add(db, "agencies", isil="DK-2")
    steps = [(AGENCY, False), ("DK-2", True), (AGENCY, True), (AGENCY, False), (None, True)]
    assert [failing_after(*step) for step in steps] == [1, 1, 0, 1, 0]


def test_every_dag_has_a_last_success_and_the_runbook_names_every_metric(db, database_url):
    staff_tasks.open_task(db, None, "x.y", "1", "")
    families = {each.name: each for each in metrics.registry(database_url).collect()}

    dags = {sample.labels["dag"] for sample in families["fbsflow_last_success_timestamp_seconds"].samples}
    assert dags == {file.stem for file in resources.DAGS.glob("*.py")}
    runbook = (ROOT / "docs" / "runbook.md").read_text().partition("## Metrics")[2].partition("\n## ")[0]
    assert set(re.findall(r"fbsflow_\w+", runbook)) == set(families)


def test_a_database_of_another_environment_is_not_allowed_to_send(db, read):
    assert read("sending_allowed") == 1
    environment.assign(db, "production", by="test")
    assert read("sending_allowed") == 0


@pytest.mark.slow
def test_the_server_needs_no_airflow_and_outlives_the_database(database_url, admin):
    def allow(connections):
        admin.execute(f"ALTER DATABASE {database_url.rpartition('/')[2]} ALLOW_CONNECTIONS {connections}")

    def scrape():
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=30) as answer:
            families = text_string_to_metric_families(answer.read().decode())
        return {each.name: each.samples for each in families}

    allow(False)
    env = {"FBSFLOW_DATABASE_URL": database_url}
    with subprocess.Popen([COMMAND, "metrics", "--port", "0"], env=env, stdout=subprocess.PIPE) as server:
        try:
            url = server.stdout.readline().decode().split()[-1]
            down = scrape()
            allow(True)
            up = scrape()
        finally:
            server.terminate()
    assert url.startswith("http://127.0.0.1:")
    assert [samples[0].value for samples in down.values()] == [0]
    assert up["fbsflow_database_up"][0].value == 1
