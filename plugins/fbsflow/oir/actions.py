"""Staff actions: lift a suspension, retry or dismiss a parked message, and test the connection."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any
from uuid import UUID, uuid4

from fbsflow import words
from fbsflow.errors import FbsflowError, InputError, RefusedError
from fbsflow.library import agencies, audit, environment, staff_tasks
from fbsflow.library.database import Database
from fbsflow.oir import ledger, receiving, store, wire
from fbsflow.oir.answers import SUSPENDED
from fbsflow.oir.settings import sender_for

if TYPE_CHECKING:
    from fbsflow.serviceplatform.soap import SoapSession

_PING_SECONDS = 10


def lift(db: Database, account: UUID, *, by: str, agency: str | None = None) -> None:
    """End a suspension, so that the next sync builds the waiting calls again.

    With `agency`, the account must belong to it.
    """
    found = store.account(db, account, agency)
    agency = found.agency
    with store.ledger(db, agency):
        if not store.run(db, "answers.lift", account=account):
            raise InputError(words.text("The account {account} is not suspended.", account=str(account)))
        store.run(db, "answers.read_numbers_again", account=account)
        store.run(db, "planning.enqueue", agency=agency, loaner=found.loaner)
        staff_tasks.resolve(db, agency, SUSPENDED, str(account), by=by)
        audit.record(db, agency, "oir.lift", str(account), words.text("lifted"), by=by)


def lift_all(db: Database, agency: str, *, by: str) -> int:
    """Lift every suspension of an agency, and return how many were lifted."""
    lifted = 0
    for account in ledger.accounts(db, agencies.get(db, agency).isil, suspended=True, limit=None):
        # Someone else may have lifted it meanwhile.
        with suppress(InputError):
            lift(db, account.id, by=by)
            lifted += 1
    return lifted


def retry(db: Database, message: UUID, *, by: str) -> None:
    """Apply a parked message again. Raises InputError with the reason if it stays parked."""
    with db.transaction():
        stored = _parked(db, message)
        objections = receiving.apply_again(db, stored, by=by)
        outcome = words.text("still parked") if objections else words.text("applied")
        audit.record(db, stored.agency, "oir.retry", str(message), outcome, by=by, message=message)
    if objections:
        raise InputError(words.joined(words.text("The message is still parked."), objections[0]))


def dismiss(db: Database, message: UUID, *, by: str) -> None:
    """Give up on a parked message. It stays in the inbox and the audit trail."""
    with db.transaction():
        stored = _parked(db, message)
        receiving.dismiss(db, stored, by=by)
        audit.record(
            db, stored.agency, "oir.dismiss", str(message), words.text("dismissed"), by=by, message=message
        )


def _parked(db: Database, message: UUID) -> Any:
    """Lock and return a parked message, or raise InputError."""
    stored = receiving.parked(db, message)
    if stored is None:
        raise InputError(
            words.text(
                "There is no parked message {message}. `fbsflow oir status` lists them.", message=str(message)
            )
        )
    return stored


def check_connection(db: Database, soap: "SoapSession", agency: str, *, by: str) -> str:
    """Test the agency's agreement and route with a Ping, which bills no one. Raise if it fails."""
    sender, call = sender_for(db, agencies.get(db, agency)), uuid4()
    try:
        environment.require_match(db)
        sender.require_complete()
        request = wire.ping(soap.build, sender, call)
        answer = soap.send(wire.SERVICE, wire.PING, request, within=_PING_SECONDS)
        for remark in wire.header_remarks(answer, call, request):
            if remark.level == "error":
                raise RefusedError(
                    words.text("The debtor system answered with an error: {said}", said=remark.text)
                )
    except FbsflowError as error:
        audit.record(db, agency, "oir.check_connection", wire.SERVICE.name, words.of_error(error), by=by)
        raise
    audit.record(db, agency, "oir.check_connection", wire.SERVICE.name, words.text("answered"), by=by)
    return words.text("The debtor system answers.")
