"""Renders any notice for a real loaner, without sending or recording it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from uuid import uuid4

from fbsflow import clock, words
from fbsflow.errors import InputError
from fbsflow.library.database import Database
from fbsflow.notices import finding, model, overrides, pdf, rules, values
from fbsflow.notices.desk import Desk, desk_of
from fbsflow.notices.facts import Facts, Notice
from fbsflow.notices.kinds import Format, Kind

_MEDIA_TYPES = {Format.JSON: "application/json", Format.HTML: "text/html", Format.PDF: "application/pdf"}
_CHANNELS = {Format.PDF: "letter", Format.SMS: "nemsms"}


@dataclass(frozen=True)
class Preview:
    content: bytes
    """UTF-8, unless it is a PDF."""
    media_type: str
    remark: str | None
    """Why this notice would not be sent, if it would not."""
    subject: str | None = None
    """For the text and the HTML: the mail's subject."""


def render(
    db: Database,
    agency: str,
    kind: Kind,
    loaner: str,
    form: Format,
    *,
    on: date | None = None,
    drafts: Mapping[str, bytes] | None = None,
) -> Preview:
    """Render a notice as of a day. A receipt shows the latest visit. `drafts` are unsaved templates."""
    if form is Format.SLIP and not kind.is_receipt:
        raise InputError(words.text("Only the two receipts come as slips."))
    if form is Format.SMS and kind is not Kind.DUE_SOON:
        raise InputError(words.text("Only the due-soon reminder goes by NemSMS."))
    if on and not 1900 <= on.year < 3000:
        raise InputError(words.text("A notice cannot be previewed on {day}.", day=on))
    until = datetime.combine(on or clock.today(), time.max, clock.ZONE)
    with desk_of(db, agency, until, overrides.read(drafts or {})) as desk:
        about = finding.latest(db, agency, kind, loaner, desk.settings, until)
        notice = Notice(uuid4(), kind, loaner, until, about, repeat=True)
        facts = desk.facts_of([notice])
        if loaner not in facts.loaners:
            raise InputError(words.text("{agency} has no loaner with that number.", agency=agency))
        reason = rules.judge(notice, facts, desk.settings, until).reason
        notice = replace(notice, channel=_CHANNELS.get(form, "mail"))
        variables = model.variables(notice, facts, desk.settings)
        return Preview(
            _content(desk, notice, facts, form, variables),
            _MEDIA_TYPES.get(form, "text/plain"),
            words.text("This notice would not be sent: {reason}.", reason=reason) if reason else None,
            desk.renderer.mail(kind, variables)[0] if form in (Format.HTML, Format.TEXT) else None,
        )


def _content(desk: Desk, notice: Notice, facts: Facts, form: Format, variables: model.Data) -> bytes:
    if form is Format.JSON:
        text = json.dumps({"data": variables["data"]}, default=values.as_json, ensure_ascii=False, indent=2)
        return f"{text}\n".encode()
    if form is Format.PDF:
        if rules.is_protected(notice, facts):
            raise InputError(words.text("No letter is made, as the address is protected."))
        body = desk.renderer.letter(notice.kind, variables)
        letter = pdf.letter(body, rules.recipient_of(notice, facts), variables)
        return pdf.typeset([letter], variables["notice"]["heading"])
    forms = {
        Format.HTML: desk.renderer.html,
        Format.TEXT: desk.renderer.text,
        Format.SLIP: desk.renderer.slip,
        Format.SMS: desk.renderer.sms,
    }
    return forms[form](notice.kind, variables).rstrip("\n").encode() + b"\n"
