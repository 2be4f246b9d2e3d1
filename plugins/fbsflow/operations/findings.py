"""What a check found."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from cryptography import x509

from fbsflow import clock
from fbsflow.errors import describe
from fbsflow.library.runs import counted

WARNING_DAYS = 30


@dataclass(frozen=True)
class Finding:
    subject: str
    state: Literal["ok", "warning", "broken"]
    text: str
    """Unless all is well, it says how to mend it."""
    expires: datetime | None = None


def attempt(subject: str, check: Callable[[], str | Iterable[Finding]]) -> list[Finding]:
    """`check` gives a sentence if all is well, or findings of its own. Whatever it raises is a finding."""
    findings = []
    try:
        found = check()
        for each in [Finding(subject, "ok", found)] if isinstance(found, str) else found:
            findings.append(each)
    except Exception as error:
        findings.append(Finding(subject, "broken", describe(error)))
    return findings


def of_certificate(subject: str, certificate: x509.Certificate, renew: str) -> Finding:
    """`renew` says how to replace it."""
    now, begins, ends = clock.now(), certificate.not_valid_before_utc, certificate.not_valid_after_utc
    day, left = clock.day_of(ends), (ends - now).days
    if now < begins:
        text = (
            f"It is not valid until {clock.day_of(begins)}. Check the clock, or keep the old one till then."
        )
        return Finding(subject, "broken", text, ends)
    if now > ends:
        return Finding(subject, "broken", f"It expired on {day}. {renew}", ends)
    if left < WARNING_DAYS:
        return Finding(subject, "warning", f"It expires on {day}, in {counted(left, 'day')}. {renew}", ends)
    return Finding(subject, "ok", f"Valid until {day}.", ends)
