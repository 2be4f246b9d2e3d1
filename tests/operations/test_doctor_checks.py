"""Every line of a healthy doctor can turn red, and then names what to fix. A new check needs a row here."""

import json
import os
from unittest.mock import patch

import pytest

from fbsflow import clock
from fbsflow.cli.examination import examine
from fbsflow.library import runs, stops
from fbsflow.sandbox.parts.cpr import Cpr
from fbsflow.stack import wiring
from fbsflow.stack.enrolment import enrol
from fbsflow.stack.local import gateway_variables
from tests.support import ROOT
from tests.support.doctor import issued, variables
from tests.support.rows import AGENCY, add

pytestmark = pytest.mark.slow


class Installation:
    """A healthy set-up, and ways to break it."""

    def __init__(self, db, url, sandbox, folder):
        self.db, self.sandbox, self._folder = db, sandbox, folder
        flags = {"cpr_enabled": True, "oir_enabled": True, "dst_enabled": True}
        add(db, "agencies", cvr="29189889", municipality_code="615", **flags)
        add(db, "loans", loaned_at=clock.now())
        enrol(db, sandbox, AGENCY)
        self.setting("cpr", **sandbox.part(Cpr).agree_on_sf1520(AGENCY))
        os.environ.update(variables(wiring.connections(sandbox)) | gateway_variables(sandbox, 0))
        os.environ.update(FBSFLOW_DATABASE_URL=url, FBSFLOW_ALERT_TO="drift@example.org")

    def findings(self):
        """Return the doctor's findings by subject, without the agency that a subject may name."""
        found = {}
        for each in examine():
            # The tests' PostgreSQL runs without fsync.
            if not each.text.startswith("fsync"):
                found.setdefault(each.subject.partition(",")[0], []).append(each)
        return found

    def variable(self, name, value):
        os.environ[f"FBSFLOW_{name}"] = value

    def expired_file(self, name):
        (self._folder / "expired.pem").write_text(issued(ends=-1))
        self.variable(name, str(self._folder / "expired.pem"))

    def extra(self, conn_id, **changes):
        connection = wiring.connections(self.sandbox)[conn_id]
        connection["extra"] |= changes
        os.environ.update(variables({conn_id: connection}))

    def end_agreement(self, service):
        self.sandbox.agreements.end(AGENCY, service)

    def setting(self, section, **changes):
        query = "UPDATE fbsflow.settings SET value = value || %s::jsonb WHERE section = %s"
        assert self.db.execute(query, [json.dumps(changes), section]).rowcount == 1


SOAP, SFTP, SMTP = "serviceplatformen", "serviceplatformen_sftp", "fbsflow_smtp"
BREAKAGES = {
    # A green line's subject: how to break it, and the fix that the advice must name.
    "Environment": (lambda it: it.variable("ENVIRONMENT", "prod"), "FBSFLOW_ENVIRONMENT"),
    "Retention": (lambda it: it.variable("KEEP_RUNS_DAYS", "0"), "FBSFLOW_KEEP_RUNS_DAYS"),
    "Alerts": (lambda it: it.variable("ALERT_TO", ""), "Set FBSFLOW_ALERT_TO"),
    "Database": (
        lambda it: it.db.execute("UPDATE fbsflow.installation SET restored_to = now()"),
        "fbsflow database resume",
    ),
    "CPR": (lambda it: it.setting("cpr", task_number=None), "task_number"),
    "Statistics": (lambda it: it.variable("ENVIRONMENT", "test"), "dst setting recipient"),
    "Invoices": (lambda it: it.setting("invoices", agreement=None), "invoices.agreement"),
    "Notices": (lambda it: it.setting("notices", sender_address=None), "Set sender_address"),
    "Debtor system": (lambda it: it.setting("oir", agreement=None), "oir.agreement"),
    "Library data": (
        lambda it: it.db.execute("UPDATE library.loans SET loaned_at = loaned_at - interval '9 days'"),
        "Check the export",
    ),
    "Safeguards": (lambda it: stops.stop(it.db, AGENCY, "oir", by="anna"), "fbsflow start oir"),
    "Runs": (
        lambda it: runs.record(it.db, "oir_sync", AGENCY, runs.Outcome("Renew the agreement."), ok=False),
        "Renew the agreement",
    ),
    "Gateway certificate": (lambda it: it.expired_file("GATEWAY_CERTIFICATE"), "FBSFLOW_GATEWAY_CERTIFICATE"),
    "Pinned certificate 1": (lambda it: it.expired_file("GATEWAY_PINNED"), "FBSFLOW_GATEWAY_PINNED"),
    "Client certificate": (lambda it: it.extra(SOAP, private_key=issued(ends=-1)), "Get a new one"),
    "CA certificate": (lambda it: it.extra(SOAP, ca_certificate=issued(ends=-1)), "Put its successor"),
    f"Connection {SOAP}": (
        lambda it: it.extra(SOAP, private_key=str(it.sandbox.keys.stranger)),
        "certificate",
    ),
    "CPR subscriptions": (lambda it: it.end_agreement("CprSubscriptionService"), "agency's settings"),
    "CPR lookups": (lambda it: it.end_agreement("PersonBaseDataExtendedService"), "agency's settings"),
    "Debtor system's service": (
        lambda it: it.end_agreement("DebitorRegistreringAfsend"),
        "agency's settings",
    ),
    "Invoice receipts": (lambda it: it.extra(SOAP, paths={"InvoiceHandling": "/typo"}), "service paths"),
    f"Connection {SFTP}": (lambda it: it.extra(SFTP, host_key=None), "host_key"),
    f"Connection {SMTP}": (lambda it: it.extra(SMTP, from_email=""), "From email"),
}
ELSEWHERE = {
    # These need a server of their own.
    "Airflow": "servers/test_compose.py::test_the_doctor_names_what_airflow_lacks_and_its_advice_fixes_it",
    "Token login": "provider/test_agreements.py::test_each_ended_agreement_turns_its_own_line_red",
    "Roles": "servers/test_compose.py::test_the_doctor_helps_a_role_to_its_menu_item",
    "Replication": "servers/test_replication.py::test_the_doctor_helps_stopped_replication_start_again",
}


@pytest.fixture
def installation(db, database_url, sandbox, tmp_path):
    with patch.dict(os.environ):
        yield Installation(db, database_url, sandbox, tmp_path)


def is_green(findings):
    return bool(findings) and all(each.state == "ok" for each in findings)


def test_every_check_is_green_at_first_and_has_a_test_that_breaks_it(installation):
    found = {subject: each for subject, each in installation.findings().items() if subject not in ELSEWHERE}
    assert sorted(found) == sorted(BREAKAGES)
    assert [each for each in found.values() if not is_green(each)] == []
    for file, test in (each.split("::") for each in ELSEWHERE.values()):
        assert f"def {test}(" in (ROOT / "tests" / file).read_text()


@pytest.mark.parametrize("subject", BREAKAGES)
def test_a_broken_thing_is_no_longer_green_and_its_fix_is_named(installation, subject):
    break_it, fix = BREAKAGES[subject]
    break_it(installation)

    found = installation.findings()

    assert not is_green(found.get(subject))
    # A line about all is well, such as "Nothing is held", gives way to a line about each thing that is not.
    red = found.get(subject) or [each for lines in found.values() for each in lines]
    assert any(fix in each.text for each in red if each.state != "ok"), red
