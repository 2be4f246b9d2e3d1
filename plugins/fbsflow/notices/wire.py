"""Builds a mail as bytes, with Python's `email` package."""

import quopri
import re
from dataclasses import dataclass
from datetime import datetime
from email import charset, policy
from email.message import Message
from email.mime.multipart import MIMEMultipart
from email.utils import format_datetime, quote
from itertools import repeat
from uuid import UUID

_ATOM = r"[A-Za-z0-9!#$%&'*+/=?^_`{|}~-]+"
_LABEL = r"[A-Za-z0-9](?:[A-Za-z0-9-]*[A-Za-z0-9])?"
_ADDRESS = re.compile(rf"{_ATOM}(?:\.{_ATOM})*@{_LABEL}(?:\.{_LABEL})+")
# Quoted-printable never holds "=_", so no text can end a part early.
_BOUNDARY = "=_fbsflow"
_LINE = 76
_UTF8 = charset.Charset("utf-8")
# The longest word that fits on a header's first line.
_WORD = 66


class _Policy(policy.Compat32):
    def fold_binary(self, name: str, value: str) -> bytes:
        """Fold a header only if it is too long for one line. Folding is the slowest part of a mail."""
        line = f"{name}: {value}"
        return f"{line}\r\n".encode("ascii") if len(line) <= _LINE else super().fold_binary(name, value)


@dataclass(frozen=True)
class Mailbox:
    name: str
    address: str
    """As `mail_address` gives it."""

    def __str__(self) -> str:
        return " ".join([*_header_words(self.name, 130, quoted=True), f"<{self.address}>"])


def mail_address(text: str) -> str | None:
    """Return the address as SMTP takes it, with the domain in ASCII, or None unless it is one address."""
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
    """Build a mail with a text part and an HTML part. The same arguments give the same bytes."""
    message = MIMEMultipart("alternative", _BOUNDARY, [_part("plain", text), _part("html", html)])
    headers = {
        "From": str(sender),
        "To": str(to),
        "Reply-To": reply_to,
        "Subject": " ".join(_header_words(subject, 300, quoted=False)),
        "Date": format_datetime(sent_at),
        "Message-ID": f"<{notice}@{sender.address.rpartition('@')[2]}>",
        "Auto-Submitted": "auto-generated",
    }
    for name, value in headers.items():
        if value:
            message[name] = value
    return message.as_bytes(policy=_Policy(linesep="\r\n", max_line_length=_LINE))


def _part(subtype: str, text: str) -> Message:
    """Build one text part. `MIMEText` would do the same, with a much slower encoder."""
    part = Message()
    part["Content-Type"] = f'text/{subtype}; charset="utf-8"'
    part["Content-Transfer-Encoding"] = "quoted-printable"
    part.set_payload(quopri.encodestring(re.sub(r"\r\n?", "\n", text).encode()).decode("ascii"))
    return part


def _header_words(text: str, longest: int, *, quoted: bool) -> list[str]:
    """Turn text into ASCII words that a header can be folded between, and that mean nothing in it.

    `EmailMessage` is not used for this. It cuts a long Danish name in mid-word, and it drops the quotes
    of a long name, so that a comma in the name starts a second address.
    """
    if len(text := " ".join(text.split())) > longest:
        text = re.sub(r" \S{0,40}$", "", text[: longest + 1])[:longest]
    written: list[str] = []
    run = ""
    for word in text.split():
        plain = f'"{quote(word)}"' if quoted and not re.fullmatch(_ATOM, word) else word
        if word.isascii() and word.isprintable() and "=?" not in word and len(plain) <= _WORD:
            written += [*_encoded(run), plain]
            run = ""
        elif run and len(_UTF8.header_encode(f"{run} {word} ")) > _WORD:
            # A reader drops the space between two encoded words, so the first one carries it.
            written += _encoded(f"{run} ")
            run = word
        else:
            run = f"{run} {word}".lstrip()
    return [*written, *_encoded(run)]


def _encoded(text: str) -> list[str]:
    """Encode text as RFC 2047 words. Only a single word that is too long for a line gives several."""
    return [each for each in _UTF8.header_encode_lines(text, repeat(_WORD)) if each] if text else []
