"""Opens staff tasks about unpaid claims whose balance is closed, or whose debtor is wrong or dead."""

from uuid import UUID

from fbsflow import words
from fbsflow.library import audit, staff_tasks
from fbsflow.library.database import Database
from fbsflow.oir import store

CLOSED = "oir.closed"
WRONG_PERSON = "oir.wrong_person"
DEAD = "oir.dead"


def update_tasks(db: Database, agency: str, bills: list[str], *, by: str = audit.SYSTEM) -> None:
    """Open a task for each new concern about these bills, and close those whose cause is gone.

    A task that a person has closed is not opened again for the same cause. Call it under the ledger's lock.
    """
    of_accounts: dict[tuple[UUID, str], bool] = {}
    for claim in store.run(db, "concerns.changed", agency=agency, bills=bills):
        store.run(db, "concerns.note", claim=claim.claim, concerns=claim.concerns)
        for concern in {*claim.concerns} ^ {*claim.noticed}:
            is_new = concern in claim.concerns
            if concern != "closed":
                of_accounts[claim.account, concern] = is_new or of_accounts.get(
                    (claim.account, concern), False
                )
            elif is_new:
                text = _closed(claim.bill_number, claim.state)
                staff_tasks.open_task(db, agency, CLOSED, claim.bill_number, text)
            else:
                staff_tasks.resolve(db, agency, CLOSED, claim.bill_number, by=by)
    for (account, concern), is_new in of_accounts.items():
        [(claims, owed)] = store.run(db, "concerns.on_account", account=account, concern=concern)
        if not claims:
            staff_tasks.resolve(db, agency, f"oir.{concern}", str(account), by=by)
        elif is_new:
            size = words.plural(
                "{n} claim, {amount} kr. owed", "{n} claims, {amount} kr. owed", claims, amount=owed
            )
            text = _dead(str(account), size) if concern == "dead" else _wrong_person(str(account), size)
            staff_tasks.open_task(db, agency, f"oir.{concern}", str(account), text)


def _closed(bill: str, state: str) -> str:
    """Write the task about a claim whose balance the library has closed."""
    marked = {
        "paid": words.text("The library system has marked bill {bill} as paid.", bill=bill),
        "cancelled": words.text("The library system has marked bill {bill} as cancelled.", bill=bill),
        "written_off": words.text("The library system has marked bill {bill} as written off.", bill=bill),
    }
    advice = words.text(
        "The debtor system is still collecting it. Reduce the claim to zero if that is right."
    )
    return words.joined(marked[state], advice)


def _wrong_person(account: str, size: str) -> str:
    """Write the task about an account that may be against the wrong person."""
    return words.text(
        "A number or a minor's responsible was corrected after account {account} went to the debtor system "
        "({size}). Another person may be billed. Move the claims to the right person, "
        "or close this task if they are right as they are.",
        account=account,
        size=size,
    )


def _dead(account: str, size: str) -> str:
    """Write the task about an account whose liable party has died."""
    return words.text(
        "The person who is liable for account {account} has died ({size}). "
        "Have the municipality report the claims to the estate, or recall them.",
        account=account,
        size=size,
    )
