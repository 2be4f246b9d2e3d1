"""The rules for which balances are held, and the words that say why."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Any

from fbsflow import words
from fbsflow.errors import mask
from fbsflow.library import holds
from fbsflow.library.safeguards import SafeguardSettings

USUAL_DAYS = 30
_TIME_BARRED_YEARS = 3

UNKNOWN_STATE = holds.Kind(
    "balances.unknown_state",
    words.text(
        "These balances have a state that fbsflow does not know, so they may be settled. "
        "Approve those that are still owed, or correct the state in the library system."
    ),
    always=True,
)
AGE_IN_DOUBT = holds.Kind(
    "balances.age_in_doubt",
    words.text(
        "The birth date and the CPR number disagree on whether the loaner was a minor. "
        "Correct the wrong one in the library system, or approve to go by the birth date."
    ),
    always=True,
)
LARGE = holds.Kind(
    "balances.large",
    words.text("These balances are unusually large. Check that each amount is right, and is in kroner."),
)
OLD = holds.Kind(
    "balances.old",
    words.text("These balances are old. Check that they are still owed, and not collected in another way."),
)
MANY = holds.Kind(
    "balances.many",
    words.text(
        "There are far more new claims than usual for one day, in number or in kroner. "
        "Check that the export is right, and that these balances are still owed."
    ),
)
INCONSISTENT = holds.Kind(
    "balances.inconsistent",
    words.text(
        "These balances do not fit the library's other data. "
        "Check that each is owed once, and by this person."
    ),
)
RECALLED = holds.Kind(
    "balances.recalled",
    words.text("These balances came with an import that was recalled before they were sent."),
    always=True,
    for_operators=True,
)
KINDS = (UNKNOWN_STATE, AGE_IN_DOUBT, INCONSISTENT, LARGE, OLD, MANY, RECALLED)


@dataclass(frozen=True)
class Claims:
    count: int
    amount: Decimal | int


def doubt(balance: Any, limits: SafeguardSettings, today: date) -> tuple[holds.Kind | None, str]:
    """Return the hold that a balance belongs in, if any, and a note on all that is unusual about it."""
    found: list[tuple[holds.Kind, str]] = []
    if balance.unknown_state is not None:
        state = mask(balance.unknown_state)[:40]
        found.append((UNKNOWN_STATE, words.text("Its state is “{state}”.", state=state)))
    if balance.age_in_doubt:
        found.append((AGE_IN_DOUBT, words.text("The birth date does not fit the CPR number.")))
    # An operator has just asked for the claim that replaces one against the wrong person.
    if not balance.replaces_claim:
        found += [(INCONSISTENT, note) for note in _inconsistencies(balance)]
        if balance.amount > limits.balance_amount:
            found.append((LARGE, words.text("It is over {limit} kr.", limit=limits.balance_amount)))
        if (today - balance.created_on).days > limits.balance_age_days:
            found.append((OLD, words.text("It is over {days} days old.", days=limits.balance_age_days)))
    if not found:
        return None, ""
    notes = [created(balance), *(note for _, note in found)]
    day = balance.created_on
    if (day.year + _TIME_BARRED_YEARS, day.month, day.day) < (today.year, today.month, today.day):
        notes.append(words.text("After three years it may be time-barred."))
    return found[0][0], words.joined(*notes)


def _inconsistencies(balance: Any) -> Iterator[str]:
    if balance.original:
        yield words.text("It may be a copy of bill {bill}.", bill=balance.original)
    if balance.anothers_loan:
        yield words.text("Its loan is another loaner's.")
    if balance.young_responsible:
        yield words.text("The minor's responsible was a minor too.")
    if balance.placeholder:
        yield words.text("The CPR number looks like a placeholder.")


def are_too_many(claims: Claims, earlier: Claims, limits: SafeguardSettings) -> bool:
    """Return whether a day's new claims pass the limits. `earlier` are those of the 30 days before it."""
    return any(
        new > limit and new * USUAL_DAYS > usual * limits.times_usual
        for new, limit, usual in (
            (claims.count, limits.claims_a_day, earlier.count),
            (claims.amount, limits.claims_amount_a_day, earlier.amount),
        )
    )


def created(balance: Any) -> str:
    """Say on which day a balance was created."""
    return words.text("Created {day}.", day=balance.created_on)


def item(balance: Any, note: str) -> holds.Item:
    """Turn a balance into an item of a hold."""
    return holds.Item(
        balance.bill_number,
        balance.facts,
        balance.amount,
        balance.loaner,
        note,
        data={"facts": balance.facts},
    )
