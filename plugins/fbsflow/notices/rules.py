"""Whether a notice is still true, who gets it, and how."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Literal

from fbsflow.notices.facts import Facts, Loan, Loaner, Notice
from fbsflow.notices.kinds import Kind
from fbsflow.notices.settings import NoticeSettings

Channel = Literal["mail", "letter"]

NO_RESPONSIBLE = "the minor's responsible is dead or deleted"
_NOT_TRUE = {
    Kind.LOAN_RECEIPT: "nothing on the receipt is still out",
    Kind.RETURN_RECEIPT: "no return is on record for the receipt",
    Kind.DUE_SOON: "no loan is about to fall due",
    Kind.BALANCE_STATEMENT: "nothing is owed",
}


@dataclass(frozen=True)
class Verdict:
    """A channel, or else the reason why there is none."""

    channel: Channel | None
    reason: str = ""


def language_of(loaner: Loaner) -> str:
    return "en" if (loaner.language or "").strip().lower() == "en" else "da"


def is_minor(loaner: Loaner, day: date) -> bool:
    if loaner.kind != "person":
        return False
    if (born := loaner.birth_date) is None:
        return loaner.responsible is not None
    return (day.year - 18, day.month, day.day) < (born.year, born.month, born.day)


def collection_rules_apply(loaner: Loaner, day: date) -> bool:
    """To an adult person and a private company. Only the public sector is billed by EAN number."""
    if loaner.kind == "company":
        return not loaner.ean
    return loaner.kind == "person" and not is_minor(loaner, day)


def recipient_of(notice: Notice, facts: Facts) -> Loaner:
    loaner = facts.loaners[notice.loaner]
    if notice.kind is Kind.BALANCE_STATEMENT and is_minor(loaner, facts.day):
        return facts.loaners.get(loaner.responsible, loaner)
    return loaner


def is_protected(notice: Notice, facts: Facts) -> bool:
    """A letter to a parent would give away where a protected child lives."""
    return facts.loaners[notice.loaner].protected or recipient_of(notice, facts).protected


def loans_of(notice: Notice, facts: Facts) -> list[Loan]:
    """The loans that the notice can still truly tell of, the one due first at the top."""
    true = {
        loan.id: loan
        for loan_id, occasion in notice.about
        if (loan := facts.loans.get(loan_id))
        and loan.loaner == notice.loaner
        and _holds(notice.kind, loan, occasion, facts.day)
    }
    return sorted(true.values(), key=lambda loan: (loan.due_on, loan.title, loan.item_number))


def _holds(kind: Kind, loan: Loan, occasion: str, day: date) -> bool:
    out = loan.returned_on is None or loan.returned_on > day
    if kind is Kind.DUE_SOON:
        return out and day <= loan.due_on and occasion == loan.due_on.isoformat()
    return out if kind is Kind.LOAN_RECEIPT else not out


def judge(notice: Notice, facts: Facts, settings: NoticeSettings, now: datetime) -> Verdict:
    if reason := why_not_sent(notice, facts, settings, now):
        return Verdict(None, reason)
    if recipient_of(notice, facts).email:
        return Verdict("mail")
    reason = why_no_letter(notice, facts, settings)
    return Verdict(None, f"there is no email, and {reason}") if reason else Verdict("letter")


def why_not_sent(notice: Notice, facts: Facts, settings: NoticeSettings, now: datetime) -> str | None:
    loaner = facts.loaners.get(notice.loaner)
    if loaner is None or loaner.gone:
        return "the loaner is dead or deleted"
    statement = notice.kind is Kind.BALANCE_STATEMENT
    asked_for = notice.repeat or (statement and not notice.monthly)
    if not (asked_for or settings.wants(notice.kind)):
        return "the agency does not send this kind"
    if now - notice.created_at > timedelta(days=settings.receipt_days if notice.kind.is_receipt else 31):
        return "it has waited too long"
    if not (facts.balances.get(notice.loaner) if statement else loans_of(notice, facts)):
        return _NOT_TRUE[notice.kind]
    return NO_RESPONSIBLE if recipient_of(notice, facts).gone else None


def why_no_letter(notice: Notice, facts: Facts, settings: NoticeSettings) -> str | None:
    recipient = recipient_of(notice, facts)
    if is_protected(notice, facts):
        return "the address is protected"
    if not ((recipient.street and (recipient.zip_code or recipient.city)) or recipient.foreign_address):
        return "the address is missing"
    return None if settings.posts(notice.kind) else "the agency posts no such letters"
