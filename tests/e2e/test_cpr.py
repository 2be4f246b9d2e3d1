import json

import pytest

from fbsflow.errors import SetupError
from fbsflow.library.database import connect
from fbsflow.sandbox.parts.cpr import SUBSCRIPTION, Cpr
from fbsflow.sandbox.parts.sftp import Sftp
from tests.support.cpr import add_loaner, loaner, tables_holding
from tests.support.dags import Tasks
from tests.support.rows import select

OFFICIAL, WORKING, EXPIRED = "DK-110901", "DK-110902", "DK-110900"


@pytest.fixture(autouse=True)
def _leave_no_agency_behind(stack):
    yield
    ours = [[OFFICIAL, WORKING, EXPIRED]]
    stack.db.execute("UPDATE library.agencies SET cpr_enabled = false WHERE isil = ANY (%s)", ours)
    stack.db.execute("DELETE FROM fbsflow.cpr_subscriptions WHERE agency = ANY (%s)", ours)


@pytest.fixture
def without_lookups(stack):
    """Every five minutes new loaners are looked up, and the sandbox's answer is newer than any file."""
    stack.airflow.set_paused("cpr_lookup", True)
    yield
    stack.db.execute("UPDATE library.agencies SET cpr_enabled = false WHERE isil = %s", [OFFICIAL])
    stack.airflow.set_paused("cpr_lookup", False)


def kept_by_airflow(stack, dag_id, run):
    """The run's logs and XComs."""
    with connect(stack.postgres.url("airflow")) as airflow:
        query = "SELECT value::text FROM xcom WHERE (dag_id, run_id) = (%s, %s)"
        xcoms = [value for (value,) in airflow.execute(query, [dag_id, run.id])]
    assert xcoms
    return run.logs + "".join(xcoms)


def test_the_demo_has_loaners_updated_both_by_lookup_and_by_delta_file(stack):
    for job in ("cpr_subscription_reconcile", "cpr_delta_import"):
        assert any(0 < run.counts.get("updated", 0) < 25 for run in select(stack.db, "fbsflow.runs", job=job))


def test_cprs_official_file_updates_loaners_as_expected(shared, stack, without_lookups):
    folder = shared / "reference/cpr/delta/u12170-official"
    expected = json.loads((folder / "expected.json").read_text())
    persons = expected["persons"]
    new_numbers = {person["current_cpr"] for person in persons.values()}
    numbers = {cpr: f"L{index}" for index, cpr in enumerate(persons) if cpr not in new_numbers}
    for cpr, number in numbers.items():
        add_loaner(stack.db, number, cpr, OFFICIAL, street="Gammelvej 1")
    stack.enrol(OFFICIAL)
    stack.sandbox.part(Sftp).put(expected["file"], (folder / expected["file"]).read_bytes(), sender="CPR")

    run = stack.run_dag("cpr_delta_import")

    kept = kept_by_airflow(stack, "cpr_delta_import", run)
    for old_cpr, number in numbers.items():
        cpr = persons[old_cpr]["current_cpr"] or old_cpr
        person, postal, now = persons[cpr], persons[cpr]["postal_address"], loaner(stack.db, number, OFFICIAL)
        protected = cpr in expected["of_which_dates_cover_production_date"]
        if protected or person["status"] in ("70", "80"):
            address = (None, None, None)
        elif person["status"] == "90":
            address = ("Gammelvej 1", "8700", "Horsens")
        else:
            address = (postal["street_line"], postal["postcode"], postal["postal_district"])
        assert (now.cpr, now.name, str(now.birth_date), now.cpr_status, now.protected) == (
            cpr,
            postal["addressing_name"],
            person["birth_date"],
            person["status"],
            protected,
        )
        assert (now.street, now.zip_code, now.city) == address
        assert not [text for text in (cpr, now.name, postal["street_line"]) if text and text in kept]
    assert (
        tables_holding(stack.db, "Industrivænget 26,1 tv")
        == tables_holding(stack.db, "Berlinerstrasse")
        == set()
    )
    (outcome,) = [each for each in run.outcomes if each.agency == OFFICIAL]
    assert outcome.counts["unknown"] == expected["person_count"] - len(persons)
    [(asset, counts)] = Tasks(stack, "cpr_delta_import", run.id).asset_events()
    assert (asset, counts["updated"] >= outcome.counts["updated"] > 0) == ("fbsflow_cpr_changes", True)


def test_one_expired_agreement_holds_back_no_other_and_a_user_can_ask_for_a_lookup(stack):
    register = stack.sandbox.part(Cpr)
    cpr = "1702431119"
    for agency in (EXPIRED, WORKING):
        add_loaner(stack.db, cpr=cpr, agency=agency)
        stack.enrol(agency)
    stack.sandbox.agreements.end(EXPIRED, SUBSCRIPTION)
    run = stack.run_dag("cpr_subscription_reconcile", expect="failed")
    assert [each.agency for each in run.outcomes if not each.ok] == [EXPIRED]
    assert register.subscribed(WORKING) == {cpr}
    tasks = Tasks(stack, "cpr_subscription_reconcile", run.id)
    assert tasks.states(WORKING) == dict.fromkeys(
        ("compare", "subscribe", "unsubscribe", "look_up"), "success"
    )
    assert tasks.states(EXPIRED)["compare"] == "failed"

    register.change(cpr, street="Opslagsvej 5")
    run = stack.run_dag("cpr_lookup", agency=WORKING, loaner="1")
    assert "Updated from CPR: address." in run.logs
    assert "Opslagsvej" not in kept_by_airflow(stack, "cpr_lookup", run)
    assert select(stack.db, "fbsflow.audit", agency=WORKING, action="cpr.lookup")[-1].actor == "admin"
    with pytest.raises(SetupError, match="400"):
        stack.airflow.trigger("cpr_lookup", {"agency": WORKING, "loaner": cpr})

    register.change(cpr, name="Mette Holm")
    assert (
        stack.fbsflow("cpr", "lookup", "--agency", WORKING, "--loaner", "1").stdout
        == "Updated from CPR: name.\n"
    )
