"""Writes what CPR says to loaners. Delta files and lookups both end here."""

from collections import Counter
from collections.abc import Sequence
from datetime import date, datetime

from fbsflow.cpr import protection, store
from fbsflow.cpr.rules import ANNULLED, DEAD, NO_ADDRESS, REPLACED, Person, whereabouts
from fbsflow.library import references, staff_tasks
from fbsflow.library.database import Database
from fbsflow.library.runs import counted
from fbsflow.resources import sql


def update(
    db: Database,
    agencies: Sequence[str],
    persons: Sequence[Person],
    as_of: date,
    asked_at: datetime | None = None,
) -> Counter[str]:
    """Call it inside `store.writing_loaners`. With `asked_at` these are lookups, which always win."""
    scope = {"agencies": list(agencies), "as_of": as_of, "fresh": asked_at is not None}
    renumbered = _renumber(db, persons, scope)
    # Protection comes before the addresses, so that a protected one is never written at all.
    counts = protection.learn(db, persons, as_of, asked_at)
    _stage(db, persons)
    result = store.run(db, "loaners.update", **scope).fetchall()[0]
    store.run(db, "loaners.clear_stage")
    for agency, number, before, after in result.turns:
        counts["dead"] += after == DEAD
        _tell_staff(db, agency, number, before, after)
    moved_on = sum(not kept for _, kept in renumbered)
    counts.update(
        updated=result.updated,
        renumbered=sum(loaners for loaners, _ in renumbered),
        unknown=len(persons) - result.known - moved_on,
    )
    return counts


def in_words(counts: Counter[str]) -> str:
    details = {
        "protected": "newly protected",
        "unprotected": "no longer protected",
        "renumbered": "with a new CPR number",
        "dead": "dead",
    }
    found = [f"{counts[name]:,} {words}" for name, words in details.items() if counts[name]]
    return ", ".join([f"{counted(counts['updated'], 'loaner')} updated", *found])


def _stage(db: Database, persons: Sequence[Person]) -> None:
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
    """For each replaced number of ours: how many loaners got the new one, and whether any kept the old."""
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
    seen = set()
    while number in changes and number not in seen:
        seen.add(number)
        number = changes[number]
    return number


def _note_rival(db: Database, agency: str, number: str, rival: str | None) -> None:
    loaner = references.to_loaner(db, agency, number)
    if rival is None:
        staff_tasks.resolve(db, agency, "cpr.duplicate", loaner)
        return
    other = references.to_loaner(db, agency, rival)
    text = (
        f"CPR has given loaner {loaner} a new number, which loaner {other} has already. "
        "They are the same person: merge them in the library system."
    )
    staff_tasks.open_task(db, agency, "cpr.duplicate", loaner, text)


def _tell_staff(db: Database, agency: str, number: str, before: str | None, after: str) -> None:
    loaner = references.to_loaner(db, agency, number)
    if before == DEAD:
        staff_tasks.resolve(db, agency, "cpr.dead", loaner)
    if before == ANNULLED:
        staff_tasks.resolve(db, agency, "cpr.annulled", loaner)
    if after == ANNULLED:
        text = f"CPR has annulled the number of loaner {loaner}. Ask the loaner for identification."
        staff_tasks.open_task(db, agency, "cpr.annulled", loaner, text)
    if after == DEAD:
        loans, balances = store.run(db, "loaners.open_business", agency=agency, number=number).fetchall()[0]
        if loans or balances:
            text = (
                f"Loaner {loaner} has died, with {counted(loans, 'open loan')} and "
                f"{counted(balances, 'unpaid balance')}. Settle them with the estate or write them off."
            )
            staff_tasks.open_task(db, agency, "cpr.dead", loaner, text)
