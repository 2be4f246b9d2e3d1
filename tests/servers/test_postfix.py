"""Mail through a real Postfix. It has no SMTP client, and discards what it accepts."""

import json
import os
import re
import shutil
import subprocess

import pytest
import trustme

from fbsflow.errors import SetupError
from fbsflow.library import environment
from fbsflow.notices import integration, sending
from tests.servers import program, serving
from tests.support import eventually
from tests.support.notices import NOW, Library
from tests.support.rows import AGENCY

PASSWORD = "blåbærgrød"
_LOGIN = "smtpd_sasl_auth_enable=yes mynetworks="
# One port for each way to set a server up.
SERVICES = {
    "open": "",
    "login": f"{_LOGIN} smtpd_tls_security_level=may",
    "starttls": f"{_LOGIN} smtpd_tls_security_level=encrypt",
    "465": f"{_LOGIN} smtpd_tls_wrappermode=yes",
    "strangers put off": "mynetworks= smtpd_relay_restrictions=defer_unauth_destination",
    "small": "message_size_limit=1000",
}
_HELPERS = """
cleanup unix n - n - 0 cleanup
qmgr unix n - n 300 1 qmgr
tlsmgr unix - - n 1000? 1 tlsmgr
rewrite unix - - n - - trivial-rewrite
bounce unix - - n - 0 bounce
defer unix - - n - 0 bounce
trace unix - - n - 0 bounce
proxymap unix - - n - - proxymap
anvil unix - - n - 1 anvil
discard unix - - n - - discard
postlog unix-dgram n - n - 1 postlogd
"""


def _main_cf(folder):
    return f"""
compatibility_level = 3.6
queue_directory = {folder}/queue
data_directory = {folder}/data
maillog_file = {folder}/mail.log
maillog_file_prefixes = {folder}
inet_interfaces = 127.0.0.1
inet_protocols = ipv4
smtpd_peername_lookup = no
myhostname = mail.horsens.example
mydestination = horsens.example
mynetworks = 127.0.0.0/8
alias_maps =
local_recipient_maps = inline:{{bibliotek@horsens.example=1, drift@horsens.example=1}}
default_transport = discard
local_transport = discard
smtpd_relay_restrictions = permit_mynetworks, permit_sasl_authenticated, reject_unauth_destination
smtpd_reject_unlisted_sender = yes
smtpd_sender_restrictions = check_sender_access inline:{{fremmed.example=REJECT}}
smtpd_tls_chain_files = {folder}/server.pem
cyrus_sasl_config_path = {folder}/sasl
smtpd_sasl_local_domain = horsens.example
"""


@pytest.fixture(scope="module")
def postfix(open_folder):
    assert os.geteuid() == 0, "Postfix starts only as root."
    authority = trustme.CA()
    authority.cert_pem.write_to_path(open_folder / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(open_folder / "server.pem")
    for name in ("queue", "sasl"):
        (open_folder / name).mkdir()
    users = open_folder / "sasl" / "users"
    (open_folder / "sasl" / "smtpd.conf").write_text(f"mech_list: PLAIN LOGIN\nsasldb_path: {users}\n")
    add_user = [program("saslpasswd2"), "-p", "-c", "-f", users, "-u", "horsens.example", "bibliotek"]
    subprocess.run(add_user, input=PASSWORD.encode(), check=True)
    shutil.chown(users, "postfix")

    def configure(*ports):
        listeners = [
            f"127.0.0.1:{port} inet n - n - - smtpd {' '.join(f'-o {each}' for each in options.split())}"
            for port, options in zip(ports, SERVICES.values(), strict=True)
        ]
        (open_folder / "master.cf").write_text("\n".join(listeners) + _HELPERS)
        (open_folder / "main.cf").write_text(_main_cf(open_folder))
        for name in ("master.cf", "main.cf"):
            os.utime(open_folder / name, (0, 0))  # Postfix waits for a file that was just written.
        subprocess.run([program("postfix"), "-c", open_folder, "check"], check=True, capture_output=True)
        daemons = subprocess.check_output([program("postconf"), "-dh", "daemon_directory"], text=True)
        return [f"{daemons.strip()}/master", "-c", open_folder]

    with serving(open_folder, configure, ports=len(SERVICES)) as server:
        yield dict(zip(SERVICES, server.ports, strict=True))


@pytest.fixture
def connection(postfix, monkeypatch):
    """Sets the Airflow connection to one of the services, and returns its hook."""
    from fbsflow.provider.smtp import MailHook

    def connect(service, password=None, **extra):
        plain = {"from_email": "drift@horsens.example", "disable_ssl": True, "disable_tls": True}
        login = {"login": "bibliotek", "password": password} if password else {}
        given = {"conn_type": "smtp", "host": "127.0.0.1", "port": postfix[service], "extra": plain | extra}
        monkeypatch.setenv("AIRFLOW_CONN_FBSFLOW_SMTP", json.dumps(given | login))
        return MailHook()

    monkeypatch.setenv("FBSFLOW_ENVIRONMENT", "production")
    return connect


@pytest.fixture
def library(db, connection):
    environment.assign(db, "production", by="test")
    library = Library(db)
    for number in "123":
        library.loaner(number)
        library.loan(number, loaner=number)
    return library


def remind(library, hook):
    return sending.send_reminders(library.db, AGENCY, hook.connect, now=NOW).counts


def doctor(library):
    from fbsflow.provider import checks

    [finding] = checks.mail(senders=integration.mail_senders(library.db))
    return finding


def secured(service, folder):
    extra = {"disable_ssl": service != "465", "disable_tls": False}
    return {"service": service, "password": PASSWORD, "ca_certificate": str(folder / "ca.pem"), **extra}


@pytest.mark.parametrize("service", ["starttls", "465"])
def test_mail_goes_over_tls_with_a_private_ca_and_a_danish_password(
    library, connection, open_folder, service
):
    hook = connection(**secured(service, open_folder))
    assert (doctor(library).state, hook.test_connection()[0]) == ("ok", True)
    assert remind(library, hook)["mailed"] == 3
    ids = [f"message-id=<{each.id}@horsens.example>" for each in library.notices()]
    log = open_folder / "mail.log"
    eventually(lambda: all(each in log.read_text() for each in ids))
    assert "to=<postmaster@example.org>, relay" not in log.read_text()


def test_a_private_ca_can_be_pasted_in(library, connection, open_folder):
    pasted = {"ca_certificate": (open_folder / "ca.pem").read_text()}
    assert connection(**secured("465", open_folder) | pasted).test_connection()[0]


MISTAKES = {
    "no login": ("login", {"password": None}, r"554 5\.7\.1.*a login"),
    "no STARTTLS": ("starttls", {"password": None, "disable_tls": True}, r"530 5\.7\.0.*STARTTLS"),
    "wrong password": ("starttls", {"password": "rødgrød"}, "535.*login and password"),
    "unknown CA": ("465", {"ca_certificate": None}, "ca_certificate"),
    "SSL on the STARTTLS port": ("starttls", {"disable_ssl": False}, "tick Disable SSL"),
    "no relay": (
        "strangers put off",
        {"password": None, "disable_tls": True},
        r"454 4\.7\.1.*know this host",
    ),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_the_doctor_and_the_job_name_the_same_mistake(library, connection, open_folder, mistake):
    service, changes, advice = MISTAKES[mistake]
    hook = connection(**secured(service, open_folder) | changes)
    finding, (works, said) = doctor(library), hook.test_connection()
    assert (finding.state, works) == ("broken", False)
    assert re.search(advice, finding.text)
    assert re.search(advice, said)
    with pytest.raises(SetupError, match=advice):
        remind(library, hook)
    assert ([each.state for each in library.notices()], library.tasks()) == (["waiting"] * 3, [])


@pytest.mark.parametrize(
    ("service", "sender", "cause"),
    [
        ("open", "ukendt@horsens.example", r"refuses ukendt@horsens.example as sender \(550 5\.1\.0\)"),
        ("open", "post@fremmed.example", r"refuses post@fremmed.example as sender \(554 5\.7\.1\)"),
        ("small", "bibliotek@horsens.example", r"refuses a mail's size \(552 5\.3\.4\)"),
    ],
)
def test_a_refused_sender_or_size_fails_the_run_and_blames_no_loaner(
    library, connection, service, sender, cause
):
    library.configure(sender_address=sender)
    with pytest.raises(SetupError, match=cause):
        remind(library, connection(service))
    assert ([each.state for each in library.notices()], library.tasks()) == (["waiting"] * 3, [])
    assert re.search(cause, doctor(library).text)
    library.configure(sender_address="bibliotek@horsens.example")
    assert remind(library, connection("open"))["mailed"] == 3


def test_an_unknown_recipient_fails_that_notice_only(library, connection):
    library.db.execute("UPDATE library.loaners SET email = 'ukendt@horsens.example' WHERE number = '2'")
    counts = remind(library, connection("open"))
    assert (counts["mailed"], counts["failed"]) == (2, 1)
    assert "550 5.1.1" in library.tasks()[0].text
