"""Stores who is protected. The database's triggers then clear the address, and keep it cleared."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from datetime import date, datetime, timedelta

from fbsflow import clock
from fbsflow.cpr import store
from fbsflow.cpr.protection_rules import Protection, after_file, after_lookup
from fbsflow.cpr.rules import REPLACED, Person
from fbsflow.library.database import Database


def learn(db: Database, persons: Sequence[Person], as_of: date, asked_at: datetime | None) -> Counter[str]:
    """Take in a file of the day `as_of`, or lookups made from `asked_at` on."""
    watched = set(store.column(db, "protections.watched"))
    told = {each.cpr: each for each in persons if each.protections or each.protected or each.cpr in watched}
    now = clock.now()
    decided: dict[str, Protection] = {}
    # What is said of a former number comes last, since it can only add to the protection.
    rows = sorted(store.run(db, "protections.held", numbers=list(told)), key=lambda row: row.asked != row.cpr)
    cleared = set()
    for row in rows:
        person = told[row.asked]
        # Lookups may lag a night behind the files, so they do not overrule a protection of the day before.
        looked_up_on = row.looked_up_on - timedelta(days=1) if row.looked_up_on else date.min
        known_on = max(row.as_of or date.min, looked_up_on)
        held = decided.get(row.cpr) or Protection(
            bool(row.active), row.starts_on, row.check_on, known_on, row.confirmed_at
        )
        if asked_at:
            new = after_lookup(held, bool(person.protected), asked_at, now)
        else:
            new = after_file(held, person.protections, as_of, now)
        if (row.asked != row.cpr or person.status in REPLACED) and not new.active:
            continue
        if new != held and (row.as_of or new.active or new.starts_on):
            decided[row.cpr] = new
        if not new.active and (held.active or asked_at):
            cleared.add(row.cpr)
    for cpr, new in decided.items():
        store.run(db, "protections.save", cpr=cpr, **asdict(new))
    cleared -= {cpr for cpr, new in decided.items() if new.active}
    released = store.run(db, "protections.release", numbers=list(cleared)).fetchall()
    ended = sum(store.run(db, "protections.unprotect", **each._asdict()).rowcount for each in released)
    return Counter(protected=_protect(db, as_of), unprotected=ended)


def follow_calendar(db: Database) -> int:
    """Begin the protections that were announced for today or earlier, in every agency."""
    if not store.column(db, "protections.due", today=clock.today())[0]:
        return 0
    with store.writing_loaners(db):
        return _protect(db, clock.today())


def _protect(db: Database, as_of: date) -> int:
    store.run(db, "protections.begin_announced", today=clock.today())
    return store.run(db, "protections.protect", as_of=min(as_of, clock.today())).rowcount
