"""Hands mail to an SMTP server, on one connection that is opened when it is first needed."""

import re
import smtplib
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, Self

from fbsflow import config
from fbsflow.errors import FbsflowError, PassingError, RefusedError, SetupError, describe

Connect = Callable[[], smtplib.SMTP]
"""Gives a connection that is ready for mail: secured and logged in, where the server wants that."""

_SANDBOX_EXTENSION = "x-fbsflow-sandbox"
_CHECK = "Check the Airflow connection fbsflow_smtp."


class PutOffError(FbsflowError):
    """The server will not take this one mail now. It may take others."""


class Mail(NamedTuple):
    sender: str
    recipient: str
    body: bytes


class Mailer:
    def __init__(self, connect: Connect) -> None:
        self._connect = connect
        self._smtp: smtplib.SMTP | None = None
        self._midway = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._smtp and not self._midway:
            with suppress(OSError):
                self._smtp.quit()
        self._hang_up()

    def open(self) -> smtplib.SMTP:
        """Connect, unless connected, and make sure that this environment may use the server."""
        if self._smtp:
            return self._smtp
        try:
            self._smtp = smtp = self._connect()
            smtp.ehlo_or_helo_if_needed()
            if smtp.sock:
                # Or the closing dot would wait for the server to acknowledge the text before it.
                smtp.sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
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
        self.hand_over(Mail(sender, recipient, body))
        self.complete()

    def hand_over(self, mail: Mail) -> None:
        """All but the closing dot, so the server can read the mail but not yet accept it."""
        used = self._smtp is not None
        try:
            self._begin(mail)
        except PassingError:
            # Servers hang up after so many mails or so long a pause. Nothing has been handed over yet.
            if not used:
                raise
            self._begin(mail)

    def complete(self, following: Mail | None = None) -> None:
        """Returns once the server has accepted the mail. `following` must be the next to be handed over."""
        assert self._smtp
        envelope = _envelope(following) if following and self._smtp.has_extn("pipelining") else []
        try:
            self._smtp.send("".join([".\r\n", *envelope]))
            code, text = self._smtp.getreply()
        except OSError as error:
            raise self._lost(_cause(error)) from None
        if code != 250:
            raise self._failure(code, text)
        self._midway = bool(envelope)

    def _begin(self, mail: Mail) -> None:
        smtp = self.open()
        announced, self._midway = self._midway, True
        try:
            for command, expected in zip(_envelope(mail), ((250,), (250, 251), (354,)), strict=True):
                if not announced:
                    smtp.send(command)
                code, text = smtp.getreply()
                if code in expected:
                    continue
                if not command.startswith("MAIL"):
                    raise self._failure(code, text)
                lost = self._lost(f"code {code}")
                if code >= 500:
                    raise SetupError(f"The mail server refuses {mail.sender} as sender ({code}). {_CHECK}")
                raise lost
            smtp.send(mail.body.replace(b"\r\n.", b"\r\n.."))
        except OSError as error:
            raise self._lost(_cause(error)) from None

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

    def _hang_up(self) -> None:
        if self._smtp:
            self._smtp.close()
        self._smtp, self._midway = None, False

    def _lost(self, cause: str) -> PassingError:
        self._hang_up()
        return PassingError(f"The mail server broke off ({cause}). What is not sent goes on waiting.")


def _envelope(mail: Mail) -> list[str]:
    return [f"MAIL FROM:<{mail.sender}>\r\n", f"RCPT TO:<{mail.recipient}>\r\n", "DATA\r\n"]


def _cause(error: OSError) -> str:
    return describe(error) if error.strerror else type(error).__name__
