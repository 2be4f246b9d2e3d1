"""CPR's three holds: many ended subscriptions, many deaths or departures, and another person's name."""

import hashlib
from collections import defaultdict
from collections.abc import Collection
from datetime import date
from typing import Any

from fbsflow import words
from fbsflow.cpr import rules, store
from fbsflow.cpr.settings import CprSettings
from fbsflow.library import agencies, audit, holds, references, safeguards, staff_tasks
from fbsflow.library.database import Database

_SECONDS_FOR_A_DECISION = 10


def _apply_departures(db: Database, agency: str, rows: list[Any]) -> None:
    """Write the approved deaths, annulments and departures to their loaners.

    A hold does not keep the address abroad, so a lookup fetches it.
    """
    from fbsflow.cpr import loaners

    by_day: dict[str, dict[str, rules.Person]] = defaultdict(dict)
    for data in (row.data for row in rows if row.state == "approved"):
        by_day[data["as_of"]][data["cpr"]] = rules.Person(data["cpr"], data["status"])
    with store.writing_loaners(db):
        for day, persons in by_day.items():
            _lock(db, agency, persons)
            loaners._stage(db, list(persons.values()))
            loaners._write_staged(db, agencies=[agency], as_of=date.fromisoformat(day), fresh=False)
            abroad = [cpr for cpr, person in persons.items() if person.status in rules.NOT_IN_DENMARK]
            store.run(db, "subscriptions.owe_lookups", agencies=[agency], numbers=abroad)


def _accept_names(db: Database, agency: str, rows: list[Any]) -> None:
    """Queue a new lookup of the approved loaners, since CPR's first answer was not stored."""
    _look_up_first(db, agency, {row.loaner: row.data["cpr"] for row in rows if row.state == "approved"})


MANY_REMOVALS = holds.Kind(
    "cpr.many_removals",
    words.text(
        "Unusually many CPR subscriptions would end. Check that all loaners have been loaded, and approve "
        "only if these are really gone."
    ),
    always=True,
    for_operators=True,
)
MANY_DEPARTURES = holds.Kind(
    "cpr.many_departures",
    words.text(
        "One file from CPR says that unusually many loaners are dead, annulled or gone from Denmark. "
        "Look a few of them up in CPR before you approve. Address protections have not waited."
    ),
    decided=_apply_departures,
)
OTHER_NAME = holds.Kind(
    "cpr.other_name",
    words.text(
        "CPR has a completely different name for these loaners, so the CPR number may be another person's. "
        "CPR's name and address are not stored, and claims and letters wait. Check the number with the "
        "loaner. Correct it in the library system, or approve if it is right."
    ),
    decided=_accept_names,
)
KINDS = (MANY_REMOVALS, MANY_DEPARTURES, OTHER_NAME)


def removals(db: Database, agency: str, saved: CprSettings, numbers: Collection[str]) -> set[str]:
    """Hold the removal of these subscriptions if they are too many. Return the numbers that must wait."""
    rows = store.run(db, "subscriptions.removals", agency=agency, numbers=list(numbers)).fetchall()
    subscribed = store.column(db, "subscriptions.count", agency=agency)[0]
    allowed = max(saved.removals_without_asking, subscribed * saved.max_removal_percent / 100)
    with db.transaction():
        states = dict(store.run(db, "holds.states", agency=agency, kind=MANY_REMOVALS.name).fetchall())
        asked = store.run(db, "subscriptions.take_approval", agency=agency).fetchone()
        if not agencies.get(db, agency).cpr_enabled:
            rows = []
        undecided = sum(states.get(row.subject) != "declined" for row in rows)
        by_count = bool(asked and asked.approved and undecided <= asked.removals)
        keep = {row.subject for row in rows}
        if asked and asked.approved and not by_count:
            # `approve-removals` allows that many and no more, so the question is asked again.
            keep -= {subject for subject, state in states.items() if state == "approved"}
        holds.forget(db, agency, MANY_REMOVALS, states.keys() - keep)
        known = states.keys() & keep
        many = sum(row.subject not in known for row in rows) > allowed
        doubted = [_removal(row) for row in rows if many or row.subject in known]
        waiting = holds.review(db, agency, MANY_REMOVALS, doubted)
        # An approval from before there were holds has a count and no list.
        if by_count and not states:
            holds.decide(db, agency, MANY_REMOVALS, approve=True, by=audit.SYSTEM)
            waiting = set()
        if not waiting:
            staff_tasks.resolve(db, agency, MANY_REMOVALS.name, agency)
    return {row.cpr for row in rows if row.subject in waiting}


def removals_waiting(db: Database, agency: str) -> int:
    """Count the held removals of subscriptions that no one has approved or declined."""
    held = sum(hold.count for hold in holds.waiting(db, agency) if hold.kind == MANY_REMOVALS.name)
    return held or sum(store.column(db, "subscriptions.held_removals", agency=agency))


def removals_done(db: Database, agency: str) -> None:
    """Delete the held removals whose subscription has now ended."""
    holds.forget(db, agency, MANY_REMOVALS, store.column(db, "holds.ended", agency=agency))


def _removal(row: Any) -> holds.Item:
    gone = "" if row.loaner else words.text("No loaner has this CPR number any more.")
    return holds.Item(row.subject, loaner=row.loaner, note=gone)


def departures(db: Database, agency: str, as_of: date, *, fresh: bool) -> int:
    """Hold the deaths, annulments and departures in `cpr_incoming` if they are too many. Count the held.

    `fresh` means that they come from lookups. A lookup is never held, and it ends a hold on that person.
    """
    scope = {"agency": agency, "as_of": as_of, "fresh": fresh, "leaving": list(rules._LEAVING)}
    rows = store.run(db, "holds.departures", **scope).fetchall()
    leaving = [row for row in rows if row.leaves and not fresh]
    limits = safeguards.load(db, agency)
    many = len(leaving) > limits.cpr_departures and (
        len(leaving) * 100
        > limits.cpr_departures_percent * store.column(db, "holds.loaners", agency=agency)[0]
    )
    doubted = {
        row.subject: _departure(row, as_of) for row in leaving if many or row.held_status == row.status
    }
    settled = [row.subject for row in rows if row.held_status and row.subject not in doubted]
    holds.forget(db, agency, MANY_DEPARTURES, settled)
    return len(holds.review(db, agency, MANY_DEPARTURES, doubted.values(), among=[]))


def _departure(row: Any, as_of: date) -> holds.Item:
    if row.status == rules.DEAD:
        note = words.text("The file of {day} says that the loaner is dead.", day=as_of)
    elif row.status == rules.ANNULLED:
        note = words.text("The file of {day} says that the number is annulled.", day=as_of)
    else:
        note = words.text("The file of {day} says that the loaner is gone from Denmark.", day=as_of)
    data = {"cpr": row.cpr, "status": row.status, "as_of": as_of}
    return holds.Item(row.subject, f"{row.cpr} {row.status}", loaner=row.number, note=note, data=data)


def names(db: Database, agency: str, *, fresh: bool) -> int:
    """Hold the new loaners for whom CPR has a completely different name. Count the held.

    The names are in `cpr_incoming`. `fresh` means that they come from lookups and not from a file.
    """
    doubted, fine = [], []
    for row in store.run(db, "holds.first_names", agency=agency, fresh=fresh).fetchall():
        # CPR may withhold a protected name. That raises no doubt, and removes none.
        if rules._have_a_part_in_common(row.name, row.cpr_name) if row.cpr_name else not row.subject:
            fine += [row.subject] if row.subject else []
        else:
            data = {"cpr": row.cpr, "name": hashlib.sha256(row.name.encode()).hexdigest()}
            subject = references.to_loaner(db, agency, row.number)
            doubted.append(holds.Item(subject, f"{row.cpr} {row.name}", loaner=row.number, data=data))
    holds.forget(db, agency, OTHER_NAME, fine)
    return len(holds.review(db, agency, OTHER_NAME, doubted, among=[]))


def corrected(db: Database, agency: str) -> list[Any]:
    """List the loaners held for another name who now need a new lookup, or no longer need the hold."""
    rows = store.run(db, "holds.corrected", agency=agency)
    # A new number that can be looked up needs nothing here: it gets its first lookup like any other.
    return [row for row in rows if row.renumbered != row.followed]


def follow_corrections(db: Database, agency: str) -> None:
    """Act on the library's corrections of loaners who are held for another name.

    A new name queues a new lookup. If the CPR number was removed, the hold ends.
    """
    rows = corrected(db, agency)
    holds.forget(db, agency, OTHER_NAME, [row.subject for row in rows if row.renumbered])
    _look_up_first(db, agency, {row.number: row.cpr for row in rows if row.followed})


def forget_expired(db: Database) -> int:
    """Delete hold items about loaners who are gone or changed, and old approvals. Return the count."""
    kinds = {kind.name: kind for kind in KINDS}
    rows = store.run(db, "holds.expired").fetchall()
    for row in rows:
        holds.forget(db, row.agency, kinds[row.kind], row.subjects)
    return sum(len(row.subjects) for row in rows)


def _look_up_first(db: Database, agency: str, cpr_by_loaner: dict[str, str]) -> None:
    """Mark the loaners as never looked up, so that they are looked up within minutes."""
    if cpr_by_loaner:
        with store.writing_loaners(db):
            _lock(db, agency, cpr_by_loaner.values())
            store.run(db, "holds.look_up_first", agency=agency, loaners=list(cpr_by_loaner))


def _lock(db: Database, agency: str, numbers: Collection[str]) -> None:
    store._lock_rows(db, "loaners.lock", _SECONDS_FOR_A_DECISION, agencies=[agency], numbers=list(numbers))
