"""The debtor system's own books, in øre.

It knows claims by UUID alone, so a bill sent under two UUIDs is booked twice, and every arrival is noted.
"""

import sqlite3
from dataclasses import dataclass
from decimal import Decimal

from fbsflow.errors import InputError
from fbsflow.sandbox.state import State

TABLES = """
CREATE TABLE IF NOT EXISTS oir_agencies (agency TEXT PRIMARY KEY, cvr, system, demo_claims INT DEFAULT 0);
CREATE TABLE IF NOT EXISTS oir_accounts (id TEXT PRIMARY KEY, agency, number, party, closed INT DEFAULT 0);
CREATE TABLE IF NOT EXISTS oir_claims (id TEXT PRIMARY KEY, agency, account, bill, amount INT, at REAL);
CREATE INDEX IF NOT EXISTS oir_claims_by_bill ON oir_claims (agency, bill);
CREATE TABLE IF NOT EXISTS oir_entries (id TEXT PRIMARY KEY, claim, kind, amount INT, reverses);
CREATE INDEX IF NOT EXISTS oir_entries_by_claim ON oir_entries (claim);
CREATE TABLE IF NOT EXISTS oir_arrivals (object, transaction_id, claim, PRIMARY KEY (object, transaction_id));
CREATE TABLE IF NOT EXISTS oir_transactions (id TEXT PRIMARY KEY, digest);
CREATE TABLE IF NOT EXISTS oir_unknown_parties (number TEXT PRIMARY KEY);
"""
_CLAIMS = """
SELECT c.id, c.account, c.bill, c.at, c.amount,
       coalesce(sum(e.amount) FILTER (WHERE e.kind = 'reduction'), 0) AS reduced,
       c.amount - coalesce(sum(iif(e.reverses IS NULL, e.amount, -e.amount)), 0) AS owed
FROM oir_claims c LEFT JOIN oir_entries e ON e.claim = c.id
WHERE c.agency = ? {} GROUP BY c.rowid ORDER BY c.rowid
"""


@dataclass(frozen=True)
class Claim:
    id: str
    account: str
    bill: str
    arrived_at: float
    """Seconds since 1970."""
    amount: Decimal
    reduced: Decimal
    owed: Decimal


def ore(kroner: Decimal | str | int) -> int:
    """Convert kroner to øre."""
    return int(Decimal(kroner) * 100)


def kroner(ore: int) -> Decimal:
    """Convert øre to kroner."""
    return Decimal(ore).scaleb(-2)


class Ledger:
    def __init__(self, state: State) -> None:
        self._state = state

    def claims(self, agency: str) -> list[Claim]:
        """Return an agency's claims in the order they arrived."""
        return [_claim(row) for row in self._state.run(_CLAIMS.format(""), agency)]

    def claim(self, agency: str, bill: str) -> Claim:
        """Return a bill's claim. If the bill has moved to another person, return its latest claim."""
        rows = self._state.run(_CLAIMS.format("AND c.bill = ?"), agency, bill)
        count = len({row["account"] for row in rows})
        if not rows or count < len(rows):
            raise InputError(
                f"The sandbox's debtor system has {len(rows)} claims for bill {bill} of {agency}."
            )
        return _claim(rows[-1])

    def billed_twice(self, agency: str) -> list[str]:
        """Return the bills with more than one claim, not counting a claim that was moved to another person.

        A moved claim is one on another account that has been reduced, and on which nothing is owed.
        """
        claims = self.claims(agency)
        latest = {claim.bill: claim for claim in claims}
        return sorted(
            {
                claim.bill
                for claim in claims
                if claim is not latest[claim.bill]
                and (claim.account == latest[claim.bill].account or claim.owed > 0 or not claim.reduced)
            }
        )

    def sent_twice(self, agency: str) -> list[str]:
        """Return the bills that are billed twice, or that were accepted under two TransaktionsIds.

        A retry is not among them. A database restored from a backup is, and so is a lifted suspension
        whose call had been accepted unheard.
        """
        rows = self._state.run(
            "SELECT c.bill FROM oir_arrivals a JOIN oir_claims c ON c.id = a.claim "
            "WHERE c.agency = ? GROUP BY a.object HAVING count(*) > 1",
            agency,
        )
        return sorted({row["bill"] for row in rows} | set(self.billed_twice(agency)))

    def entries(self, agency: str) -> list[sqlite3.Row]:
        """Return reductions, payments and write-offs: `id`, `bill`, `kind`, `amount` in øre, `reverses`."""
        return self._state.run(
            "SELECT e.*, c.bill FROM oir_entries e JOIN oir_claims c ON c.id = e.claim "
            "WHERE c.agency = ? ORDER BY e.rowid",
            agency,
        )


def _claim(row: sqlite3.Row) -> Claim:
    return Claim(row["id"], row["account"], row["bill"], row["at"], *map(kroner, row[4:]))
