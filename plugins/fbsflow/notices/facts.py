"""The dataclasses that hold the library's data at the moment a notice is rendered."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from typing import Any
from uuid import UUID

from fbsflow.notices.kinds import Kind


@dataclass(frozen=True)
class Notice:
    id: UUID
    kind: Kind
    loaner: str
    created_at: datetime
    about: Sequence[Sequence[str]] = ()
    """Pairs of a loan's id and the occasion: a due day, a renewal's id or nothing."""
    monthly: bool = False
    repeat: bool = False
    attempts: int = 0
    mailed_as: UUID | None = None
    """The failed notice whose Message-ID it keeps."""
    channel: str | None = None
    passed: Mapping[str, Any] = field(default_factory=dict)
    """By channel that was tried: whether it `failed`, and `why` it did not deliver, as a stored sentence."""
    party: str | None = None
    """Who gets the statement, where several people are liable for the loaner's balances."""


@dataclass(frozen=True)
class Summary:
    """A loaner's totals, as a receipt shows them."""

    balance: Decimal
    next_due_on: date | None
    loans: int
    late: int
    reservations_ready: int


@dataclass(frozen=True)
class Loaner:
    number: str
    kind: str
    name: str
    email: str | None = None
    language: str | None = None
    street: str | None = None
    co_name: str | None = None
    zip_code: str | None = None
    city: str | None = None
    country_code: str | None = None
    foreign_address: str | None = None
    birth_date: date | None = None
    ean: str | None = None
    responsible: str | None = None
    protected: bool = False
    gone: bool = False
    """Dead or deleted."""
    groups: Sequence[str] = ()
    cpr: str | None = field(default=None, repr=False)
    cvr: str | None = None
    email_of_the_dead: bool = False
    """A dead loaner has the same email address."""
    unconfirmed: bool = False
    """CPR has not yet answered about the number, or has answered with another person's name."""
    branch: str | None = None
    phone: str | None = None
    gender: str | None = None
    card_number: str | None = None
    blocked_reason: str | None = None
    note_to_loaner: str | None = None


@dataclass(frozen=True)
class Loan:
    """A loan with its material and record. Its places are ids, which `Names` can look up."""

    id: str
    loaner: str | None
    primary_loaner: str | None
    automatic: bool
    branch: str
    loaned_on: date
    due_on: date
    renewed_on: date | None
    renewals: Mapping[str, Mapping[str, Any]] | None
    """`branch` and `tentative`, by id."""
    returned_on: date | None
    returned_branch: str
    reservation_note: str | None
    item_number: str
    acquired_on: date
    price: Decimal | None
    note: str | None
    material_group: str
    periodical: bool
    periodical_name: str | None
    home: Sequence[str | None]
    """Branch, department, location and sublocation."""
    active: Sequence[str | None]
    last_scanned_branch: str | None
    float_group: str | None
    theme: str | None
    faust: str
    title: str
    author: str | None
    classification: str | None
    type: str | None


@dataclass(frozen=True)
class Balance:
    loaner: str
    bill_number: str
    kind: str
    owed: Decimal
    created_on: date
    balance_date: date | None
    due_on: date | None
    text: str | None
    in_collection: bool
    migrated_bill_number: str | None
    loans: Sequence[str]
    party: str | None = None
    """The number of the loaner in whose name the claim is, if there is a claim."""
    loan_due_on: date | None = None
    """The due day that the claim has: later renewals do not count."""


@dataclass(frozen=True)
class Names:
    """The names of an agency and of its branches, places, themes and groups, by id."""

    agency: str
    places: Mapping[tuple[str, str | None], Mapping[str, str | None]]
    themes: Mapping[str | None, Sequence[str | None]]
    """Name, department, location and sublocation."""
    groups: Mapping[str | None, Sequence[str | None]]
    """Name and parent."""
    isil: str = ""
    cvr: str | None = None
    branches: Mapping[str | None, Sequence[str | None]] = field(default_factory=dict)
    """Name, short name, street, zip code, city, phone, email, web site and opening hours."""


@dataclass(frozen=True)
class Facts:
    """The library's data for one batch of notices."""

    day: date
    names: Names
    loaners: Mapping[str | None, Loaner]
    loans: Mapping[str, Loan]
    summaries: Mapping[str | None, Summary] = field(default_factory=dict)
    balances: Mapping[str, Sequence[Balance]] = field(default_factory=dict)
    out: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """By loaner who is reminded: the ids of all the loans that are out."""
