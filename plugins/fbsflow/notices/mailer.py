"""Sends mail to an SMTP server, on one connection that is opened when it is first needed."""

import re
import smtplib
import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, Self

from fbsflow import config, words
from fbsflow.errors import FbsflowError, PassingError, RefusedError, SetupError, describe
from fbsflow.serviceplatform.faults import ClearRefusalError

Connect = Callable[[], smtplib.SMTP]
"""Gives a connection that is ready for mail: secured and logged in, where the server wants that."""

_SANDBOX_EXTENSION = "x-fbsflow-sandbox"
_CHECK = words.text("Check the Airflow connection fbsflow_smtp.")
# A reserved domain. It is outside every municipality, as a loaner's address is.
_OUTSIDER = "postmaster@example.org"
_LONG_NOTICE = 100_000
_STATUS = re.compile(rb"[245]\.(\d{1,3}\.\d{1,3})")
_ABOUT_THE_SENDER = re.compile(rb"sender (address|verif)", re.IGNORECASE)
_ABOUT_OUR_HOST = re.compile(rb"client host|helo command|starttls|authentication required", re.IGNORECASE)


class PutOffError(FbsflowError):
    """The server will not take this one mail now. It may take others."""


class LimitError(PutOffError):
    """The server's own rules stop this mail: its size, or that we may not relay. The address is fine."""


class NotTakenError(PassingError):
    """The connection failed before the mail's text was sent, so the server cannot have the mail."""


class Mail(NamedTuple):
    sender: str
    recipient: str
    body: bytes


class Mailer:
    def __init__(self, connect: Connect) -> None:
        self._connect = connect
        self._smtp: smtplib.SMTP | None = None
        self._body = b""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._smtp:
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
        except OSError as error:
            self._hang_up()
            raise _not_let_in(error) from None
        # A host name proves nothing: a relay on this very machine would pass the mail on.
        if smtp.has_extn(_SANDBOX_EXTENSION) == (config.environment() == "production"):
            self.close()
            said = words.text(
                "No mail is sent: FBSFLOW_ENVIRONMENT is {environment}. Production mails through "
                "a real server, and every other environment to the sandbox's mailbox only.",
                environment=config.environment(),
            )
            raise SetupError(words.joined(said, _CHECK))
        return smtp

    def check(self, sender: str) -> None:
        """Raise an error unless the server would relay mail from this sender. No mail is sent.

        Many servers ask for a login or for STARTTLS only when they hear the recipient.
        """
        try:
            self.hand_over(Mail(sender, _OUTSIDER, bytes(_LONG_NOTICE)))
        except LimitError as error:
            raise SetupError(words.of_error(error)) from None
        except (PutOffError, RefusedError):
            pass  # That is about the made-up recipient, so we and the sender were accepted.
        self.close()

    def send(self, sender: str, recipient: str, body: bytes) -> None:
        """Send one mail. It returns once the server has accepted it."""
        self.hand_over(Mail(sender, recipient, body))
        self.complete()

    def hand_over(self, mail: Mail) -> None:
        """Send MAIL FROM and RCPT TO for a mail. `complete` then sends its text."""
        used = self._smtp is not None
        try:
            self._announce(mail)
        except NotTakenError:
            # Servers hang up after many mails or a long pause.
            if not used:
                raise
            self._announce(mail)
        self._body = mail.body

    def complete(self, following: Mail | None = None) -> None:
        """Send the text of the mail that was handed over. `following` is ignored."""
        assert self._smtp
        try:
            code, text = self._smtp.data(self._body)
        except smtplib.SMTPDataError as error:
            code, text = error.smtp_code, bytes(error.smtp_error)  # type: ignore[arg-type]
        except OSError as error:
            raise PassingError(self._lost(_cause(error))) from None
        if code != 250:
            raise self._failure(code, text, None)

    def _announce(self, mail: Mail) -> None:
        smtp = self.open()
        try:
            code, text = smtp.mail(mail.sender, [f"SIZE={len(mail.body)}"] if smtp.has_extn("size") else [])
            if code != 250:
                raise self._failure(code, text, mail.sender, at_sender=True)
            code, text = smtp.rcpt(mail.recipient)
        except OSError as error:
            raise NotTakenError(self._lost(_cause(error))) from None
        if code not in (250, 251):
            raise self._failure(code, text, mail.sender)

    def _failure(self, code: int, text: bytes, sender: str | None, at_sender: bool = False) -> FbsflowError:
        """Turn a server's refusal into the error that says whose fault it is: ours, the address's or none.

        Only the codes are kept, as a server's words quote the address. Postfix can answer at RCPT also about
        the sender, the size and our host.
        """
        found = _STATUS.match(text)
        codes, detail = (f"{code} {found[0].decode()}", found[1]) if found else (str(code), b"")
        text = re.sub(rb"\S*@\S*", b"", text).lower()
        self._reset()
        if detail == b"3.4" or (code == 552 and not detail.startswith(b"2.") and b"size" in text):
            return LimitError(
                words.text("The mail server refuses a mail's size ({codes}). Raise its limit.", codes=codes)
            )
        about_sender = detail in (b"1.7", b"1.8") or (detail == b"1.0" and b"recipient" not in text)
        about_host = code == 530 or _ABOUT_OUR_HOST.search(text)
        if code == 421 or (code < 500 and (at_sender or about_sender or _ABOUT_THE_SENDER.search(text))):
            return NotTakenError(self._lost(codes))
        if about_host and code >= 500:
            return SetupError(_needs_login(codes))
        if sender and (at_sender or about_sender or _ABOUT_THE_SENDER.search(text)):
            return SetupError(
                words.text(
                    "The mail server refuses {sender} as sender ({codes}). Use a sender that it accepts.",
                    sender=sender,
                    codes=codes,
                )
            )
        if about_host or (b"relay" in text and (detail.startswith(b"7.") or not detail)):
            return LimitError(_needs_login(codes))
        # 5.7.x is about permission, and so no proof that the address is wrong.
        if code < 500 or detail.startswith(b"7."):
            return PutOffError(words.text("the mail server put it off with {codes}", codes=codes))
        refusal = ClearRefusalError if sender else RefusedError
        return refusal(words.text("the mail server refused it with {codes}", codes=codes), (codes,))

    def _reset(self) -> None:
        """Cancel the mail that is under way, or hang up if the server will not."""
        assert self._smtp
        with suppress(OSError):
            if self._smtp.rset()[0] == 250:
                return
        self._hang_up()

    def _hang_up(self) -> None:
        if self._smtp:
            self._smtp.close()
        self._smtp = None

    def _lost(self, cause: str) -> str:
        """Hang up, and return the sentence that says that the connection broke."""
        self._hang_up()
        return words.text(
            "The mail server broke off ({cause}). What is not sent goes on waiting.", cause=cause
        )


def _needs_login(codes: str) -> str:
    """Word the advice for a server that will not relay our mail."""
    said = words.text(
        "The mail server will not relay our mail ({codes}). "
        "It needs STARTTLS, a login, or to know this host.",
        codes=codes,
    )
    return words.joined(said, _CHECK)


def _not_let_in(error: OSError) -> FbsflowError:
    """Turn a failure to connect, to start TLS or to log in into an error with advice."""
    if isinstance(error, smtplib.SMTPResponseException):
        code = str(error.smtp_code)
        said = words.text("The mail server turned us away with code {code}.", code=code)
        if isinstance(error, smtplib.SMTPAuthenticationError):
            said = words.joined(said, words.text("It does not accept the login and password."))
        return (SetupError if error.smtp_code >= 500 else NotTakenError)(words.joined(said, _CHECK))
    if not isinstance(error, smtplib.SMTPNotSupportedError | ssl.SSLError):
        return NotTakenError(words.text("The mail server does not answer ({cause}).", cause=_cause(error)))
    cause, advice = str(getattr(error, "reason", None) or error), ""
    if isinstance(error, ssl.SSLCertVerificationError):
        cause = f"{cause}: {error.verify_message}"
        advice = words.text("For a private CA, put its certificate in the extra ca_certificate.")
    elif isinstance(error, ssl.SSLError):
        advice = words.text("On any port but 465, tick Disable SSL.")
    said = words.text("TLS or login at the mail server failed ({cause}).", cause=cause)
    return SetupError(words.joined(said, advice, _CHECK))


def _cause(error: OSError) -> str:
    return describe(error) if error.strerror else type(error).__name__
