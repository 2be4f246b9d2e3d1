"""Defines the channels. Each writes a notice as bytes, sends those bytes, and reads them back for staff.

`rules` says whom a channel can reach. `_round` chooses, stores, retries and reports for all of them.
"""

import email
import email.policy
import json
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, cast
from urllib.parse import urlsplit
from uuid import UUID

from fbsflow import config, words
from fbsflow.errors import RefusedError, SetupError
from fbsflow.notices import _copies, _kombi, model, pdf, rules, wire
from fbsflow.notices.desk import Desk
from fbsflow.notices.facts import Facts, Loaner, Notice
from fbsflow.notices.mailer import Mailer
from fbsflow.notices.rendering import Output
from fbsflow.serviceplatform.rest import RestSession


@dataclass(frozen=True)
class Case:
    """A notice, with what the library's data says about it now."""

    notice: Notice
    facts: Facts = field(repr=False)

    @property
    def recipient(self) -> Loaner:
        return rules.recipient_of(self.notice, self.facts)


class Written(NamedTuple):
    """A rendered notice, ready to be stored and sent."""

    body: bytes
    words: str
    """Its text, to look for an address in."""


@dataclass(frozen=True)
class Shown:
    """A notice as it left. It has a text, HTML or a PDF."""

    to: str
    subject: str = ""
    text: str = ""
    html: str = ""
    pdf: bytes = b""

    def as_text(self) -> str:
        """Return the notice's words as plain text."""
        if self.pdf:
            return pdf.text_of(self.pdf)
        return self.text or Output(self.html, is_html=True).as_text()


class Channel:
    """One way to reach a loaner. Subclass it, and list it in `BY_NAME`, `kinds.CHANNELS` and `rules`."""

    name: ClassVar[str]
    on_paper: ClassVar[bool] = False
    awaits_status: ClassVar[bool] = False
    """Whether delivery is reported later, through Beskedfordeler."""
    must_ask: ClassVar[bool] = False
    """Whether a recipient must be registered."""

    def __init__(self, desk: Desk, mailer: Mailer | None = None, rest: RestSession | None = None) -> None:
        self._desk, self._mailer, self._rest = desk, mailer, rest

    @property
    def at_a_time(self) -> int:
        """How many notices this channel may send in parallel."""
        return 1

    def is_registered(self, case: Case) -> bool:
        """Ask the service whether the recipient can be reached by this channel. Runs in another thread."""
        return True

    def write(self, case: Case, copy: UUID) -> Written:
        """Render the notice as the bytes to send. Raise RefusedError if this channel cannot carry it."""
        raise NotImplementedError

    def send(self, case: Case, body: bytes, *, again: bool) -> None:
        """Send the bytes, from another thread. `again` means that they may have been sent before."""
        raise NotImplementedError

    def still_right(self, case: Case, body: bytes) -> bool:
        """Return whether bytes that were written earlier have the recipient's present address or number."""
        raise NotImplementedError

    @staticmethod
    def read(body: bytes) -> Shown:
        """Read stored bytes back as recipient, subject and content."""
        raise NotImplementedError

    def _variables(self, case: Case) -> dict[str, Any]:
        return model.variables(case.notice, case.facts, self._desk.settings)


class Email(Channel):
    name = "mail"

    def write(self, case: Case, copy: UUID) -> Written:
        desk, notice = self._desk, case.notice
        if not (address := wire.mail_address(case.recipient.email or "")):
            if case.recipient.number == notice.loaner:
                raise RefusedError(words.text("the email address is not valid"))
            raise RefusedError(words.text("the responsible's email address is not valid"))
        subject, text, html = desk.renderer.mail(notice.kind, self._variables(case))
        parts: dict[str, Any] = {
            "sender": wire.Mailbox(desk.names.agency, self._sender),
            "reply_to": desk.settings.reply_address,
            "to": wire.Mailbox(case.recipient.name, address),
            "subject": subject,
            "text": text,
            "html": html,
        }
        # A failed mail may have arrived. Its Message-ID is used again only for the very same bytes.
        earlier = _copies.first_mail(desk.db, desk.agency, notice) if notice.mailed_as else None
        body = wire.mail(notice.mailed_as or notice.id, earlier.made_at if earlier else desk.now, **parts)
        if earlier and body != earlier.body:
            body = wire.mail(notice.id, desk.now, **parts)
        return Written(body, f"{subject} {text} {html}")

    def send(self, case: Case, body: bytes, *, again: bool) -> None:
        if not self._mailer:
            raise SetupError(words.text("No mail is sent, as the task was given no SMTP connection."))
        self._mailer.send(self._sender, str(wire.mail_address(case.recipient.email or "")), body)

    def still_right(self, case: Case, body: bytes) -> bool:
        return self.read(body).to == wire.mail_address(case.recipient.email or "")

    @staticmethod
    def read(body: bytes) -> Shown:
        mail = email.message_from_bytes(body, policy=email.policy.default)
        text, html = (cast(Any, part).get_content() for part in mail.iter_parts())
        return Shown(mail["To"].addresses[0].addr_spec, str(mail["Subject"] or ""), text, html)

    @property
    def _sender(self) -> str:
        if address := self._desk.settings.sender_address:
            return address
        said = words.text(
            "No mail is sent: {agency} has no sender_address in its notices settings.",
            agency=self._desk.agency,
        )
        raise SetupError(said)


class _ByPlatform(Channel):
    """Base class of the three channels that go through Serviceplatformen (SF1601)."""

    awaits_status = True

    @property
    def at_a_time(self) -> int:
        return self._rest.endpoint.calls_at_a_time if self._rest else 1

    def send(self, case: Case, body: bytes, *, again: bool) -> None:
        _kombi.send(self._session, self._sender.cvr, body, again=again)

    @property
    def _session(self) -> RestSession:
        if not self._rest:
            raise SetupError(words.text("The task was given no connection to Serviceplatformen."))
        if problem := why_not_here(self._rest.endpoint.url, config.environment()):
            raise SetupError(problem)
        return self._rest

    @property
    def _sender(self) -> _kombi.Sender:
        if problem := why_no_sender(self._desk.names.cvr):
            raise SetupError(problem)
        return _kombi.Sender(str(self._desk.names.cvr), self._desk.names.agency)


class DigitalPost(_ByPlatform):
    name = "digital_post"
    must_ask = True
    _register = "digitalpost"

    def is_registered(self, case: Case) -> bool:
        return _kombi.is_registered(self._session, self._sender.cvr, self._register, self._to(case))

    def write(self, case: Case, copy: UUID) -> Written:
        variables = self._variables(case)
        subject, html = self._desk.renderer.post(case.notice.kind, variables)
        language = variables["notice"]["language"]
        body = _kombi.digital_post(
            copy, self._desk.now, self._sender, self._to(case), subject, html, language
        )
        return Written(body, f"{subject} {html}")

    def still_right(self, case: Case, body: bytes) -> bool:
        return _kombi.contents(body).to == self._to(case)[1]

    @staticmethod
    def read(body: bytes) -> Shown:
        to, subject, text, file = _kombi.contents(body)
        return Shown(to, subject, text, file.decode())

    @staticmethod
    def _to(case: Case) -> tuple[str, str]:
        return cast(tuple[str, str], rules.civil_number(case.recipient))


class NemSms(DigitalPost):
    name = "nemsms"
    _register = "nemsms"

    def write(self, case: Case, copy: UUID) -> Written:
        variables = self._variables(case)
        text, subject = self._desk.renderer.sms(case.notice.kind, variables), variables["notice"]["heading"]
        return Written(_kombi.nemsms(copy, self._sender, self._to(case), subject, text), text)


class RemotePrint(_ByPlatform):
    name = "remote_print"
    on_paper = True

    def write(self, case: Case, copy: UUID) -> Written:
        desk = self._desk
        if not desk.settings.print_type:
            raise SetupError(NO_PRINT_TYPE)
        letter = Letter(desk).write(case, copy).words
        document = pdf.typeset_for_supplier(letter, self._variables(case)["notice"]["heading"], desk.now)
        return Written(self._request(case, copy, document), letter)

    def still_right(self, case: Case, body: bytes) -> bool:
        try:
            return self.read(body).to == self.read(self._request(case, case.notice.id, b"")).to
        except RefusedError:
            return False

    @staticmethod
    def read(body: bytes) -> Shown:
        found = _kombi.contents(body)
        return Shown(found.to, pdf=found.file)

    def _request(self, case: Case, copy: UUID, document: bytes) -> bytes:
        to, country = case.recipient, rules.country_of(case.recipient)
        lines = [line.replace("\u200b", "") for line in pdf.address_lines(to)]
        zip_code = (to.zip_code or "").strip() if country == "DK" else None
        return _kombi.paper(copy, self._desk.settings.print_type or 0, lines, zip_code, country, document)


class Letter(Channel):
    """A letter that staff print. It waits in the day's pile, and is written when the pile is fetched."""

    name = "letter"
    on_paper = True

    def write(self, case: Case, copy: UUID) -> Written:
        variables = self._variables(case)
        letter = pdf.letter(
            self._desk.renderer.letter(case.notice.kind, variables), case.recipient, variables
        )
        return Written(letter.encode(), letter)

    @staticmethod
    def read(body: bytes) -> Shown:
        letter = json.loads(body)
        return Shown(", ".join(letter["address"]), pdf=pdf.typeset([body.decode()], letter["agency"]))


BY_NAME: dict[str, type[Channel]] = {
    each.name: each for each in (DigitalPost, NemSms, Email, RemotePrint, Letter)
}
NO_PRINT_TYPE = words.text("Remote print needs the supplier's print_type in the notices settings.")


def why_not_here(url: str, environment: str) -> str | None:
    """Return an error text if a test system or a restored copy would write to real citizens."""
    if environment == "production" or urlsplit(url).hostname != "prod.serviceplatformen.dk":
        return None
    return words.text(
        "No notice is sent: FBSFLOW_ENVIRONMENT is {environment}, but the connection is to production.",
        environment=environment,
    )


def why_no_sender(cvr: str | None) -> str | None:
    """Return an error text unless the agency has a CVR number to send under."""
    if cvr and len(cvr) == 8 and cvr.isdecimal():
        return None
    return words.text(
        "Digital Post, NemSMS and remote print need the municipality's CVR number in agencies.cvr."
    )
