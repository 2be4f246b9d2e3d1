"""Decides whether a notice is still true, who gets it, and by which channel."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import reduce
from typing import Literal, cast

from fbsflow import words
from fbsflow.notices.facts import Balance, Facts, Loan, Loaner, Notice
from fbsflow.notices.kinds import Kind
from fbsflow.notices.settings import NoticeSettings

Channel = Literal["mail", "letter", "digital_post", "nemsms", "remote_print"]

NO_RESPONSIBLE = words.text("the minor's responsible is dead or deleted")
_ENGLISH = {"en", "eng", "english", "engelsk", "engl", "engb", "enus", "enu", "gb", "us"}
_NOT_TRUE = {
    Kind.LOAN_RECEIPT: words.text("nothing on the receipt is still out"),
    Kind.RETURN_RECEIPT: words.text("no return is on record for the receipt"),
    Kind.DUE_SOON: words.text("no loan is about to fall due"),
    Kind.BALANCE_STATEMENT: words.text("nothing is owed"),
}


@dataclass(frozen=True)
class Verdict:
    """The channel that a notice takes, or else the reason why there is none."""

    channel: Channel | None
    reason: str = ""


def language_of(loaner: Loaner) -> str:
    """Return `en` for any usual code or name for English, such as `en-GB` or `eng`, and else `da`."""
    first = re.match(r"[\W_]*([a-z]*)", (loaner.language or "").lower())
    return "en" if first and first[1] in _ENGLISH else "da"


def is_minor(loaner: Loaner, day: date) -> bool:
    """Return whether a person is under 18. Without a birth date, one who has a responsible is."""
    if loaner.kind != "person":
        return False
    return _is_under(18, loaner, day) if loaner.birth_date else loaner.responsible is not None


def _is_under(years: int, loaner: Loaner, day: date) -> bool:
    born = loaner.birth_date
    return born is not None and (day.year - years, day.month, day.day) < (born.year, born.month, born.day)


def collection_rules_apply(loaner: Loaner, day: date) -> bool:
    """Return whether the loaner is an adult or a private company (one with no EAN number)."""
    if loaner.kind == "company":
        return not loaner.ean
    return loaner.kind == "person" and not is_minor(loaner, day)


def responsible_of(loaner: Loaner, facts: Facts) -> Loaner | None:
    """Return the adult who answers for the loaner, or None unless the loaner is a minor."""
    return facts.loaners.get(loaner.responsible) if is_minor(loaner, facts.day) else None


def parties_of(notice: Notice, facts: Facts) -> list[str]:
    """Return the numbers of those who are liable for the loaner's balances. Each gets a statement."""
    loaner = facts.loaners[notice.loaner]
    return sorted({_party(each, loaner, facts) for each in facts.balances.get(notice.loaner, ())})


def balances_of(notice: Notice, facts: Facts) -> list[Balance]:
    """Return the balances that the statement's recipient is liable for."""
    loaner, recipient = facts.loaners[notice.loaner], recipient_of(notice, facts)
    owed = facts.balances.get(notice.loaner, ())
    return [each for each in owed if _party(each, loaner, facts) == recipient.number]


def _party(balance: Balance | None, loaner: Loaner, facts: Facts) -> str:
    """Return who is told of a balance: a minor's responsible, or else the person whom it is claimed from."""
    if is_minor(loaner, facts.day):
        return (responsible_of(loaner, facts) or loaner).number
    return balance.party if balance and balance.party and balance.party in facts.loaners else loaner.number


def recipient_of(notice: Notice, facts: Facts) -> Loaner:
    """Return who gets the notice: the loaner, or for a statement the liable person."""
    loaner = facts.loaners[notice.loaner]
    if notice.kind is not Kind.BALANCE_STATEMENT:
        return loaner
    usual, parties = _party(None, loaner, facts), parties_of(notice, facts)
    number = notice.party or (parties[0] if parties and usual not in parties else usual)
    return facts.loaners.get(number, loaner)


def residents_of(notice: Notice, facts: Facts) -> list[Loaner]:
    """Return those whose address the notice may reveal: the loaner, a responsible and the recipient."""
    loaner = facts.loaners[notice.loaner]
    people = (loaner, responsible_of(loaner, facts), recipient_of(notice, facts))
    return list({each.number: each for each in people if each}.values())


def is_protected(notice: Notice, facts: Facts) -> bool:
    """Return whether the notice must hold no address, since one of its people is protected.

    A protected address is erased, so we cannot compare two. A child is taken to live with the responsible.
    """
    return any(each.protected for each in residents_of(notice, facts))


def awaits_cpr(notice: Notice, facts: Facts) -> bool:
    """Return whether CPR has yet to confirm one of the notice's people. Only mail may go until then."""
    return any(each.unconfirmed for each in residents_of(notice, facts))


def civil_number(loaner: Loaner) -> tuple[str, str] | None:
    """Return `CPR` or `CVR` and the number by which Digital Post knows the loaner, or None."""
    if loaner.kind == "person":
        return ("CPR", loaner.cpr) if loaner.cpr else None
    return ("CVR", loaner.cvr) if loaner.cvr and re.fullmatch("[0-9]{8}", loaner.cvr) else None


def loans_of(notice: Notice, facts: Facts) -> list[Loan]:
    """Return the loans that the notice is still true of, the one due first at the top."""
    true = {
        loan.id: loan
        for loan_id, occasion in notice.about
        if (loan := facts.loans.get(loan_id))
        and loan.loaner == notice.loaner
        and _holds(notice.kind, loan, occasion, facts.day)
    }
    return sorted(true.values(), key=lambda loan: (loan.due_on, loan.title, loan.item_number))


def _holds(kind: Kind, loan: Loan, occasion: str, day: date) -> bool:
    """Return whether the loan is still as the notice says: due soon, on loan, or returned."""
    out = loan.returned_on is None or loan.returned_on > day
    if kind is Kind.DUE_SOON:
        return out and day <= loan.due_on and occasion == loan.due_on.isoformat()
    return out if kind is Kind.LOAN_RECEIPT else not out


def judge(notice: Notice, facts: Facts, settings: NoticeSettings, now: datetime) -> Verdict:
    """Choose the first of the agency's channels that can reach the recipient and has not been tried."""
    if reason := why_not_sent(notice, facts, settings, now):
        return Verdict(None, reason)
    reasons = []
    for channel in settings.channels(notice.kind):
        if not (reason := why_not_by(channel, notice, facts, settings)):
            return Verdict(cast(Channel, channel))
        reasons.append(reason)
    return Verdict(None, reduce(_both, dict.fromkeys(reasons)))


def _both(first: str, last: str) -> str:
    return words.text("{first}, and {last}", first=first, last=last)


def why_not_sent(notice: Notice, facts: Facts, settings: NoticeSettings, now: datetime) -> str | None:
    """Return the reason to send the notice by no channel at all, or None."""
    loaner = facts.loaners.get(notice.loaner)
    if loaner is None or loaner.gone:
        return words.text("the loaner is dead or deleted")
    statement = notice.kind is Kind.BALANCE_STATEMENT
    asked_for = notice.repeat or (statement and not notice.monthly)
    if not (asked_for or settings.wants(notice.kind)):
        return words.text("the agency does not send this kind")
    if now - notice.created_at > timedelta(days=settings.receipt_days if notice.kind.is_receipt else 31):
        return words.text("it has waited too long")
    if not (balances_of(notice, facts) if statement else loans_of(notice, facts)):
        return _NOT_TRUE[notice.kind]
    return NO_RESPONSIBLE if recipient_of(notice, facts).gone else None


def why_not_by(channel: str, notice: Notice, facts: Facts, settings: NoticeSettings) -> str | None:
    """Return the reason why one channel cannot reach the recipient, or None."""
    if tried := notice.passed.get(channel):
        return words.from_json(tried["why"])
    return _OBSTACLES[channel](notice, facts, settings)


def why_no_letter(notice: Notice, facts: Facts, settings: NoticeSettings) -> str | None:
    """Return the reason why staff cannot print the notice as a letter, or None."""
    if reason := _why_no_paper(notice, facts):
        return reason
    return None if settings.posts(notice.kind) else words.text("the agency posts no such letters")


def _why_no_paper(notice: Notice, facts: Facts) -> str | None:
    recipient = recipient_of(notice, facts)
    if is_protected(notice, facts):
        return words.text("the address is protected")
    if not ((recipient.street and (recipient.zip_code or recipient.city)) or recipient.foreign_address):
        return words.text("the address is missing")
    return None


def _why_no_remote_print(notice: Notice, facts: Facts, settings: NoticeSettings) -> str | None:
    recipient = recipient_of(notice, facts)
    if reason := _why_no_paper(notice, facts):
        return reason
    country = country_of(recipient)
    at_home = recipient.street and re.fullmatch("[0-9]{4}", (recipient.zip_code or "").strip())
    if not (at_home if country == "DK" else re.fullmatch("[A-Z]{2}", country)):
        return words.text("the print supplier needs a zip code or a country code")
    return None


def country_of(loaner: Loaner) -> str:
    """Return the loaner's country code in capitals, or `DK` if there is none."""
    return (loaner.country_code or "").strip().upper() or "DK"


def _why_no_mail(notice: Notice, facts: Facts, settings: NoticeSettings) -> str | None:
    recipient = recipient_of(notice, facts)
    if not recipient.email:
        return words.text("there is no email")
    return words.text("the email address is a dead person's") if recipient.email_of_the_dead else None


def _why_no_digital_post(notice: Notice, facts: Facts, settings: NoticeSettings) -> str | None:
    recipient = recipient_of(notice, facts)
    if not civil_number(recipient):
        return words.text("there is no CPR or CVR number")
    if recipient.kind == "person" and _is_under(15, recipient, facts.day):
        return words.text("a child under 15 has no Digital Post")
    return _why_number_is_doubted(recipient)


def _why_no_nemsms(notice: Notice, facts: Facts, settings: NoticeSettings) -> str | None:
    recipient = recipient_of(notice, facts)
    if recipient.kind != "person" or not recipient.cpr:
        return words.text("there is no CPR number")
    return _why_number_is_doubted(recipient)


def _why_number_is_doubted(loaner: Loaner) -> str | None:
    """Return a reason if the CPR number may be mistyped, so that a stranger would get the notice."""
    born = loaner.birth_date
    if loaner.kind == "person" and born and not (loaner.cpr or "").startswith(f"{born:%d%m%y}"):
        return words.text("the CPR number does not match the date of birth")
    return None


_OBSTACLES: dict[str, Callable[[Notice, Facts, NoticeSettings], str | None]] = {
    "digital_post": _why_no_digital_post,
    "nemsms": _why_no_nemsms,
    "mail": _why_no_mail,
    "remote_print": _why_no_remote_print,
    "letter": why_no_letter,
}
