"""docker-compose.yaml, as far as it can be checked without a container engine."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from fbsflow.library.database import connect
from fbsflow.library.embedded import EmbeddedPostgres
from fbsflow.library.postgres_programs import find
from fbsflow.sandbox.parts.oir import DebtorSystem
from fbsflow.sandbox.platform import Sandbox, free_ports
from fbsflow.stack.airflow_api import AirflowApi
from fbsflow.stack.processes import Component, Processes
from tests.support import ROOT, eventually
from tests.support.rows import select

TEXT = (ROOT / "docker-compose.yaml").read_text()
SERVICES = yaml.safe_load(TEXT)["services"]
DOCKERFILE = (ROOT / "Dockerfile").read_text()
ONE_OFF = {"init", "sandbox-setup"}


@pytest.mark.slow
def test_the_file_fits_the_compose_schema(tmp_path):
    def check(file):
        command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", file]
        return subprocess.run(command, capture_output=True, text=True, timeout=60)

    assert (done := check(ROOT / "docker-compose.yaml")).returncode == 0, done.stdout
    (tmp_path / "wrong.yaml").write_text(TEXT.replace("healthcheck:", "health:"))
    assert check(tmp_path / "wrong.yaml").returncode == 1


def test_no_service_runs_as_root_and_each_that_stays_has_a_health_check():
    assert re.findall(r"^USER (.*)", DOCKERFILE, re.MULTILINE) == ["50000"]
    for name, service in SERVICES.items():
        assert service.get("user", "50000" if service["image"] == "fbsflow" else "root") != "root", name
        assert ("healthcheck" in service) != (name in ONE_OFF), name


def test_no_secret_has_a_default():
    given = re.findall(r"\$\{(\w*(?:PASSWORD|SECRET|KEY)\w*)(:[-?][^}]*)?\}", TEXT)
    assert len(given) > 5
    assert {form for _, form in given} <= {":?", ":-"}


def test_the_dockerfile_copies_only_what_is_there_and_not_ignored():
    allowed = (ROOT / ".dockerignore").read_text().split()
    for line in re.findall(r"^COPY (.*)", DOCKERFILE, re.MULTILINE):
        for name in line.split()[:-1]:
            assert (ROOT / name).exists()
            assert f"!{name}" in allowed


class AsProcesses:
    """Each service's own command, environment and health check, with local folders and loopback ports."""

    def __init__(self, folder, postgres):
        self.folder = folder
        numbers = ("6379", "8080", "8443", "9464", "9443", "2222", "2525")
        self.ports = dict(zip(numbers, map(str, free_ports(len(numbers))), strict=True))
        self.ports["5432"] = (postgres.folder / "port").read_text()
        recipe = (ROOT / "docs/deployment.md").read_text().split("```sh\n")[1].split("docker compose")[0]
        subprocess.run(["bash", "-euc", recipe], cwd=folder, check=True, timeout=30)
        self.given = dict(line.split("=", 1) for line in (folder / ".env").read_text().splitlines())
        self.given["POSTGRES_PASSWORD"] = (postgres.folder / "password").read_text()

    def local(self, text):
        text = re.sub(
            r"\$\$|\$\{(\w+):([-?])([^}]*)\}",
            lambda m: "$" if not m[1] else self.given[m[1]] if m[2] == "?" else self.given.get(m[1], m[3]),
            text,
        )
        text = re.sub(r"(?<=[ :])\d{4}\b|^\d{4}$", lambda m: self.ports.get(m[0], m[0]), text)
        text = re.sub(
            rf"(?<=[@/])({'|'.join(SERVICES)})(?=:\d)|(?<=--host )sandbox|0\.0\.0\.0", "127.0.0.1", text
        )
        return text.replace("/var/lib/fbsflow", str(self.folder)).replace("/opt/fbsflow", str(ROOT))

    def env(self, name):
        own = dict(re.findall(r"(\w+)=(/\S+)", DOCKERFILE)) | SERVICES[name].get("environment", {})
        path = f"{Path(sys.executable).parent}:{find('psql').parent}:{os.environ['PATH']}"
        # As root here, which no container is.
        return {"PATH": path, "C_FORCE_ROOT": "1"} | {key: self.local(text) for key, text in own.items()}

    def component(self, name):
        command = SERVICES[name]["command"]
        words = (
            shlex.split(self.local(command)) if isinstance(command, str) else list(map(self.local, command))
        )
        # A worker's log server cannot be told to keep to loopback.
        return Component(name, words + ["--skip-serve-logs"] * (name == "worker"), self.env(name))

    def is_healthy(self, name):
        test = self.local(SERVICES[name]["healthcheck"]["test"])
        return (
            subprocess.run(test, shell=True, env=self.env(name), capture_output=True, timeout=120).returncode
            == 0
        )


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.xdist_group("other stacks")
@pytest.mark.skipif(not shutil.which("redis-server"), reason="needs redis-server")
def test_its_commands_run_as_processes_and_carry_a_claim_and_its_payment(tmp_path):
    processes = Processes(tmp_path, say=pytest.fail)
    with EmbeddedPostgres(tmp_path / "postgres").running() as postgres:
        with connect(postgres.ensure_database("fbsflow")) as db:
            db.execute(yaml.safe_load(TEXT)["configs"]["airflow-database"]["content"])
        compose = AsProcesses(tmp_path, postgres)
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
            eventually(lambda: "oir_sync" in airflow.dags(), 120, every=1)
            airflow.set_paused("oir_sync", False)
            with connect(postgres.url("fbsflow")) as db:
                paid = eventually(lambda: select(db, "debtor_entries"), 180, every=0.5)[0]
            ledger = Sandbox(tmp_path / "sandbox").part(DebtorSystem).ledger
            assert str(paid.id) in [entry["id"] for entry in ledger.entries(paid.agency)]
        finally:
            processes.stop()
