"""Opens SMTP connections, with TLS and login, from the Airflow connection `fbsflow_smtp`."""

import base64
import smtplib
import ssl
from collections.abc import Iterable
from typing import Any

from airflow.providers.smtp.hooks.smtp import SmtpHook
from airflow.sdk import Connection

from fbsflow import words
from fbsflow.errors import FbsflowError, SetupError, describe
from fbsflow.notices.mailer import Mailer
from fbsflow.notices.wire import mail_address
from fbsflow.provider.hooks import required_connection


class MailHook(SmtpHook):
    """Opens `smtplib` connections from an Airflow SMTP connection. Threads can share one hook.

    It takes the extras of Airflow's own hook, and `ca_certificate`: a private CA, as PEM or as a path.
    """

    default_conn_name = "fbsflow_smtp"

    def __init__(self, smtp_conn_id: str = default_conn_name) -> None:
        self._found = required_connection(smtp_conn_id)
        self._extra: dict[str, Any] = self._found.extra_dejson
        super().__init__(smtp_conn_id, self._extra.get("auth_type") or "basic")

    def get_connection(self, conn_id: str) -> Connection:  # type: ignore[override]
        return self._found

    def sender(self) -> str:
        """Return the address that alerts come from. A notice comes from its agency's own."""
        if address := mail_address(self._extra.get("from_email") or ""):
            return address
        raise SetupError(
            words.text(
                "Alerts have no sender. Give the connection {name} a From email.", name=self.smtp_conn_id
            )
        )

    def connect(self) -> smtplib.SMTP:
        """Open a new connection, with TLS and login. The caller closes it."""
        host, port = (self._found.host or "").strip(), self._found.port or 0
        timeout = self._extra.get("timeout") or 30
        if not host or not str(timeout).isdecimal():
            raise SetupError(
                words.text(
                    "The connection {name} needs a host, and a timeout in whole seconds.",
                    name=self.smtp_conn_id,
                )
            )
        smtp: smtplib.SMTP
        if plain := self._ticked("disable_ssl"):
            smtp = smtplib.SMTP(host, port, timeout=int(timeout))
        else:
            smtp = smtplib.SMTP_SSL(host, port, timeout=int(timeout), context=self._tls())
        try:
            if plain and not self._ticked("disable_tls"):
                smtp.starttls(context=self._tls())
            smtp.ehlo_or_helo_if_needed()
            self._log_in(smtp)
        except BaseException:
            smtp.close()
            raise
        return smtp

    def check(self, senders: Iterable[str] = ()) -> None:
        """Raise an error unless the server would relay mail from the alerts' sender and from `senders`."""
        with Mailer(self.connect) as mailer:
            mailer.open()
            for sender in dict.fromkeys([self.sender(), *senders]):
                mailer.check(sender)

    def test_connection(self) -> tuple[bool, str]:
        """Connect, log in and name a sender and a recipient. No mail is sent."""
        try:
            self.check()
        except FbsflowError as error:
            return False, describe(error)
        return True, f"The mail server relays mail from {self.sender()}."

    def _ticked(self, name: str) -> bool:
        """Read a check box. In a connection that was given as a URI, it is text."""
        return str(self._extra.get(name) or "").lower() not in ("", "false", "no", "0")

    def _tls(self) -> ssl.SSLContext:
        context = ssl.create_default_context()
        if self._extra.get("ssl_context") == "none":
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        if given := self._extra.get("ca_certificate"):
            from cryptography.hazmat.primitives.serialization import Encoding

            from fbsflow.serviceplatform import tls

            for each in tls.certificates(given, "mail server's CA certificate"):
                context.load_verify_locations(cadata=each.public_bytes(Encoding.DER))
        return context

    def _log_in(self, smtp: smtplib.SMTP) -> None:
        user, password = self._found.login or "", self._found.password or ""
        if self._extra.get("auth_type") == "oauth2":
            proof = f"user={user or self.sender()}\x01auth=Bearer {self._token()}\x01\x01"
            smtp.auth("XOAUTH2", lambda challenge=None: proof if challenge is None else "")
        elif user and password and (user + password).isascii():
            smtp.login(user, password)
        elif user and password:
            _log_in_with_utf8(smtp, user, password)

    def _token(self) -> str:
        """Return an OAuth 2 token: the connection's own, or one from Microsoft Entra for its client id."""
        extra = self._extra
        token = extra.get("access_token")
        if not token and extra.get("client_id") and extra.get("client_secret"):
            from msal import ConfidentialClientApplication

            authority = f"https://login.microsoftonline.com/{extra.get('tenant_id', 'common')}"
            client = ConfidentialClientApplication(
                extra["client_id"], extra["client_secret"], authority=authority
            )
            scope = extra.get("scope", "https://outlook.office.com/.default")
            token = client.acquire_token_for_client([scope]).get("access_token")
        if not token:
            raise SetupError(
                words.text(
                    "The connection {name} gives no OAuth 2 token. Check its client id and secret.",
                    name=self.smtp_conn_id,
                )
            )
        return str(token)


def _log_in_with_utf8(smtp: smtplib.SMTP, user: str, password: str) -> None:
    """Log in with letters such as æ, ø and å. `smtplib` takes ASCII only, though RFC 4616 says UTF-8."""
    offered = smtp.esmtp_features.get("auth", "").upper().split()
    if "PLAIN" in offered:
        mechanism, answers = "PLAIN", [f"\0{user}\0{password}"]
    elif "LOGIN" in offered:
        mechanism, answers = "LOGIN", [user, password]
    else:
        raise smtplib.SMTPNotSupportedError("it offers neither AUTH PLAIN nor AUTH LOGIN")
    code, text = smtp.docmd("AUTH", mechanism)
    for answer in answers:
        if code == 334:
            code, text = smtp.docmd(base64.b64encode(answer.encode()).decode())
    if code != 235:
        raise smtplib.SMTPAuthenticationError(code, text)
