import json

import pytest

from fbsflow.cpr.settings import CprSettings
from fbsflow.gateway import checks as gateway_checks
from fbsflow.library import environment, settings
from fbsflow.operations import doctor
from fbsflow.operations.findings import attempt
from fbsflow.sandbox.parts.cpr import Cpr
from fbsflow.sandbox.platform import free_ports
from fbsflow.stack import wiring
from fbsflow.stack.enrolment import enrol
from fbsflow.stack.local import gateway_variables
from tests.support.doctor import issued, troubles, variables
from tests.support.rows import AGENCY, add

FLAGS = {"cpr_enabled": True, "oir_enabled": True, "dst_enabled": True}


def test_each_missing_setting_is_named_with_its_agency_and_enrolling_fixes_them_all(db, sandbox):
    add(db, "agencies", cvr="29189889", municipality_code="615", **FLAGS)
    add(db, "agencies", isil="DK-2")

    found = "\n".join(troubles(doctor.agency_settings(db)))
    assert f"broken CPR, {AGENCY}: Enter the task number of the delta files in the setting cpr." in found
    assert "oir.class_reduction" in found
    assert "DK-2" not in found

    enrol(db, sandbox, AGENCY)
    [advice] = troubles(doctor.agency_settings(db))
    assert advice.startswith("warning CPR") and "Order SF1520" in advice
    settings.save(db, AGENCY, CprSettings, sandbox.part(Cpr).agree_on_sf1520(AGENCY), by="test")
    assert troubles(doctor.agency_settings(db)) == []


def test_settings_spoilt_by_plain_sql_are_named_and_stop_no_other_check(db):
    add(db, "agencies", **FLAGS)
    db.execute("INSERT INTO fbsflow.settings VALUES (%s, 'cpr', '{\"task_number\": \"x\"}')", [AGENCY])

    found = "\n".join(troubles(doctor.agency_settings(db)))
    assert f"The cpr settings of {AGENCY} are wrong: task_number" in found
    assert "oir.class_reduction" in found


def test_a_wrong_environment_a_leaking_log_and_a_disabled_guard_are_each_named(db):
    [only] = troubles(doctor.database(db))
    assert "fsync = off" in only
    environment.assign(db, "production", by="test")
    db.execute("SET log_error_verbosity = 'default'")
    db.execute("ALTER TABLE library.loaners DISABLE TRIGGER cpr_protect_new")

    found = "\n".join(troubles(doctor.database(db)))
    assert "belongs to production" in found
    assert "log_error_verbosity = default" in found
    assert "ALTER TABLE library.loaners ENABLE ALWAYS TRIGGER cpr_protect_new" in found


@pytest.mark.parametrize("name", ["FBSFLOW_ENVIRONMENT", "FBSFLOW_KEEP_RUNS_DAYS", "FBSFLOW_ALERT_TO"])
def test_a_wrong_variable_is_named(monkeypatch, name):
    monkeypatch.setenv("FBSFLOW_ALERT_TO", "drift@example.org")
    monkeypatch.setenv(name, "wrong")
    [only] = troubles(doctor.variables())
    assert only.startswith("broken") and name in only


@pytest.mark.parametrize(
    ("name", "days", "expected"),
    [
        ("CERTIFICATE", {"ends": 30}, None),
        ("CERTIFICATE", {"ends": 29}, "warning Gateway certificate: It expires on"),
        ("CERTIFICATE", {"ends": -1}, "broken Gateway certificate: It expired on"),
        ("PINNED", {"begins": 2}, "broken Pinned certificate 1: It is not valid until"),
        ("PINNED", None, "broken Gateway: The pinned certificate holds no certificate"),
    ],
)
def test_the_gateways_certificates_are_checked(sandbox, monkeypatch, tmp_path, name, days, expected):
    file = tmp_path / "given.pem"
    file.write_text(issued(**days) if days else "nothing")
    for variable, value in (gateway_variables(sandbox, 0) | {f"FBSFLOW_GATEWAY_{name}": str(file)}).items():
        monkeypatch.setenv(variable, value)

    found = troubles(attempt("Gateway", gateway_checks.certificates))
    assert [text[: len(expected or "")] for text in found] == [expected] * bool(expected)


SOAP, SFTP, SMTP = "serviceplatformen", "serviceplatformen_sftp", "fbsflow_smtp"
BREAKAGES = {
    "nothing": (SOAP, lambda keys: {}, None),
    "no key": (SOAP, lambda keys: {"private_key": "/no/such.p12"}, "Cannot read the private key"),
    "another's key": (SOAP, lambda keys: {"certificate": str(keys.stranger)}, "belongs to its private key"),
    "unregistered": (SOAP, lambda keys: {"private_key": str(keys.stranger)}, "denied access"),
    "expired": (SOAP, lambda keys: {"private_key": issued(ends=-3)}, "Client certificate: It expired on"),
    "wrong issuer": (SOAP, lambda keys: {"ca_certificate": issued()}, "is not trusted"),
    "no wsdl": (SOAP, lambda keys: {"wsdls": {"x": "/no/such.wsdl"}}, "Cannot load the WSDL /no/such.wsdl"),
    "wrong timeout": (SOAP, lambda keys: {"timeout": "soon"}, "timeout"),
    "wrong login key": (SFTP, lambda keys: {"private_key": keys.sftp_host.read_text()}, "Cannot log in"),
    "no host key": (SFTP, lambda keys: {"host_key": None}, "pins no host key"),
    "no sender": (SMTP, lambda keys: {"from_email": ""}, "From email"),
    "no tls": (SMTP, lambda keys: {"disable_tls": False}, "TLS or login"),
}


@pytest.fixture
def examine(monkeypatch):
    def run(connections, folders=None):
        from fbsflow.provider import checks

        for name, value in variables(connections).items():
            monkeypatch.setenv(name, value)
        return troubles(checks.connections(folders))

    return run


@pytest.mark.slow
@pytest.mark.parametrize("breakage", BREAKAGES)
def test_a_broken_connection_is_named_with_its_cause_and_the_others_are_not(sandbox, examine, breakage):
    name, change, words = BREAKAGES[breakage]
    connections = wiring.connections(sandbox)
    connections[name]["extra"] |= change(sandbox.keys)

    found = examine(connections)

    assert words in found[0] if words else not found
    assert all(text.startswith("broken") and name in text for text in found)


@pytest.mark.slow
def test_servers_that_do_not_answer_and_a_missing_folder_are_named(sandbox, examine):
    connections = wiring.connections(sandbox)
    [folder] = examine(connections, {"": ["cpr.folder of DK-1"], "typo": ["cpr.folder of DK-2"]})
    assert "typo/IN" in folder and "cpr.folder of DK-2" in folder

    [closed] = free_ports(1)
    connections[SOAP]["host"] = f"https://127.0.0.1:{closed}"
    connections[SFTP]["port"] = connections[SMTP]["port"] = closed
    assert ["firewall" in text for text in examine(connections)] == [True] * 3


@pytest.mark.slow
def test_the_command_goes_on_past_a_database_that_is_down_and_shows_no_password(sandbox, fbsflow):
    env = variables(wiring.connections(sandbox))
    env["FBSFLOW_DATABASE_URL"] = f"postgresql://me:hemmelig@127.0.0.1:{free_ports(1)[0]}/x"

    done = fbsflow("doctor", env=env, check=False)

    assert done.returncode == 1
    assert "✗ Database: Cannot connect" in done.stdout
    assert "✓ Connection serviceplatformen_sftp" in done.stdout
    assert "1 thing is broken" in done.stderr
    assert "hemmelig" not in done.stdout + done.stderr


@pytest.mark.slow
def test_housekeeping_goes_red_a_month_before_the_client_certificate_expires(
    sandbox, database_url, monkeypatch
):
    from airflow.sdk.exceptions import AirflowFailException

    from fbsflow.provider.operators.housekeeping import CheckCertificateOperator

    def check(days):
        connection = wiring.connections(sandbox)[SOAP]
        connection["extra"]["private_key"] = issued(ends=days)
        monkeypatch.setenv("AIRFLOW_CONN_SERVICEPLATFORMEN", json.dumps(connection))
        CheckCertificateOperator(task_id="check").execute({"run_id": "test"})

    monkeypatch.setenv("FBSFLOW_DATABASE_URL", database_url)
    check(30)
    with pytest.raises(AirflowFailException, match=r"in 29 days\. Get a new one"):
        check(29)
