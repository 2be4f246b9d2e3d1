"""Runs last, so that it searches what every other end-to-end test has left behind too."""

import json
from contextlib import suppress
from urllib.parse import quote

import psycopg
import pytest
from psycopg.sql import SQL, Literal

from fbsflow.errors import SetupError
from fbsflow.sandbox.parts.cpr import Cpr
from fbsflow.sandbox.parts.mailbox import Mailbox
from fbsflow.sandbox.parts.oir.system import SERVICE, VERDICTS
from tests.support import eventually, leaks
from tests.support.library_files import write
from tests.support.rows import add, select

DEMO = "DK-747900"


@pytest.fixture(scope="module")
def loaner(stack):
    """An adult of the demo library."""
    return next(
        row
        for row in select(stack.db, "loaners", agency=DEMO, kind="person")
        if row.cpr and row.street and row.email and not row.responsible and row.cpr_status == "01"
    )


def fail_with_a_mail(stack, dag_id, **params):
    """Start the run, and give a function that waits for it and for the mail about it."""
    with suppress(SetupError):
        stack.airflow.request("DELETE", f"/variables/fbsflow_alert_{dag_id}")
    run_id = stack.airflow.trigger(dag_id, params)

    def mailed():
        mails = stack.sandbox.part(Mailbox).mails(to="operator@example.org")
        return any(quote(run_id, safe="") in mail.get_content() for mail in mails)

    return lambda: stack.finished(dag_id, run_id, expect="failed") and eventually(mailed, 90, every=0.3)


def cause_failures_about(stack, loaner, folder):
    """Each has the loaner's data in its input, or in what the other side answers."""
    sandbox, about = stack.sandbox, f"{loaner.cpr},{loaner.name},{loaner.street.replace(',', '')}"
    header = "agency,number,kind,birth_date,branch,name"
    write(folder, loaners=f"{header}\n{DEMO},1,{about},x\n{DEMO},2,person,{about}\n{about}\n")
    sandbox.part(Cpr).refuse(loaner.cpr)
    delta = sandbox.part(Cpr).write_delta(DEMO)
    delta.write_bytes(delta.read_bytes().replace(b"\r\n", f"\r\n003{about}\r\n".encode(), 1))
    waits = [
        fail_with_a_mail(stack, "library_import", folder=str(folder)),
        fail_with_a_mail(stack, "cpr_delta_import"),
    ]

    sandbox.troubles.plan(SERVICE, "drop", agency=DEMO)
    sandbox.troubles.plan(VERDICTS, "error", agency=DEMO)
    add(stack.db, "balances", agency=DEMO, loaner=loaner.number, bill_number="privacy", created_at="now")
    sandbox.troubles.plan("smtp", "fault", agency=DEMO)
    stack.fbsflow("notice", "statement", "--agency", DEMO, "--loaner", loaner.number)
    runs = {
        "cpr_lookup": stack.airflow.trigger("cpr_lookup", {"agency": DEMO, "loaner": loaner.number}),
        "oir_sync": stack.airflow.trigger("oir_sync", {"agency": DEMO}),
        "loaner_receipts": stack.airflow.trigger("loaner_receipts"),
    }

    with pytest.raises(SetupError, match="400"):
        stack.airflow.trigger("cpr_lookup", {"agency": DEMO, "loaner": loaner.cpr})
    for path in ("/oir/payments", "/beskedfordeler", "/nowhere"):
        for body in (about, f"<a cpr='{about}'><{loaner.name}/></a>", f"<a>{about}</a>"):
            assert sandbox.push(path, body.encode())
    with pytest.raises(psycopg.errors.CheckViolation) as refusal:
        stack.db.execute("UPDATE library.loaners SET kind = 'x' WHERE cpr = %s", [loaner.cpr])
    assert loaner.name in str(refusal.value)

    for wait in waits:
        wait()
    for dag_id, run_id in runs.items():
        eventually(lambda: stack.airflow.state(dag_id, run_id) in ("success", "failed"), 240, every=0.4)  # noqa: B023
    assert select(stack.db, "fbsflow.cpr_lookups", agency=DEMO, loaner=loaner.number, state="failed")
    assert select(stack.db, "fbsflow.notices", agency=DEMO, state="failed")


def test_no_cpr_number_name_address_or_secret_is_in_a_log_in_airflow_or_in_a_mail(stack, loaner, tmp_path):
    cause_failures_about(stack, loaner, tmp_path)
    needles, places = leaks.personal_data(stack) | leaks.secrets(stack), leaks.places(stack)

    assert {loaner.cpr, loaner.name, loaner.street, stack.passwords["admin"]} < needles
    assert all(places[name] for name in ("logs/gateway.log", "airflow.xcom", "failure mails"))
    # `fbsflow up` shows the login to whoever started it.
    assert leaks.search(needles, places) == {"terminal": {stack.passwords["admin"]}}


def test_the_search_finds_a_name_that_someone_gives_as_a_param_or_logs(stack, loaner):
    fail_with_a_mail(stack, "library_import", folder=f"/nowhere/{loaner.name}")()
    stack.db.execute(SQL("DO $$ BEGIN RAISE LOG '%', {}; END $$").format(Literal(loaner.cpr)))
    xcom = "/dags/cpr_lookup/dagRuns/{}/taskInstances/look_up/xcomEntries"
    run_id = quote(stack.airflow.runs("cpr_lookup")[0]["dag_run_id"])
    stack.airflow.request("POST", xcom.format(run_id), {"key": "planted", "value": loaner.street})
    with psycopg.connect(stack.postgres.url("airflow")) as airflow:
        airflow.execute(
            "UPDATE rendered_task_instance_fields SET rendered_fields = %s WHERE dag_id = 'library_import'",
            [json.dumps({"folder": loaner.name})],
        )
    with (stack.home / "logs" / "gateway.log").open("a") as log:
        print(json.dumps(stack.sandbox.keys.gateway.read_text()), file=log)

    found = leaks.search(leaks.personal_data(stack) | leaks.secrets(stack), leaks.places(stack))

    for place in ("airflow.dag_run", "airflow.rendered_task_instance_fields", "failure mails"):
        assert loaner.name in found[place]
    assert any(place.startswith("airflow/logs/dag_id=library_import") for place in found)
    assert loaner.street in found["airflow.xcom"]
    assert loaner.cpr in found["postgres/data/server.log"]
    assert found["logs/gateway.log"]


@pytest.mark.parametrize("spell", [str.upper, json.dumps, quote, lambda text: repr(text.encode())])
def test_the_search_sees_through_escapes(spell):
    assert leaks.search({"Søren Ås"}, {"log": f"name={spell('Søren Ås')}."}) == {"log": {"Søren Ås"}}
