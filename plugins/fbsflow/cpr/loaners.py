"""Writes CPR's data to the loaners, from delta files and from lookups."""

from collections import Counter
from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

from fbsflow import words
from fbsflow.cpr import _holds, protection, store
from fbsflow.cpr.rules import ANNULLED, DEAD, NO_ADDRESS, REPLACED, Person, whereabouts
from fbsflow.library import references, staff_tasks
from fbsflow.library.database import Database
from fbsflow.resources import sql


def update(
    db: Database,
    agencies: Sequence[str],
    persons: Sequence[Person],
    as_of: date,
    asked_at: datetime | None = None,
) -> Counter[str]:
    """Write the persons to their loaners, and count what changed. Call it inside `store.writing_loaners`.

    With `asked_at`, they are the answers to lookups. An answer wins over every earlier file, but is asked
    for again if a file about the person was applied while it was under way.
    """
    scope: dict[str, Any] = {"agencies": list(agencies), "as_of": as_of, "fresh": asked_at is not None}
    counts: Counter[str] = Counter()
    _stage(db, persons)
    store._lock_rows(db, "loaners.lock_staged", **scope)
    overtaken = set(
        store.column(db, "loaners.drop_overtaken", **scope, asked_at=asked_at) if asked_at else ()
    )
    current = [person for person in persons if person.cpr not in overtaken]
    counts["held"] += sum(_holds.names(db, agency, fresh=scope["fresh"]) for agency in agencies)
    if not asked_at:
        store.run(db, "loaners.look_up_again", **scope)
    renumbered = _renumber(db, current, scope)
    # Protection comes before the addresses, so that a protected one is never written at all.
    counts.update(protection.learn(db, persons, as_of, asked_at, agencies=agencies))
    counts["held"] += sum(_holds.departures(db, agency, as_of, fresh=scope["fresh"]) for agency in agencies)
    counts.update(_write_staged(db, **scope))
    if asked_at:
        _note_lookups(db, agencies, current, overtaken)
    moved_on = sum(not kept for _, kept in renumbered)
    counts.update(
        # Other agencies' rows come last, so that they are locked only while this transaction commits.
        protected=protection._protect(db, as_of),
        renumbered=sum(loaners for loaners, _ in renumbered),
        unknown=len(current) - counts.pop("known") - moved_on,
        overtaken=len(overtaken),
    )
    return counts


def in_words(counts: Counter[str]) -> str:
    """Describe the counts from `update`, as in `3 loaners updated, 1 dead`."""
    details = {
        "protected": words.text("{n} newly protected", n=counts["protected"]),
        "unprotected": words.text("{n} no longer protected", n=counts["unprotected"]),
        "renumbered": words.text("{n} with a new CPR number", n=counts["renumbered"]),
        "dead": words.text("{n} dead", n=counts["dead"]),
        "held": words.text("{n} held for approval", n=counts["held"]),
    }
    updated = words.plural("{n} loaner updated", "{n} loaners updated", counts["updated"])
    return words.joined(updated, *(said for name, said in details.items() if counts[name]), separator=", ")


def _write_staged(db: Database, **scope: Any) -> Counter[str]:
    """Update the loaners from the table `cpr_incoming`, open their staff tasks, and return the counts."""
    result = store.run(db, "loaners.update", **scope).fetchall()[0]
    store.run(db, "loaners.clear_stage")
    for agency, number, before, after in result.turns:
        _tell_staff(db, agency, number, before, after)
    dead = sum(after == DEAD for *_, after in result.turns)
    return Counter(updated=result.updated, known=result.known, dead=dead)


def _note_lookups(db: Database, agencies: Sequence[str], persons: list[Person], overtaken: set[str]) -> None:
    """Record these persons as looked up, and the `overtaken` numbers as needing another lookup."""
    answers = {
        "numbers": [each.cpr for each in persons],
        "digital_post": [each.digital_post for each in persons],
        "nemsms": [each.nemsms for each in persons],
    }
    store.run(db, "subscriptions.looked_up", agencies=list(agencies), **answers)
    store.run(db, "subscriptions.owe_lookups", agencies=list(agencies), numbers=list(overtaken))


def _stage(db: Database, persons: Sequence[Person]) -> None:
    """Copy the persons into the temporary table `cpr_incoming`."""
    store.run(db, "loaners.make_stage")
    with db.cursor().copy(sql("cpr/loaners", "stage")) as copy:
        for person in persons:
            address, municipality = whereabouts(person)
            copy.write_row(
                (
                    person.cpr,
                    person.status,
                    person.birth_date,
                    person.name,
                    address is not None,
                    *(address or NO_ADDRESS),
                    person.foreign_address,
                    municipality is not None,
                    municipality or None,
                )
            )
    store.run(db, "loaners.measure_stage")


def _renumber(db: Database, persons: Sequence[Person], scope: dict[str, object]) -> list[tuple[int, bool]]:
    """Give loaners the new CPR numbers that replace their old ones.

    For each old number, return how many loaners moved, and whether a duplicate made any keep it.
    """
    changes = {each.cpr: each.replaced_by for each in persons if each.status in REPLACED and each.replaced_by}
    done = []
    for former in changes:
        current = _last_of_chain(changes, former)
        numbers = {"former": former, "current": current}
        groups = (
            store.run(db, "loaners.to_renumber", **numbers, **scope).fetchall() if current != former else []
        )
        if not groups:
            continue
        store.run(db, "loaners.note_former_number", **numbers)
        store.run(db, "protections.move", **numbers)
        for agency, loaners, rival in groups:
            if rival is None:
                store.run(db, "loaners.renumber", agency=agency, numbers=loaners, **numbers, **scope)
            for number in loaners:
                _note_rival(db, agency, number, rival)
        moved = sum(len(group.numbers) for group in groups if group.rival is None)
        done.append((moved, any(group.rival for group in groups)))
    return done


def _last_of_chain(changes: dict[str, str], number: str) -> str:
    """Follow a number through its replacements, and return the last one."""
    seen = set()
    while number in changes and number not in seen:
        seen.add(number)
        number = changes[number]
    return number


def _note_rival(db: Database, agency: str, number: str, rival: str | None) -> None:
    """Open a task if another loaner (`rival`) already has this loaner's new number. Otherwise close it."""
    loaner = references.to_loaner(db, agency, number)
    if rival is None:
        staff_tasks.resolve(db, agency, "cpr.duplicate", loaner)
        return
    other = references.to_loaner(db, agency, rival)
    text = words.text(
        "CPR has given loaner {loaner} a new number, which loaner {other} has already. "
        "They are the same person: merge them in the library system.",
        loaner=loaner,
        other=other,
    )
    staff_tasks.open_task(db, agency, "cpr.duplicate", loaner, text)


def _tell_staff(db: Database, agency: str, number: str, before: str | None, after: str) -> None:
    """Open or close the staff tasks that follow from a loaner's new CPR status."""
    loaner = references.to_loaner(db, agency, number)
    if before == DEAD:
        staff_tasks.resolve(db, agency, "cpr.dead", loaner)
        store.run(db, "loaners.forget_death", agency=agency, number=number)
    if before == ANNULLED:
        staff_tasks.resolve(db, agency, "cpr.annulled", loaner)
    if after == ANNULLED:
        text = words.text(
            "CPR has annulled the number of loaner {loaner}. Ask the loaner for identification.",
            loaner=loaner,
        )
        staff_tasks.open_task(db, agency, "cpr.annulled", loaner, text)
    if after == DEAD:
        loans, balances = store.run(db, "loaners.open_business", agency=agency, number=number).fetchall()[0]
        if loans or balances:
            text = words.text(
                "Loaner {loaner} has died, with {loans} and {balances}. "
                "Settle them with the estate or write them off.",
                loaner=loaner,
                loans=words.plural("{n} open loan", "{n} open loans", loans),
                balances=words.plural("{n} unpaid balance", "{n} unpaid balances", balances),
            )
            staff_tasks.open_task(db, agency, "cpr.dead", loaner, text)
