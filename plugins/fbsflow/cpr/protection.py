"""Stores who has name and address protection. Triggers then clear the address and keep it cleared."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import date, datetime, timedelta

from fbsflow import clock, words
from fbsflow.cpr import store
from fbsflow.cpr.protection_rules import Protection, after_file, after_lookup
from fbsflow.cpr.rules import REPLACED, Person
from fbsflow.library.database import Database
from fbsflow.library.runs import Outcome


def learn(
    db: Database,
    persons: Sequence[Person],
    as_of: date,
    asked_at: datetime | None,
    *,
    agencies: Sequence[str] | None = None,
) -> Counter[str]:
    """Store the protections that these persons have, update their loaners, and count the changes.

    The persons come from a file of the day `as_of`, or from lookups made since `asked_at`. Loaners are
    protected in the named `agencies`, or in all if that is None.
    """
    watched = set(store.column(db, "protections.watched"))
    told = {each.cpr: each for each in persons if each.protections or each.protected or each.cpr in watched}
    store.run(db, "protections.lock", numbers=list(told))
    now = clock.now()
    decided: dict[str, Protection] = {}
    # Former numbers come last, since their records can begin a protection but never end one.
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
            coming = [period.start for period in person.protections or ()]
            announced = replace(held, starts_on=min(coming)) if coming else held
            new = after_lookup(announced, bool(person.protected), asked_at, now)
        else:
            new = after_file(held, person.protections, as_of, now)
        if (row.asked != row.cpr or person.status in REPLACED) and not new.active:
            continue
        if new != held and (row.as_of or new.active or new.starts_on):
            decided[row.cpr] = new
        if not new.active and (held.active or asked_at):
            cleared.add(row.cpr)
    stored = {row.cpr for row in rows if row.as_of}
    for cpr, new in sorted(decided.items()):
        store.run(db, "protections.save" if cpr in stored else "protections.add", cpr=cpr, **asdict(new))
    cleared -= {cpr for cpr, new in decided.items() if new.active}
    released = store.run(db, "protections.release", numbers=list(cleared)).fetchall()
    ended = sum(store.run(db, "protections.unprotect", **each._asdict()).rowcount for each in released)
    return Counter(protected=_protect(db, as_of, agencies), unprotected=ended)


def follow_calendar(db: Database) -> int:
    """Protect every loaner whose protection has begun but is not applied yet. Return their number."""
    if not store.column(db, "protections.due", today=clock.today())[0]:
        return 0
    with store.writing_loaners(db):
        return _protect(db, clock.today())


def begin(db: Database) -> Outcome:
    """Begin the protections that are due in all agencies, and return the outcome for the DAG's step."""
    protected = follow_calendar(db)
    said = words.plural("{n} loaner's protection began.", "{n} loaners' protections began.", protected)
    return Outcome(said, {"protected": protected})


def _protect(db: Database, as_of: date, agencies: Sequence[str] | None = None) -> int:
    """Start the protections announced for today, mark their loaners as protected, and count those."""
    store.run(db, "protections.begin_announced", today=clock.today())
    scope = {"as_of": min(as_of, clock.today()), "agencies": None if agencies is None else list(agencies)}
    return int(store.column(db, "protections.protect", **scope)[0])
