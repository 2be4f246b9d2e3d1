"""The Airflow connection, against a server that wants STARTTLS and a password, as real ones do."""

import json
import ssl

import pytest
import trustme
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from fbsflow.errors import PassingError, SetupError
from fbsflow.notices.mailer import Mailer
from fbsflow.sandbox.platform import free_ports

pytestmark = pytest.mark.slow


def test_mail_goes_over_verified_tls_with_a_login_and_each_failure_has_its_own_error(tmp_path, monkeypatch):
    from fbsflow.provider.smtp import MailHook

    accepted = []

    class Relay:
        async def handle_DATA(self, server, session, envelope):
            accepted.append((session.ssl is not None, session.authenticated))
            return "250 OK"

    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    [port] = free_ports(1)

    def send(password):
        connection = {"conn_type": "smtp", "host": "127.0.0.1", "port": port, "extra": {"disable_ssl": True}}
        login = {"login": "bibliotek", "password": password}
        monkeypatch.setenv("AIRFLOW_CONN_FBSFLOW_SMTP", json.dumps(connection | login))
        with Mailer(MailHook().connect) as mailer:
            mailer.send("a@example.org", "b@example.org", b"Subject: x\r\n\r\nx\r\n")

    monkeypatch.setenv("FBSFLOW_ENVIRONMENT", "production")
    relay = Controller(
        Relay(),
        hostname="127.0.0.1",
        port=port,
        server_hostname="relay",
        ready_timeout=60,
        tls_context=context,
        authenticator=lambda *given: AuthResult(success=given[-1].password == b"rigtig", handled=False),
    )
    relay.start()
    try:
        with pytest.raises(SetupError, match="CERTIFICATE_VERIFY_FAILED"):
            send("rigtig")
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
        with pytest.raises(SetupError, match="code 535"):
            send("forkert")
        send("rigtig")
    finally:
        relay.stop()
    with pytest.raises(PassingError, match="does not answer"):
        send("rigtig")
    assert accepted == [(True, True)]
