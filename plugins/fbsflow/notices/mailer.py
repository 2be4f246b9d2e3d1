"""Hands mail to an SMTP server, on one connection that is opened when it is first needed."""

import re
import smtplib
import ssl
from collections.abc import Callable
from typing import Self

from fbsflow import config
from fbsflow.errors import FbsflowError, PassingError, RefusedError, SetupError, describe

Connect = Callable[[], smtplib.SMTP]
"""Gives a connection that is ready for mail: secured and logged in, where the server wants that."""

_SANDBOX_EXTENSION = "x-fbsflow-sandbox"
_CHECK = "Check the Airflow connection fbsflow_smtp."


class PutOffError(FbsflowError):
    """The server will not take this one mail now. It may take others."""


class Mailer:
    def __init__(self, connect: Connect) -> None:
        self._connect = connect
        self._smtp: smtplib.SMTP | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if smtp := self._smtp:
            self._smtp = None
            try:
                smtp.quit()
            except OSError:
                smtp.close()

    def open(self) -> smtplib.SMTP:
        """Connect, unless connected, and make sure that this environment may use the server."""
        if self._smtp:
            return self._smtp
        try:
            self._smtp = smtp = self._connect()
            smtp.ehlo_or_helo_if_needed()
        except smtplib.SMTPResponseException as error:
            kind = SetupError if error.smtp_code >= 500 else PassingError
            raise kind(f"The mail server turned us away with code {error.smtp_code}. {_CHECK}") from None
        except (smtplib.SMTPNotSupportedError, ssl.SSLError) as error:
            cause = getattr(error, "reason", None) or error
            raise SetupError(f"TLS or login at the mail server failed ({cause}). {_CHECK}") from None
        except OSError as error:
            raise PassingError(f"The mail server does not answer ({_cause(error)}).") from None
        # A host name proves nothing: a relay on this very machine would pass the mail on.
        if smtp.has_extn(_SANDBOX_EXTENSION) == (config.environment() == "production"):
            self.close()
            raise SetupError(
                f"No mail is sent: FBSFLOW_ENVIRONMENT is {config.environment()}. Production mails through "
                f"a real server, and every other environment to the sandbox's mailbox only. {_CHECK}"
            )
        return smtp

    def send(self, sender: str, recipient: str, body: bytes) -> None:
        """Returns once the server has accepted the mail."""
        used = self._smtp is not None
        try:
            smtp = self._announce(sender, recipient)
        except PassingError:
            # Servers hang up after so many mails or so long a pause. Nothing has been handed over yet.
            if not used:
                raise
            smtp = self._announce(sender, recipient)
        try:
            smtp.send(body.replace(b"\r\n.", b"\r\n..") + b".\r\n")
            code, text = smtp.getreply()
        except OSError as error:
            raise self._lost(_cause(error)) from None
        if code != 250:
            raise self._failure(code, text)

    def _announce(self, sender: str, recipient: str) -> smtplib.SMTP:
        smtp = self.open()
        commands = [f"MAIL FROM:<{sender}>\r\n", f"RCPT TO:<{recipient}>\r\n", "DATA\r\n"]
        together = smtp.has_extn("pipelining")
        try:
            if together:
                smtp.send("".join(commands))
            for command, expected in zip(commands, ((250,), (250, 251), (354,)), strict=True):
                if not together:
                    smtp.send(command)
                code, text = smtp.getreply()
                if code in expected:
                    continue
                if command != commands[0]:
                    raise self._failure(code, text)
                error = self._lost(f"code {code}")
                if code >= 500:
                    raise SetupError(f"The mail server refuses {sender} as sender, with {code}. {_CHECK}")
                raise error
        except OSError as error:
            raise self._lost(_cause(error)) from None
        return smtp

    def _failure(self, code: int, text: bytes) -> FbsflowError:
        """Only the codes are kept, as a server's words quote the address."""
        status = re.match(rb"[245]\.\d{1,3}\.\d{1,3}", text)
        codes = f"{code} {status[0].decode()}" if status else str(code)
        # Answers to pipelined commands may still be on their way, so the connection is given up.
        lost = self._lost(f"code {codes}")
        if code == 421:
            return lost
        # 530 and 5.7.x are about permission, such as to relay, and so no fault of the address.
        if code < 500 or code == 530 or " 5.7." in codes:
            return PutOffError(f"the mail server put it off with {codes}")
        return RefusedError(f"the mail server refused it with {codes}")

    def _lost(self, cause: str) -> PassingError:
        if self._smtp:
            self._smtp.close()
            self._smtp = None
        return PassingError(f"The mail server broke off ({cause}). What is not sent goes on waiting.")


def _cause(error: OSError) -> str:
    return describe(error) if error.strerror else type(error).__name__
