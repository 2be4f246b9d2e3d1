"""Answers the lookups that users have asked for."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fbsflow import clock, words
from fbsflow.cpr import calls, loaners, store
from fbsflow.cpr.settings import CprSettings
from fbsflow.cpr.wire import CprClient
from fbsflow.errors import FbsflowError, InputError, PassingError
from fbsflow.library import agencies, audit, environment, locks, references, settings, stops
from fbsflow.library.database import Database
from fbsflow.library.runs import Outcome

if TYPE_CHECKING:
    from fbsflow.serviceplatform.soap import SoapSession

# A new number, or a file that overtakes the answer, needs another call.
_MAX_CALLS = 5
_FIELDS = {
    "cpr": words.text("CPR number"),
    "name": words.text("name"),
    "birth_date": words.text("birth date"),
    "address": words.text("address"),
    "municipality_code": words.text("municipality"),
    "protected": words.text("protection"),
}
_STATUSES = {
    "20": words.text("The person does not live in Denmark."),
    "30": words.text("The CPR number is annulled."),
    "50": words.text("The CPR number has been replaced; see the staff tasks."),
    "60": words.text("The CPR number has been replaced; see the staff tasks."),
    "70": words.text("The person has disappeared."),
    "80": words.text("The person has emigrated."),
    "90": words.text("The person has died."),
}


@dataclass(frozen=True)
class Lookup:
    """A lookup that a user has asked for, and its outcome."""

    id: int
    agency: str
    asked_by: str
    state: str
    """`waiting`, `done` or `failed`."""
    outcome: str
    """What changed or why it failed, for the user who asked. It holds no personal data."""


def get(db: Database, lookup_id: int) -> Lookup:
    row = store.run(db, "lookups.get", id=lookup_id).fetchone()
    if row is None:
        raise InputError(words.text("There is no such lookup."))
    return Lookup(row.id, row.agency, row.asked_by, row.state, words.from_json(row.wording, row.outcome))


def loaner_of(db: Database, agency: str, number: str) -> Any:
    """Find a loaner by number or reference. An error never quotes the number, as it may be a CPR number."""
    agencies.get(db, agency)
    loaner = store.run(db, "loaners.get", agency=agency, number=number.strip().replace("\0", "")).fetchone()
    if loaner is None:
        raise InputError(words.text("{agency} has no loaner with that number.", agency=agency))
    return loaner


def loaner_to_look_up(db: Database, agency: str, number: str) -> Any:
    """Return the loaner, or raise an InputError that says why the loaner cannot be looked up."""
    loaner = loaner_of(db, agency, number)
    if not agencies.get(db, agency).cpr_enabled:
        raise InputError(words.text("CPR is not enabled for {agency}.", agency=agency))
    if stops.is_stopped(db, agency, "cpr"):
        raise InputError(stops.STOPPED.summary)
    if loaner.deleted_on and loaner.deleted_on <= clock.today():
        raise InputError(words.text("The loaner is deleted, and is not looked up."))
    if loaner.kind != "person" or not loaner.real_cpr:
        raise InputError(words.text("The loaner has no CPR number to look up."))
    return loaner


def answer(db: Database, soap: "SoapSession", lookup_id: int, *, last_try: bool = True) -> Lookup:
    """Make a queued lookup and store its outcome. A temporary fault leaves it queued until `last_try`."""
    environment.require_match(db)
    with locks.exclusive(db, f"cpr lookup {lookup_id}", wait=True):
        request = store.run(db, "lookups.get", id=lookup_id).fetchone()
        if request and request.state == "waiting":
            try:
                state, outcome = "done", _refresh(db, soap, request.agency, request.loaner)
            except FbsflowError as error:
                state = "waiting" if isinstance(error, PassingError) and not last_try else "failed"
                outcome = words.text("The lookup failed. {cause}", cause=words.of_error(error))
            with db.transaction():
                wording = audit.wording(outcome, masked=False)
                store.run(db, "lookups.finish", id=lookup_id, state=state, outcome=outcome, wording=wording)
                subject = references.to_loaner(db, request.agency, request.loaner)
                audit.record(db, request.agency, "cpr.lookup", subject, outcome, by=request.asked_by)
    return get(db, lookup_id)


def answer_waiting(db: Database, soap: "SoapSession", *, last_try: bool = True) -> Outcome:
    """Make all queued lookups, and then raise an error if any of them failed."""
    answered = [answer(db, soap, each, last_try=last_try) for each in store.column(db, "lookups.waiting")]
    summary = words.joined(
        *(words.text("Lookup {id}: {outcome}", id=str(each.id), outcome=each.outcome) for each in answered)
    )
    if any(each.state == "waiting" for each in answered):
        raise PassingError(summary)
    if any(each.state == "failed" for each in answered):
        raise InputError(summary)
    return Outcome(summary or words.text("No one has asked for a lookup."), {"looked_up": len(answered)})


def _refresh(db: Database, soap: "SoapSession", agency: str, number: str) -> str:
    """Update one loaner from CPR, and return a sentence about what changed."""
    client = CprClient(soap, agency, settings.load(db, agency, CprSettings))
    before = after = loaner_to_look_up(db, agency, number)
    for _ in range(_MAX_CALLS):
        asked, asked_at = after.cpr, clock.now()
        person = client.look_up(asked)
        with store.writing_loaners(db, agency):
            counts = loaners.update(db, [agency], [person], clock.today(), asked_at)
            calls.accept(db, agency, [person.cpr])
        after = loaner_of(db, agency, number)
        if not after.cpr or (after.cpr == asked and not counts["overtaken"]):
            break
    changed = [said for name, said in _FIELDS.items() if getattr(before, name) != getattr(after, name)]
    if (before.cpr_status or "01") != (after.cpr_status or "01"):
        changed.append(words.text("status"))
    if after.doubted:
        said = words.text("CPR has a completely different name for this number. See the holds.")
    elif changed:
        said = words.text("Updated from CPR: {fields}.", fields=words.joined(*changed, separator=", "))
    else:
        said = words.text("The loaner was up to date.")
    protected = words.text("The name and address are protected.") if after.protected else ""
    return words.joined(said, _STATUSES.get(after.cpr_status, ""), protected)
