"""The result of one of the doctor's checks, and helpers that make one."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from cryptography import x509

from fbsflow import clock, words
from fbsflow.errors import describe

WARNING_DAYS = 30


@dataclass(frozen=True)
class Finding:
    """One line of the doctor's report."""

    subject: str
    state: Literal["ok", "warning", "broken"]
    text: str
    """Unless all is well, it says how to fix it."""
    expires: datetime | None = None


def attempt(subject: str, check: Callable[[], str | Iterable[Finding]]) -> list[Finding]:
    """Run a check, and turn an exception into a broken finding.

    `check` returns a sentence if all is well, or findings of its own.
    """
    findings = []
    try:
        found = check()
        for each in [Finding(subject, "ok", found)] if isinstance(found, str) else found:
            findings.append(each)
    except Exception as error:
        findings.append(Finding(subject, "broken", describe(error)))
    return findings


def of_certificate(subject: str, certificate: x509.Certificate, renew: str) -> Finding:
    """Say whether a certificate is valid, and warn before it expires. `renew` says how to replace it."""
    now, begins, ends = clock.now(), certificate.not_valid_before_utc, certificate.not_valid_after_utc
    day, left = clock.day_of(ends), (ends - now).days
    if now < begins:
        text = words.text(
            "It is not valid until {day}. Check the clock, or keep the old one till then.",
            day=clock.day_of(begins),
        )
        return Finding(subject, "broken", text, ends)
    if now > ends:
        return Finding(
            subject, "broken", words.joined(words.text("It expired on {day}.", day=day), renew), ends
        )
    if left < WARNING_DAYS:
        text = words.plural(
            "It expires on {day}, in {n} day.", "It expires on {day}, in {n} days.", left, day=day
        )
        return Finding(subject, "warning", words.joined(text, renew), ends)
    return Finding(subject, "ok", words.text("Valid until {day}.", day=day), ends)


def _some(names: Sequence[str], most: int = 5) -> str:
    """List the first names, and count the rest."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
