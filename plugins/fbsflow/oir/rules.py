"""The rules that turn a balance into a claim and an account. Classes are given by name, not UUID."""

import re
import textwrap
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from uuid import UUID, uuid5

from fbsflow import clock

ADULT = "Bibliotekskrav"
MINOR_WITH_RESPONSIBLE = "Bibliotekskrav_mindreaarige_m_oekonomisk_ansvarlig"
MINOR_ALONE = "Bibliotekskrav_mindreaarige_u_oekonomisk_ansvarlig"
REPLACEMENT_CPR = "ErstatningsCPR_nummer"
CVR = "CVR-Nummer"
LINE_WIDTH = 60

# Every UUID that we have ever sent follows from this one. Changing it would bill everyone again.
_NAMESPACE = UUID("5d0c7a4e-3b1f-4c59-9a57-6f1e8b2d90c3")
_BLANK_OR_NOT_XML = re.compile("[\\s\x00-\x1f\x7f-\x9f\ufffe\uffff]+")


@dataclass(frozen=True)
class Party:
    """A loaner as the debtor system may see them."""

    loaner: str
    kind: str
    name: str
    number: str | None
    number_type: str | None
    responsible: str | None = None
    street: str | None = None
    town: str | None = None
    pnumber: str | None = None
    ean: str | None = None
    contact_person: str | None = None
    born: date | None = None


@dataclass(frozen=True)
class Loan:
    item_number: str
    loaned_on: date
    due_on: date
    title: str
    author: str | None
    classification: str | None


@dataclass(frozen=True)
class Bill:
    number: str
    loaner: str
    kind: str
    amount: Decimal
    acknowledged: bool
    created_at: datetime
    balance_date: date | None
    minor: bool
    loan: Loan | None
    former_claims: int = 0
    """How many claims for it have gone to a wrong person."""


@dataclass(frozen=True)
class Terms:
    """An account's type, its loaner and its liable party, with their numbers."""

    loaner: str
    type: str
    number: str
    number_type: str
    party: str
    party_number: str
    party_number_type: str


@dataclass(frozen=True)
class Collection:
    """The type and text that the national collection agency needs if it takes over the claim."""

    type: str
    text: str


@dataclass(frozen=True)
class Claim:
    id: UUID
    bill: Bill
    type: str
    founded_on: date
    due_on: date
    collection: Collection | None
    lines: tuple[str, ...]
    ean: str
    contact_person: str


def fixed_id(*words: object) -> UUID:
    """Make a UUID that is always the same for the same words, also after a restore from a backup."""
    return uuid5(_NAMESPACE, "\0".join(map(str, words)))


def claim_id(agency: str, bill_number: str, former_claims: int = 0) -> UUID:
    return fixed_id("claim", agency, bill_number, *([former_claims] if former_claims else []))


def account_id(agency: str, first_bill_number: str) -> UUID:
    return fixed_id("account", agency, first_bill_number)


def plain(text: str | None, limit: int = 255) -> str:
    """Return the text as one line of at most `limit` characters, without any that XML forbids."""
    return _BLANK_OR_NOT_XML.sub(" ", text or "").strip()[:limit].rstrip()


def moment(text: str) -> datetime:
    """Read an ISO time, which is Danish if it has no offset. Raise ValueError if it is not one."""
    found = datetime.fromisoformat(text)
    if not 1 < found.year < 9999:
        # Too near the calendar's end to be moved between zones.
        found = found.replace(year=min(max(found.year, 2), 9998))
    return found if found.tzinfo else found.replace(tzinfo=clock.ZONE)


def terms_for(bill: Bill, loaner: Party, responsible: Party | None) -> Terms | None:
    """Return the terms of the account that a bill belongs on, or None if a number is missing."""
    party = responsible if bill.minor and responsible else loaner
    if not (loaner.number and loaner.number_type and party.number and party.number_type):
        return None
    kind = ADULT if not bill.minor else MINOR_WITH_RESPONSIBLE if responsible else MINOR_ALONE
    return Terms(
        loaner.loaner, kind, loaner.number, loaner.number_type, party.loaner, party.number, party.number_type
    )


def claim_for(agency: str, bill: Bill, terms: Terms, loaner: Party) -> Claim:
    """Work out a bill's claim: its id, type, dates and text."""
    if bill.kind == "fee":
        kind, collected_as = "Biblioteksgebyr_overskredet_laanetid", "KFGLAANB"
    elif bill.acknowledged:
        kind, collected_as = "Bibliotekserstatningskrav_m_anerkendelse_el_kvitt", "KFERSBA"
    else:
        kind, collected_as = "Bibliotekserstatningskrav_u_anerkendelse_el_kvitt", "KFERSBI"
    collection = None
    if terms.type != MINOR_ALONE and terms.party_number_type != REPLACEMENT_CPR:
        child = [plain(loaner.name, 150), _danish(loaner.born)] if terms.type != ADULT else []
        collection = Collection(collected_as, plain(", ".join(filter(None, [_bill_label(bill), *child]))))
    ean = plain(loaner.ean) if loaner.kind in ("company", "library") else ""
    founded_on, due_on = _days(bill)
    return Claim(
        id=claim_id(agency, bill.number, bill.former_claims),
        bill=bill,
        type=kind,
        founded_on=founded_on,
        due_on=due_on,
        collection=collection,
        lines=_lines(bill, terms, plain(loaner.pnumber) if terms.number_type == CVR else "", ean),
        ean=ean,
        contact_person=plain(loaner.contact_person) if loaner.kind == "company" else "",
    )


def _days(bill: Bill) -> tuple[date, date]:
    """Return the day a claim was founded, and the day it falls due."""
    created = clock.day_of(bill.created_at)
    if bill.loan is None:
        return created, created
    if bill.kind != "fee":
        return bill.loan.loaned_on, bill.loan.due_on
    late = (created - bill.loan.due_on).days
    first_day_of_band = 31 if late >= 31 else 8 if late >= 8 else 1
    return bill.loan.due_on, bill.loan.due_on + timedelta(days=first_day_of_band)


def _lines(bill: Bill, terms: Terms, pnumber: str, ean: str) -> tuple[str, ...]:
    """Return the lines of text that the citizen sees on the claim."""
    loan = bill.loan
    work = [_labelled("Beregnet fra", _danish(bill.balance_date))]
    days, numbers = [], [_bill_label(bill)]
    if loan:
        author = plain(loan.author)
        work += [plain(loan.classification), author and f"{author}:", plain(loan.title)]
        days = [_labelled("Lånt", _danish(loan.loaned_on)), _labelled("Afl.frist", _danish(loan.due_on))]
        numbers.append(_labelled("Mat.nr.", plain(loan.item_number)))
    if terms.type == ADULT:
        debtor = [_labelled("P-nummer", pnumber), _labelled("EAN-nummer", ean)]
    else:
        debtor = [_labelled("Mindreårig CPR", plain(terms.number))]
    return (*_wrapped(work)[:2], *_wrapped(days), *_wrapped(numbers), *_wrapped(debtor))


def _wrapped(parts: list[str]) -> list[str]:
    text = " ".join(filter(None, parts))
    if len(text) <= LINE_WIDTH:
        return [text] if text else []
    return [line.rstrip() for line in textwrap.wrap(text, LINE_WIDTH, break_on_hyphens=False)]


def _bill_label(bill: Bill) -> str:
    return f"{'Gebyrnr.' if bill.kind == 'fee' else 'Erst.nr.'}: {plain(bill.number)}"


def _labelled(label: str, value: str) -> str:
    return value and f"{label}: {value}"


def _danish(day: date | None) -> str:
    return f"{day:%d-%m-%Y}" if day else ""
