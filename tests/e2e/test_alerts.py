import urllib.request
from contextlib import contextmanager, suppress

from fbsflow.errors import SetupError
from fbsflow.library.database import connect
from fbsflow.sandbox.parts.mailbox import Mailbox
from fbsflow.stack import ports
from tests.support import eventually
from tests.support.rows import select

DEMO = "DK-774000"


@contextmanager
def library_database_down(stack):
    with connect(stack.postgres.url("postgres")) as admin:
        admin.execute("ALTER DATABASE fbsflow ALLOW_CONNECTIONS false")
        try:
            yield
        finally:
            admin.execute("ALTER DATABASE fbsflow ALLOW_CONNECTIONS true")


def mails_from_now_on(stack, dag_id):
    """Earlier tests have made DAGs fail, so the operator is first made to forget."""

    def mails():
        every = stack.sandbox.part(Mailbox).mails(to="operator@example.org")
        return [mail for mail in every if f" {dag_id} " in mail["Subject"]]

    with suppress(SetupError):
        stack.airflow.request("DELETE", f"/variables/fbsflow_alert_{dag_id}")
    earlier = len(mails())
    return lambda: mails()[earlier:]


def scrape(stack):
    url = f"http://127.0.0.1:{ports.remembered(stack.home)['metrics']}/metrics"
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=30) as answer:
        return answer.read().decode()


def test_failures_while_the_library_database_is_down_give_one_mail_and_the_recovery_another(stack):
    stack.airflow.set_paused("oir_sync", False)
    stack.run_dag("oir_sync", agency=DEMO)
    mails = mails_from_now_on(stack, "oir_sync")

    with library_database_down(stack):
        stack.run_dag("oir_sync", expect="failed")
        eventually(mails, 90)
        stack.run_dag("oir_sync", expect="failed")
        assert "fbsflow_database_up 0" in scrape(stack)
    stack.run_dag("oir_sync", agency=DEMO)
    eventually(lambda: "recovered" in mails()[-1]["Subject"], 90)

    failure, recovery = mails()
    assert failure["Subject"] == "[fbsflow sandbox] oir_sync has failed"
    assert "The library database: Cannot connect" in failure.get_content()
    assert "When it is red:" in failure.get_content()
    assert f"{stack.url}/dags/oir_sync/runs/" in recovery.get_content()
    assert "fbsflow_database_up 1" in scrape(stack)


def test_a_failure_mail_gives_the_cause_and_a_staff_task_is_open_until_the_recovery(stack):
    def is_open():
        tasks = select(stack.db, "fbsflow.staff_tasks", kind="dag.failed", subject="cpr_lookup")
        return any(task.closed_at is None for task in tasks)

    mails = mails_from_now_on(stack, "cpr_lookup")

    stack.run_dag("cpr_lookup", expect="failed", agency=DEMO)
    [mail] = eventually(mails, 90)
    assert "Give both the agency and the loaner" in mail.get_content()
    assert is_open()

    stack.run_dag("cpr_lookup")
    eventually(lambda: not is_open(), 90)


def test_the_doctor_finds_the_running_stack_sound(stack):
    lines = stack.fbsflow("doctor", check=False).stdout.splitlines()

    # Other tests leave agencies half set up, and DAGs paused.
    assert not [line for line in lines if line.startswith("✗") and ", DK-" not in line]
    for subject in (
        "Database",
        "Gateway certificate",
        "Connection serviceplatformen",
        "Connection fbsflow_smtp",
    ):
        assert any(line.startswith(f"✓ {subject}: ") for line in lines), lines
    assert any(line.startswith(("✓ Airflow", "! Airflow: Paused")) for line in lines), lines
