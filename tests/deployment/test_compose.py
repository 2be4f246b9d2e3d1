"""docker-compose.yaml, as far as it can be checked without a container engine."""

import re
import subprocess
import sys

import pytest

from tests.support import ROOT
from tests.support.compose import DOCKERFILE, ONE_OFF, SERVICES, TEXT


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


def test_the_image_gives_its_user_each_volume_that_a_service_writes_to():
    owned = {f"/var/lib/fbsflow/{name}" for name in re.search(r"-m 700 (.*)", DOCKERFILE)[1].split()}
    mounts = [
        each for service in SERVICES.values() if "build" in service for each in service.get("volumes", [])
    ]
    assert {each.split(":")[1] for each in mounts if not each.endswith(":ro")} == owned - {
        "/var/lib/fbsflow/airflow"
    }
