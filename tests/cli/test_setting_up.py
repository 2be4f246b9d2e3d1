import json

import pytest

from tests.support.rows import AGENCY, add, select

pytestmark = pytest.mark.slow


def shown(fbsflow):
    return json.loads(fbsflow("settings", "show", "--agency", AGENCY).stdout)


def test_enrolling_fills_in_agreements_and_keeps_what_an_operator_set(db, fbsflow):
    add(db, "agencies")
    fbsflow("settings", "set", "--agency", AGENCY, "cpr.task_number=012345")
    fbsflow("sandbox", "enrol", AGENCY)
    cpr = shown(fbsflow)["cpr"]
    assert cpr["task_number"] == "012345"
    assert set(cpr["lookup_agreement"]) == {"service_agreement", "user_system", "user", "service"}


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ("cpr.colour=red", "There is no setting cpr.colour"),
        ("colour", "SECTION.NAME=VALUE"),
        ("cpr.lookup_agreement={", "not valid JSON"),
        ('invoices.agreement={"user": "1"}', "must be a UUID"),
    ],
)
def test_one_wrong_setting_saves_none(db, fbsflow, wrong, cause):
    add(db, "agencies")
    done = fbsflow("settings", "set", "--agency", AGENCY, "cpr.task_number=012345", wrong, check=False)
    assert done.returncode == 1
    assert cause in done.stderr
    assert select(db, "fbsflow.settings") == []


def test_a_production_database_is_never_connected_to_the_sandbox(db, fbsflow):
    add(db, "agencies")
    fbsflow("database", "assign", "production")
    assert "belongs to production" in fbsflow("sandbox", "enrol", AGENCY, check=False).stderr


def test_an_unknown_failure_lists_those_that_the_sandbox_has(fbsflow):
    assert "drop: do the work" in fbsflow("sandbox", "fail", "nothing", "much", check=False).stderr


def test_a_wrong_database_url_is_named_without_its_password(fbsflow):
    done = fbsflow("tasks", "list", check=False, env={"FBSFLOW_DATABASE_URL": "postgres//me:hunter2@x"})
    assert "The database URL must read" in done.stderr
    assert "hunter2" not in done.stderr


def test_a_command_leaves_the_embedded_database_stopped(fbsflow, tmp_path):
    assert fbsflow("tasks", "list").stdout == "No task is open.\n"
    assert (tmp_path / "home/postgres/data/PG_VERSION").exists()
    assert not (tmp_path / "home/postgres/data/postmaster.pid").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", ["tasks list", "dst deliveries", "invoice list", "notice list", "oir status", "export loaners"]
)
def test_a_mistyped_agency_is_an_error_and_not_an_empty_list(db, fbsflow, command):
    add(db, "agencies", isil="DK-761500")
    done = fbsflow(*command.split(), "--agency", "DK-761050", check=False)
    assert (done.returncode, done.stdout) == (1, "")
    assert "There is no agency 'DK-761050'. Known agencies: DK-761500." in done.stderr
