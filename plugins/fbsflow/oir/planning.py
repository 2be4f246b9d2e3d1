"""Decides which account each claim goes on, and what each call carries. Sync and preview share it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import Decimal
from uuid import UUID

from fbsflow.oir import rules
from fbsflow.oir.rules import Bill, Claim, Party, Terms


@dataclass(frozen=True)
class Account:
    """A debtor account and its present state."""

    id: UUID
    terms: Terms
    created_at: datetime
    closed: bool = False
    suspended: bool = False
    calling: bool = False
    """It has a call that is not answered yet."""
    active: bool = True
    in_use: bool = True
    """The debtor system has the account, or may have it."""


@dataclass(frozen=True)
class Unsent:
    """A sendable bill whose claim the debtor system has not accepted yet."""

    bill: Bill
    account: UUID | None
    """The account on which its claim has been waiting, if any."""
    fixed: bool
    """The debtor system may have it already."""


@dataclass(frozen=True)
class Lowering:
    """A reduction by the library or by a remedy, and the parts of it that have been sent."""

    id: str
    amount: Decimal
    created_at: datetime
    reason: str | None
    parts: Sequence[Decimal]
    waiting: Sequence[int]
    """The numbers of the parts to send again."""


@dataclass(frozen=True)
class LoweredBill:
    """A bill with its reductions."""

    number: str
    amount: Decimal
    settled: Decimal
    """Payments and write-offs, less their reversals."""
    account: UUID | None
    lowerings: list[Lowering]
    claim: UUID | None = None


@dataclass(frozen=True)
class Facts:
    """The stored data that a plan is made from. Bills and reductions are oldest first, accounts newest."""

    unsent: Sequence[Unsent]
    withdrawn: Sequence[str]
    """Bills that waited on an account, and are no longer sendable."""
    lowered: Sequence[LoweredBill]
    accounts: Sequence[Account]
    parties: Mapping[str, Party]
    taken: Set[UUID]
    """Accounts that one of these bills opened while it was another loaner's."""
    former: Sequence[LoweredBill] = ()
    """Claims that went to a wrong person, and are kept at zero."""


@dataclass(frozen=True)
class Reduction:
    """One part of a `Lowering`, as it is sent."""

    id: UUID
    claim: UUID
    bill_number: str
    source: Lowering
    part: int
    amount: Decimal


@dataclass
class Registration:
    """The new claims and reductions of one account. They go in one call."""

    account: Account
    party: Party | None
    claims: list[Claim] = field(default_factory=list)
    reductions: list[Reduction] = field(default_factory=list)

    @property
    def free(self) -> bool:
        """Whether a call can go now: the account is not suspended, and has no unanswered call."""
        return not (self.account.suspended or self.account.calling)


@dataclass(frozen=True)
class Plan:
    """What is to be sent for a batch of loaners."""

    registrations: list[Registration]
    withdrawn: Sequence[str]
    excess: Mapping[str, Decimal]
    """By bill: how much of its reductions would take it below zero."""


def plan(agency: str, facts: Facts, now: datetime) -> Plan:
    """Put each unsent bill on an account, and work out the reductions to send."""
    accounts: dict[str, dict[UUID, Account]] = defaultdict(dict)
    for known in facts.accounts:
        accounts[known.terms.loaner][known.id] = known
    registrations: dict[UUID, Registration] = {}

    def registration(account: Account) -> Registration:
        return registrations.setdefault(
            account.id, Registration(account, facts.parties.get(account.terms.party))
        )

    by_id = {account.id: account for account in facts.accounts}
    account_of = {bill.number: by_id[bill.account] for bill in facts.lowered if bill.account}
    claim_of = {}
    for unsent in facts.unsent:
        bill, theirs = unsent.bill, accounts[unsent.bill.loaner]
        loaner = facts.parties[bill.loaner]
        terms = rules.terms_for(bill, loaner, facts.parties.get(loaner.responsible or ""))
        account = _account_for(agency, unsent, terms, theirs, facts.taken, now)
        account = theirs[account.id] = account_of[bill.number] = replace(account, active=True, in_use=True)
        claim = rules.claim_for(agency, bill, account.terms, loaner)
        registration(account).claims.append(claim)
        claim_of[bill.number] = claim.id

    for former in facts.former:
        if former.account and (reductions := list(_reductions(agency, former))):
            registration(by_id[former.account]).reductions += reductions

    excess = {}
    for lowered in facts.lowered:
        if lowered.number in account_of and lowered.number not in facts.withdrawn:
            reductions = list(_reductions(agency, lowered, claim_of.get(lowered.number)))
            if reductions:
                registration(account_of[lowered.number]).reductions += reductions
            new = sum(each.amount for each in reductions if each.part > len(each.source.parts))
            unsent_parts = sum((each.amount - sum(each.parts) for each in lowered.lowerings), -Decimal(new))
            excess[lowered.number] = max(unsent_parts, Decimal(0))
    for each in registrations.values():
        each.reductions.sort(key=lambda reduction: reduction.source.created_at)
    return Plan(list(registrations.values()), facts.withdrawn, excess)


def _account_for(
    agency: str,
    unsent: Unsent,
    terms: Terms | None,
    accounts: Mapping[UUID, Account],
    taken: Set[UUID],
    now: datetime,
) -> Account:
    """Choose a bill's account: the one it waits on, an active one with the same terms, or a new one."""
    before = accounts[unsent.account] if unsent.account else None
    if before and (terms is None or before.suspended or (unsent.fixed and not before.closed)):
        return before
    assert terms, "a bill without a number is not sendable"
    for account in filter(None, [before, *accounts.values()]):
        # A suspended account's numbers may be what is wrong with it, so they do not set it apart.
        alike = account.suspended and (account.terms.type, account.terms.party) == (terms.type, terms.party)
        if account.active and not account.closed and (alike or account.terms == terms):
            return account
    # Named after the bill that opens it, so that a restored database opens the same account again.
    name = rules.account_id(agency, unsent.bill.number)
    while name in taken or (name in accounts and not _is_spare(accounts[name])):
        name = rules.fixed_id(name, terms.loaner)
    return Account(name, terms, now)


def _is_spare(account: Account) -> bool:
    """Return whether an account was never used, so that its id can be given out again."""
    return not (account.in_use or account.suspended or account.closed)


def _reductions(agency: str, bill: LoweredBill, new_claim: UUID | None = None) -> Iterator[Reduction]:
    """Yield the reductions that are still to be sent for a bill, cut so that it stays at zero or above."""
    first_claim = rules.claim_id(agency, bill.number)
    claim = new_claim or bill.claim or first_claim
    suffix = [] if claim == first_claim else [claim]
    # A reversal that has overtaken its payment makes no room.
    room = bill.amount - max(bill.settled, Decimal(0)) - sum(sum(each.parts) for each in bill.lowerings)
    for lowering in bill.lowerings:
        parts = {part: lowering.parts[part - 1] for part in lowering.waiting}
        amount = min(lowering.amount - sum(lowering.parts), room)
        if amount > 0:
            room -= amount
            parts[len(lowering.parts) + 1] = amount
        for part, amount in parts.items():
            name = rules.fixed_id("reduction", agency, bill.number, lowering.id, part, *suffix)
            yield Reduction(name, claim, bill.number, lowering, part, amount)
