"""The wheel, installed outside the checkout. Only its dependencies are borrowed, which saves minutes."""

import os
import subprocess
import sys
import venv
import zipfile

import pytest

from tests.support import ROOT
from tests.support.dags import DAG_IDS

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900), pytest.mark.xdist_group("other stacks")]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Runs Python from a virtual environment that has the wheel and cannot see the checkout."""
    folder = tmp_path_factory.mktemp("elsewhere")
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True, timeout=120)
    venv.create(folder / "venv")
    [packages] = folder.glob("venv/lib/*/site-packages")
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(packages)
    (packages / "borrowed.pth").write_text(
        "\n".join(path for path in sys.path if path.endswith("site-packages"))
    )

    def run(*arguments, **env):
        own = {
            name: value for name, value in os.environ.items() if name not in ("FBSFLOW_HOME", "AIRFLOW_HOME")
        }
        command = [folder / "venv/bin/python", *arguments]
        done = subprocess.run(command, cwd=folder, env=own | env, capture_output=True, text=True, timeout=800)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    assert run("-c", "from fbsflow import resources; print(resources.SQL)").startswith(str(packages))
    return run


def test_up_once_runs_every_dag_and_says_what_each_did(installed):
    said = installed("-m", "fbsflow", "up", "--once", "--port", "0")
    assert [dag_id for dag_id in DAG_IDS if f"✓ {dag_id}\n" not in said] == []
    for words in ("loaners updated", "claims (", "to DST as P_774000_V01_", "mails", "Login     admin / "):
        assert words in said


def test_another_airflow_gains_the_provider_and_in_one_step_the_dags(installed, tmp_path):
    env = {"AIRFLOW_HOME": str(tmp_path), "AIRFLOW__CORE__LOAD_EXAMPLES": "False"}
    installed("-m", "airflow", "db", "migrate", **env)
    edited = tmp_path / "dags/fbsflow-dags/oir_sync.py"
    edited.parent.mkdir(parents=True)
    edited.write_text((ROOT / "dags/oir_sync.py").read_text().replace("* * * * *", "*/2 * * * *"))
    assert "were kept; --overwrite replaces them: oir_sync.py" in installed(
        "-m", "fbsflow", "airflow", "install", **env
    )
    assert "*/2" in edited.read_text()
    look = """
from airflow import plugins_manager
from airflow.dag_processing.dagbag import DagBag
from airflow.models import Pool
from airflow.providers_manager import ProvidersManager
print(sorted(DagBag().dags), [pool.pool for pool in Pool.get_pools()], plugins_manager.get_plugin_info())
print(list(ProvidersManager().connection_form_widgets))
"""
    seen = installed("-c", look, **env)
    for words in (str(DAG_IDS), "fbsflow_minute", "fbsflow_bulk", "extra__serviceplatformen__private_key"):
        assert words in seen
    assert "'url_prefix': '/fbsflow'" in seen
