"""The CPR actions that a person starts from the command line or the console."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from fbsflow import words
from fbsflow.cpr import _holds, files, lookups, store
from fbsflow.cpr.delta import Delta
from fbsflow.cpr.lookups import Lookup
from fbsflow.cpr.settings import CprSettings
from fbsflow.cpr.wire import CprClient
from fbsflow.errors import FbsflowError, InputError
from fbsflow.library import agencies, audit, environment, holds, references, settings, staff_tasks
from fbsflow.library.database import Database
from fbsflow.library.runs import Outcome

if TYPE_CHECKING:
    from fbsflow.serviceplatform.soap import SoapSession


def request_lookup(db: Database, agency: str, loaner: str, *, by: str) -> int:
    """Queue a lookup of one loaner for the DAG `cpr_lookup`. Return its id, for `lookups.get`."""
    number = lookups.loaner_to_look_up(db, agency, loaner).number
    return int(store.column(db, "lookups.ask", agency=agency, loaner=number, by=by)[0])


def look_up_now(db: Database, soap: "SoapSession", agency: str, loaner: str, *, by: str) -> Lookup:
    """Look one loaner up in CPR at once, update the loaner, and return the outcome."""
    environment.require_match(db)
    return lookups.answer(db, soap, request_lookup(db, agency, loaner, by=by))


def reveal_loaner(db: Database, agency: str, reference: str, *, by: str) -> str:
    """Return the loaner number that a reference such as `ref-17` stands for, and audit that it was shown."""
    number: str = lookups.loaner_of(db, agency, reference).number
    audit.record(
        db, agency, "cpr.reveal", references.to_loaner(db, agency, number), words.text("shown"), by=by
    )
    return number


def check_connection(db: Database, soap: "SoapSession", agency: str, *, by: str) -> str:
    """Test the certificate and the agreement by listing the subscriptions. Return what to tell the user."""
    agencies.get(db, agency)
    environment.require_match(db)
    try:
        held = CprClient(soap, agency, settings.load(db, agency, CprSettings)).subscribed()
    except FbsflowError as error:
        failed = words.text("failed: {cause}", cause=words.of_error(error))
        audit.record(db, agency, "cpr.check_connection", agency, failed, by=by)
        raise
    outcome = words.plural(
        "CPR answers, and holds {n} subscription for {agency}.",
        "CPR answers, and holds {n} subscriptions for {agency}.",
        len(held),
        agency=agency,
    )
    audit.record(db, agency, "cpr.check_connection", agency, outcome, by=by)
    return outcome


def removals_awaiting_approval(db: Database, agency: str) -> int:
    return _holds.removals_waiting(db, agency)


def approve_removals(db: Database, agency: str, *, by: str) -> str:
    """Approve ending all held subscriptions in the next run. If more are due by then, it asks again."""
    agencies.get(db, agency)
    with db.transaction():
        waiting = _holds.removals_waiting(db, agency)
        holds.decide(db, agency, _holds.MANY_REMOVALS, approve=True, by=by)
        approved = len(holds.items(db, agency, _holds.MANY_REMOVALS.name, "approved")) or waiting
        if not approved:
            raise InputError(
                words.text(
                    "No run for {agency} has stopped to ask about ending subscriptions.", agency=agency
                )
            )
        store.run(db, "subscriptions.approve", agency=agency, removals=approved)
        outcome = words.plural(
            "The next run may end {n} subscription.", "The next run may end {n} subscriptions.", approved
        )
        staff_tasks.resolve(db, agency, _holds.MANY_REMOVALS.name, agency, by=by)
        audit.record(db, agency, "cpr.approve_removals", agency, outcome, by=by)
    return outcome


def apply_file(
    db: Database, delta: Delta, *, only: Sequence[str] = (), force: bool = False, by: str
) -> Outcome:
    """Apply a delta file that was read from disk.

    Without `only`, it goes to the enabled agencies that have its task number, or else to all enabled ones.
    """
    if delta.wrong_count and not force:
        raise InputError(f"{delta.wrong_count} Nothing was changed. If the file is whole, add --force.")
    enabled = [each.isil for each in agencies.every(db) if each.cpr_enabled]
    naming = [
        isil
        for isil in enabled
        if (settings.stored(db, isil, "cpr") or {}).get("task_number") == delta.header.task_number
    ]
    chosen = [agencies.get(db, isil).isil for isil in dict.fromkeys(only)] or naming or enabled
    if not chosen:
        raise InputError("No agency has cpr_enabled. Enable one, or name one with --agency.")
    tally = files.Tally()
    files.apply(db, chosen, delta, tally, by=by)
    return tally.outcome()
