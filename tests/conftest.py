"""Real parts for every test: a fresh PostgreSQL database, and a sandbox behind two-way TLS."""

import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from fbsflow.gateway.server import Gateway
from fbsflow.library.database import connect
from fbsflow.library.embedded import EmbeddedPostgres
from fbsflow.library.migrations import migrate
from fbsflow.library.postgres_programs import EMBEDDED_VERSION
from fbsflow.sandbox.platform import Sandbox
from fbsflow.serviceplatform.soap import SoapSession
from fbsflow.stack.enrolment import endpoint_of
from tests.support.gateway import settings_for
from tests.support.sftp import connect_sftp

pytest_plugins = ["tests.support.contracts"]

# `make servers` runs these, by naming the folder. They need programs that `make test` does not.
collect_ignore = ["servers"]

_numbers = itertools.count()


def pytest_addoption(parser):
    parser.addoption("--postgres", type=int, default=EMBEDDED_VERSION, help="PostgreSQL's major version")


def pytest_configure(config):
    """Keep the tests away from the developer's own database and Airflow."""
    for name in list(os.environ):
        if name.startswith(("FBSFLOW_", "AIRFLOW")):
            del os.environ[name]
    home = tempfile.TemporaryDirectory(prefix="fbsflow-tests-")
    config.add_cleanup(home.cleanup)
    os.environ.update(FBSFLOW_HOME=f"{home.name}/home", AIRFLOW_HOME=f"{home.name}/airflow")


@pytest.fixture(scope="session")
def postgres(tmp_path_factory, pytestconfig):
    options = "-c fsync=off -c full_page_writes=off -c shared_buffers=64MB"
    version = pytestconfig.getoption("postgres")
    with EmbeddedPostgres(tmp_path_factory.mktemp("postgres"), options, version=version).running() as server:
        with connect(server.ensure_database("migrated")) as db:
            assert db.info.server_version // 10_000 == version, f"PostgreSQL {version} is not installed"
            migrate(db)
        yield server


@pytest.fixture(scope="session")
def admin(postgres):
    with connect(postgres.url("postgres")) as db:
        yield db


@pytest.fixture
def database_url(postgres, admin):
    name = f"test_{next(_numbers)}"
    admin.execute(f"CREATE DATABASE {name} TEMPLATE migrated STRATEGY FILE_COPY")
    yield postgres.url(name)
    admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture
def db(database_url):
    with connect(database_url) as connection:
        yield connection


@pytest.fixture
def sandbox(tmp_path):
    with Sandbox(tmp_path / "sandbox").serving() as running:
        yield running


@pytest.fixture
def soap(sandbox):
    with SoapSession(endpoint_of(sandbox)) as session:
        yield session


@pytest.fixture
def sftp(sandbox):
    """After a dropped link, log in again with `connect_sftp`."""
    with connect_sftp(sandbox) as session:
        yield session


@pytest.fixture
def gateway(sandbox, database_url):
    with Gateway(settings_for(sandbox.keys), database_url).serving() as running:
        sandbox.push_to(running.url)
        yield running


@pytest.fixture
def fbsflow(request, tmp_path):
    """Runs the installed command, against the test's database if the test has one."""

    def run(*arguments, check=True, text=True, env=None):
        own = {"FBSFLOW_HOME": str(tmp_path / "home"), "AIRFLOW_HOME": str(tmp_path / "airflow")}
        if "database_url" in request.fixturenames:
            own["FBSFLOW_DATABASE_URL"] = request.getfixturevalue("database_url")
        done = subprocess.run(
            [Path(sys.executable).with_name("fbsflow"), *map(str, arguments)],
            env={**os.environ, **own, **(env or {})},
            capture_output=True,
            text=text,
            timeout=120,
        )
        assert "Traceback" not in str(done.stderr), done.stderr
        assert not check or done.returncode == 0, done.stderr
        return done

    return run
