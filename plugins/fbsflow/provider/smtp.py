"""From the Airflow connection `fbsflow_smtp` to a connection that is ready for mail."""

import copy
import smtplib
from typing import cast

from airflow.providers.smtp.hooks.smtp import SmtpHook
from airflow.sdk import Connection
from airflow.sdk.exceptions import AirflowException

from fbsflow.errors import PassingError, SetupError
from fbsflow.notices.wire import mail_address
from fbsflow.provider.hooks import required_connection


class MailHook(SmtpHook):
    """Airflow's own hook does TLS and login. The connection is read once, so threads can share this."""

    default_conn_name = "fbsflow_smtp"

    def __init__(self, smtp_conn_id: str = default_conn_name) -> None:
        self._found = required_connection(smtp_conn_id)
        super().__init__(smtp_conn_id, self._found.extra_dejson.get("auth_type") or "basic")

    def get_connection(self, conn_id: str) -> Connection:  # type: ignore[override]
        return self._found

    def sender(self) -> str:
        """Whom alerts come from. A notice comes from its agency."""
        if address := mail_address(self._found.extra_dejson.get("from_email") or ""):
            return address
        raise SetupError(f"Alerts have no sender. Give the connection {self.smtp_conn_id} a From email.")

    def connect(self) -> smtplib.SMTP:
        """A new connection each time, which the caller closes."""
        try:
            return cast(smtplib.SMTP, cast(MailHook, copy.copy(self).get_conn())._smtp_client)
        except AirflowException as error:
            raise PassingError(f"The mail server cannot be used: {error}") from None
