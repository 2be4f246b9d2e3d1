"""The Compose file's services, as local processes, under the real FAB auth manager."""

import json
import re
import shutil
import subprocess
from types import SimpleNamespace
from urllib.parse import quote

import psutil
import pytest
import yaml
from playwright.sync_api import expect, sync_playwright

from fbsflow.library.database import connect
from fbsflow.library.embedded import EmbeddedPostgres
from fbsflow.sandbox.parts.oir import DebtorSystem
from fbsflow.sandbox.platform import Sandbox
from fbsflow.stack.airflow_api import AirflowApi
from fbsflow.stack.processes import Processes
from tests.servers import program
from tests.support import ROOT, eventually
from tests.support.browser import launch, log_in
from tests.support.compose import FAB, ONE_OFF, SERVICES, TEXT, AsProcesses, make_secrets
from tests.support.rows import select

pytestmark = pytest.mark.timeout(900)


def test_compose_itself_reads_the_file_once_the_secrets_are_made(tmp_path):
    def read():
        command = [program("docker-compose"), "--profile", "sandbox", "config", "--format", "json"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)

    shutil.copy(ROOT / "docker-compose.yaml", tmp_path)
    assert "is missing a value" in read().stderr
    make_secrets(tmp_path)
    services = json.loads(read().stdout)["services"]
    for name in ("api-server", "scheduler", "dag-processor", "worker"):
        mounted = {each["target"] for each in services[name]["volumes"]}
        assert mounted >= {"/etc/fbsflow", "/srv/contracts", "/srv/import", "/var/lib/fbsflow/airflow/logs"}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    program("redis-server"), program("chromium")
    assert FAB.is_dir(), "`make servers` installs the FAB auth manager"
    folder = tmp_path_factory.mktemp("compose")
    processes = Processes(folder, say=pytest.fail)
    with (
        EmbeddedPostgres(folder / "postgres").running() as postgres,
        connect(postgres.ensure_database("fbsflow")) as db,
    ):
        db.execute(yaml.safe_load(TEXT)["configs"]["airflow-database"]["content"])
        compose = AsProcesses(folder, postgres)
        stages = [["redis"], ["init"], ["sandbox"], ["sandbox-setup"]]
        stages.append([name for name in SERVICES if name != "postgres" and [name] not in stages])
        try:
            assert compose.is_healthy("postgres")
            assert not compose.is_healthy("gateway")
            for stage in stages:
                for name in stage:
                    processes.start(compose.component(name))
                for name in stage:
                    if name in ONE_OFF:
                        processes.finish(name)
                    else:
                        processes.wait_until(lambda name=name: compose.is_healthy(name), name)
            url = f"http://127.0.0.1:{compose.ports['8080']}"
            airflow = AirflowApi(url, "admin", compose.given["AIRFLOW_ADMIN_PASSWORD"])
            eventually(
                lambda: {"oir_sync", "library_import", "cpr_lookup"} <= set(airflow.dags()), 240, every=1
            )
            yield SimpleNamespace(compose=compose, airflow=airflow, db=db, processes=processes, url=url)
        finally:
            processes.stop()


def test_a_claim_is_sent_and_its_payment_comes_back(running):
    running.airflow.set_paused("oir_sync", False)
    paid = eventually(lambda: select(running.db, "debtor_entries"), 180, every=0.5)[0]
    running.airflow.set_paused("oir_sync", True)
    ledger = Sandbox(running.compose.volume("sandbox")).part(DebtorSystem).ledger
    assert str(paid.id) in [entry["id"] for entry in ledger.entries(paid.agency)]


def test_a_worker_reads_the_import_folder_and_its_log_reaches_the_ui_by_the_volume(running):
    compose, airflow = running.compose, running.airflow
    (compose.volume("import") / "agencies.csv").write_text("isil,name\nDK-799900,Ny By Bibliotek\n")
    airflow.set_paused("library_import", False)
    run = airflow.trigger("library_import", {"folder": compose.local("worker", "/srv/import")})
    eventually(lambda: select(running.db, "agencies", isil="DK-799900"), 240, every=0.5)

    tasks = f"/dags/library_import/dagRuns/{quote(run)}/taskInstances"
    done = eventually(lambda: airflow.request("GET", f"{tasks}?state=success")["task_instances"], 60)[0]
    assert "Post Execute" in str(airflow.request("GET", f"{tasks}/{done['task_id']}/logs/1"))


def add_user(running, role):
    user = {"username": role, "password": f"{role}'s password", "email": f"{role}@example.org"}
    names = {"first_name": role, "last_name": "Jensen", "roles": [{"name": role}]}
    running.airflow.dags()  # logs in
    running.airflow._send("POST", "/auth/fab/v1/users", user | names)
    return user["password"]


def test_each_role_gets_the_menu_item_and_the_console_with_its_own_rights(running):
    place = SimpleNamespace(url=running.url, passwords={})
    with sync_playwright() as playwright:
        browser = launch(playwright)
        for role, shown in {"Viewer": "viewer", "User": "librarian", "Op": "operator"}.items():
            place.passwords[role] = add_user(running, role)
            page = log_in(browser, place, role)
            page.get_by_role("link", name="fbsflow", exact=True).click()
            expect(page.frame_locator("iframe").locator("body")).to_contain_text(
                re.compile(shown, re.IGNORECASE)
            )
            page.context.close()


def advice(running, subject):
    found = json.loads(running.compose.exec("scheduler", "fbsflow doctor --json").stdout)
    assert subject in [each["subject"] for each in found]
    return [each["text"] for each in found if each["subject"] == subject and each["state"] != "ok"]


def test_the_doctor_helps_a_role_to_its_menu_item(running):
    rights = [{"action": {"name": "can_read"}, "resource": {"name": "DAGs"}}]
    running.airflow.dags()  # logs in
    running.airflow._send("POST", "/auth/fab/v1/roles", {"name": "Udlaan", "actions": rights})
    add_user(running, "Udlaan")

    [only] = advice(running, "Roles")
    assert running.compose.exec("scheduler", only.partition("Run: ")[2]).returncode == 0
    assert advice(running, "Roles") == []


def test_the_doctor_names_what_airflow_lacks_and_its_advice_fixes_it(running):
    airflow, processes = running.airflow, running.processes
    airflow.request("DELETE", "/pools/fbsflow_bulk")
    scheduler = json.loads((running.compose.folder / "processes.json").read_text())["scheduler"]
    stopping = psutil.Process(scheduler)
    stopping.terminate()
    eventually(lambda: stopping.status() == psutil.STATUS_ZOMBIE, 60)

    stopped, pool, paused = advice(running, "Airflow")

    assert "The scheduler is not running" in stopped
    processes.start(running.compose.component("scheduler"))
    assert running.compose.exec("scheduler", pool.partition("Run: ")[2]).returncode == 0
    for dag_id in re.fullmatch(r"Paused: (.*)\. Switch them on in the UI\.", paused)[1].split(", "):
        airflow.set_paused(dag_id, False)
    eventually(lambda: advice(running, "Airflow") == [], 120)
