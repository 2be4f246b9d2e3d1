"""What we use of Airflow's internals is in one module, and the installed Airflow has it."""

import ast

import pytest

from fbsflow import resources
from fbsflow.errors import SetupError
from fbsflow.provider import _internals

# The interfaces that Airflow documents for DAG authors, plugins, listeners, timetables and auth managers.
PUBLIC = (
    "airflow.sdk",
    "airflow.providers.",
    "airflow.plugins_manager",
    "airflow.listeners",
    "airflow.timetables.",
    "airflow.api_fastapi.auth.managers.models.",
)


@pytest.mark.slow
@pytest.mark.parametrize("name", _internals.ASSUMPTIONS)
def test_airflow_has_what_we_assume(name):
    assert _internals.use(name) is getattr(_internals, name.rpartition(".")[2])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "parts", "lacking"),
    [
        ("models.gone.Thing", (), "airflow.models.gone.Thing"),
        ("models.pool.Pool", ("slots", "colour"), "airflow.models.pool.Pool: colour"),
        ("jobs.job.most_recent_job", ("kind",), "airflow.jobs.job.most_recent_job: kind"),
    ],
)
def test_the_doctor_names_an_assumption_that_airflow_breaks(monkeypatch, name, parts, lacking):
    from fbsflow.provider import airflow_checks

    monkeypatch.setitem(_internals.ASSUMPTIONS, name, parts)
    with pytest.raises(SetupError, match=f"does not work with Airflow 3.*lacks {lacking}. Upgrade fbsflow"):
        _internals.use(name)
    [finding] = airflow_checks.airflow()
    assert (finding.state, lacking in finding.text) == ("broken", True)


@pytest.mark.slow
def test_no_other_module_imports_airflows_internals():
    found = []
    for file in [*resources.PACKAGE.rglob("*.py"), *resources.DAGS.glob("*.py")]:
        text = file.read_text(encoding="utf-8")
        if "airflow" not in text or file.samefile(_internals.__file__):
            continue
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.ImportFrom):
                found += [(file.name, node.module or "")]
            elif isinstance(node, ast.Import):
                found += [(file.name, alias.name) for alias in node.names]
    of_airflow = [(file, module) for file, module in found if module.partition(".")[0] == "airflow"]
    assert of_airflow
    assert [(file, module) for file, module in of_airflow if not module.startswith(PUBLIC)] == []


@pytest.mark.slow
def test_the_secret_that_seals_the_consoles_forms_is_random_when_it_is_unset():
    assert "SECRET_KEY" not in _internals.conf.get_mandatory_value("api", "secret_key")
