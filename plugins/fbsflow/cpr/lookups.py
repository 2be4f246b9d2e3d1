"""Answers the lookups that users have asked for."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fbsflow import clock
from fbsflow.cpr import calls, loaners, store
from fbsflow.cpr.settings import CprSettings
from fbsflow.cpr.wire import CprClient
from fbsflow.errors import FbsflowError, InputError, PassingError
from fbsflow.library import agencies, audit, environment, locks, references, settings
from fbsflow.library.database import Database
from fbsflow.library.runs import Outcome

if TYPE_CHECKING:
    from fbsflow.serviceplatform.soap import SoapSession

_FIELDS = {
    "cpr": "CPR number",
    "name": "name",
    "birth_date": "birth date",
    "address": "address",
    "municipality_code": "municipality",
    "protected": "protection",
}
_STATUSES = {
    "20": "The person does not live in Denmark.",
    "30": "The CPR number is annulled.",
    "50": "The CPR number has been replaced; see the staff tasks.",
    "60": "The CPR number has been replaced; see the staff tasks.",
    "70": "The person has disappeared.",
    "80": "The person has emigrated.",
    "90": "The person has died.",
}


@dataclass(frozen=True)
class Lookup:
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
        raise InputError("There is no such lookup.")
    return Lookup(row.id, row.agency, row.asked_by, row.state, row.outcome)


def loaner_of(db: Database, agency: str, number: str) -> Any:
    """`number` is a loaner number or a reference. It is never quoted, as it may be a CPR number."""
    agencies.get(db, agency)
    loaner = store.run(db, "loaners.get", agency=agency, number=number.strip().replace("\0", "")).fetchone()
    if loaner is None:
        raise InputError(f"{agency} has no loaner with that number.")
    return loaner


def loaner_to_look_up(db: Database, agency: str, number: str) -> Any:
    loaner = loaner_of(db, agency, number)
    if not agencies.get(db, agency).cpr_enabled:
        raise InputError(f"CPR is not enabled for {agency}.")
    if loaner.deleted_on:
        raise InputError("The loaner is deleted, and is not looked up.")
    if loaner.kind != "person" or not loaner.real_cpr:
        raise InputError("The loaner has no CPR number to look up.")
    return loaner


def answer(db: Database, soap: "SoapSession", lookup_id: int, *, last_try: bool = True) -> Lookup:
    """A failure becomes the outcome. Before the `last_try`, a passing one leaves the lookup waiting."""
    environment.require_match(db)
    with locks.exclusive(db, f"cpr lookup {lookup_id}", wait=True):
        request = store.run(db, "lookups.get", id=lookup_id).fetchone()
        if request and request.state == "waiting":
            try:
                state, outcome = "done", _refresh(db, soap, request.agency, request.loaner)
            except FbsflowError as error:
                state = "waiting" if isinstance(error, PassingError) and not last_try else "failed"
                outcome = f"The lookup failed. {error}"
            with db.transaction():
                store.run(db, "lookups.finish", id=lookup_id, state=state, outcome=outcome)
                subject = references.to_loaner(db, request.agency, request.loaner)
                audit.record(db, request.agency, "cpr.lookup", subject, outcome, by=request.asked_by)
    return get(db, lookup_id)


def answer_waiting(db: Database, soap: "SoapSession", *, last_try: bool = True) -> Outcome:
    """Raises if any of them failed, once all have had their turn."""
    answered = [answer(db, soap, each, last_try=last_try) for each in store.column(db, "lookups.waiting")]
    summary = " ".join(f"Lookup {each.id}: {each.outcome}" for each in answered)
    if any(each.state == "waiting" for each in answered):
        raise PassingError(summary)
    if any(each.state == "failed" for each in answered):
        raise InputError(summary)
    return Outcome(summary or "No one has asked for a lookup.", {"looked_up": len(answered)})


def _refresh(db: Database, soap: "SoapSession", agency: str, number: str) -> str:
    client = CprClient(soap, agency, settings.load(db, agency, CprSettings))
    before = after = loaner_to_look_up(db, agency, number)
    asked: list[str] = []
    while after.cpr and after.cpr not in asked:
        asked.append(after.cpr)
        asked_at = clock.now()
        person = client.look_up(after.cpr)
        with store.writing_loaners(db):
            loaners.update(db, [agency], [person], clock.today(), asked_at)
            store.run(db, "subscriptions.looked_up", agency=agency, numbers=[person.cpr])
            calls.accept(db, agency, [person.cpr])
        after = loaner_of(db, agency, number)
    changed = [words for name, words in _FIELDS.items() if getattr(before, name) != getattr(after, name)]
    if (before.cpr_status or "01") != (after.cpr_status or "01"):
        changed.append("status")
    sentences = [
        f"Updated from CPR: {', '.join(changed)}." if changed else "The loaner was up to date.",
        _STATUSES.get(after.cpr_status),
        "The name and address are protected." if after.protected else None,
    ]
    return " ".join(filter(None, sentences))
