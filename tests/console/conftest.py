"""Each test gets its own copy of one busy library, with two agencies, and the sandbox that it talks to."""

import pytest

from fbsflow.discovery import modules_of
from fbsflow.gateway.server import Gateway
from fbsflow.invoices import actions, store
from fbsflow.library import outbox, runs, staff_tasks
from fbsflow.library.database import connect
from fbsflow.sandbox.platform import Sandbox
from fbsflow.serviceplatform.soap import SoapSession
from fbsflow.stack.enrolment import endpoint_of
from tests.support import busy_library, staged
from tests.support.console import HORSENS, VEJLE, User
from tests.support.gateway import settings_for
from tests.support.invoices import arrive
from tests.support.sftp import connect_sftp


def pytest_collection_modifyitems(items):
    for item in items:
        if "database_url" in item.fixturenames and item.path.parent.name == "console":
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def busy_sandbox(tmp_path_factory, postgres, admin):
    admin.execute("CREATE DATABASE busy_library TEMPLATE migrated")
    url = postgres.url("busy_library")
    with Sandbox(tmp_path_factory.mktemp("console") / "sandbox").serving() as sandbox:
        with (
            connect(url) as db,
            SoapSession(endpoint_of(sandbox)) as soap,
            Gateway(settings_for(sandbox.keys), url).serving() as gateway,
        ):
            sandbox.push_to(gateway.url)
            for isil, name, surname in (
                (HORSENS, "Horsens Bibliotek", "Ørum"),
                (VEJLE, "Vejle Bibliotek", "Vejlby"),
            ):
                busy_library.add_agency(db, sandbox, isil, name, surname)
                busy_library.run_everything(db, sandbox, soap, lambda: connect_sftp(sandbox), isil)
                busy_library.park_a_payment(db, sandbox, isil)
                arrive(db, busy_library.invoice_for(isil, f"F-{isil}", delivery_note=b"%PDF-1.7"))
                for area in modules_of(staged):
                    area.stage(db, sandbox, isil)
                runs.record(db, "oir_sync", isil, runs.Outcome("Sent 1 claim."))
            refused = arrive(db, busy_library.invoice_for(HORSENS, "refused"))
            actions.reject(db, refused, by="test")
            outbox.finish(db, [store.get(db, refused).receipt], "refused")
            staff_tasks.open_task(db, None, "dag.failed", "oir_sync", "The DAG oir_sync has failed.")
        yield sandbox


@pytest.fixture
def sandbox(busy_sandbox):
    return busy_sandbox


@pytest.fixture
def template():
    """Override it with "migrated" for a database that is empty."""
    return "busy_library"


@pytest.fixture
def database_url(postgres, admin, sandbox, template, monkeypatch):
    admin.execute(f"CREATE DATABASE console TEMPLATE {template}")
    variables = {
        "FBSFLOW_DATABASE_URL": postgres.url("console"),
        **busy_library.connection_variables(sandbox),
    }
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    yield postgres.url("console")
    admin.execute("DROP DATABASE console WITH (FORCE)")


@pytest.fixture
def viewer(database_url):
    return User("vera", "viewer")


@pytest.fixture
def librarian(database_url):
    return User("lise", "user")


@pytest.fixture
def operator(database_url):
    return User("ole", "op")
