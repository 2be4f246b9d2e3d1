"""What the library's data says at the moment a notice is rendered."""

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


@dataclass(frozen=True)
class Summary:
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


@dataclass(frozen=True)
class Loan:
    """With its material and record. Places are ids, which `Names` knows."""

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


@dataclass(frozen=True)
class Names:
    """An agency's small tables, by table and id."""

    agency: str
    places: Mapping[tuple[str, str | None], Mapping[str, str | None]]
    themes: Mapping[str | None, Sequence[str | None]]
    """Name, department, location and sublocation."""
    groups: Mapping[str | None, Sequence[str | None]]
    """Name and parent."""


@dataclass(frozen=True)
class Facts:
    """All that a batch of notices needs."""

    day: date
    names: Names
    loaners: Mapping[str | None, Loaner]
    loans: Mapping[str, Loan]
    summaries: Mapping[str | None, Summary] = field(default_factory=dict)
    balances: Mapping[str, Sequence[Balance]] = field(default_factory=dict)
