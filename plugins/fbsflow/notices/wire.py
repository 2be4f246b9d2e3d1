"""A mail as bytes. They are put together here, as `email.message` takes longer than all else in a run."""

import re
from binascii import b2a_base64, b2a_qp
from dataclasses import dataclass
from datetime import datetime
from email.utils import format_datetime
from uuid import UUID

_ATOM = r"[A-Za-z0-9!#$%&'*+/=?^_`{|}~-]+"
_LABEL = r"[A-Za-z0-9](?:[A-Za-z0-9-]*[A-Za-z0-9])?"
_ADDRESS = re.compile(rf"{_ATOM}(?:\.{_ATOM})*@{_LABEL}(?:\.{_LABEL})+")
# Quoted-printable never holds "=_", so no text can end a part early.
_BOUNDARY = "=_fbsflow"
_PART = (
    f"\n--{_BOUNDARY}\nContent-Type: text/%s; charset=utf-8\nContent-Transfer-Encoding: quoted-printable\n\n"
)


@dataclass(frozen=True)
class Mailbox:
    name: str
    address: str
    """As `mail_address` gives it."""

    def __str__(self) -> str:
        return f"{_encoded(self.name[:100])} <{self.address}>"


def mail_address(text: str) -> str | None:
    """The address as SMTP takes it, with a Danish domain in ASCII. None unless it is exactly one address."""
    text = text.strip()
    if len(text) > 254:
        return None
    if not text.isascii():
        local, _, domain = text.rpartition("@")
        try:
            text = f"{local}@{domain.encode('idna').decode()}"
        except UnicodeError:
            return None
    return text if _ADDRESS.fullmatch(text) and "=?" not in text else None


def mail(
    notice: UUID,
    sent_at: datetime,
    *,
    sender: Mailbox,
    reply_to: str | None,
    to: Mailbox,
    subject: str,
    text: str,
    html: str,
) -> bytes:
    head = (
        f"From: {sender}\nTo: {to}\n"
        + (f"Reply-To: {reply_to}\n" if reply_to else "")
        + f"Subject: {_encoded(subject[:300])}\n"
        f"Date: {format_datetime(sent_at)}\n"
        f"Message-ID: <{notice}@{sender.address.rpartition('@')[2]}>\n"
        "Auto-Submitted: auto-generated\nMIME-Version: 1.0\n"
        f'Content-Type: multipart/alternative; boundary="{_BOUNDARY}"\n'
    )
    parts = (
        (head + _PART % "plain").encode("ascii"),
        b2a_qp(text.encode()),
        (_PART % "html").encode(),
        b2a_qp(html.encode()),
        f"\n--{_BOUNDARY}--\n".encode(),
    )
    return b"".join(parts).replace(b"\n", b"\r\n")


def _encoded(text: str) -> str:
    """As RFC 2047 words, even if it is ASCII, so that nothing in it can be read as part of a header."""
    rest, words = " ".join(text.split()).encode(), []
    while rest:
        word = rest[:42].decode(errors="ignore").encode()
        words.append(f"=?utf-8?b?{b2a_base64(word, newline=False).decode()}?=")
        rest = rest[len(word) :]
    return "\n ".join(words)
