"""Held: the work that waits for a person's approval."""

from typing import cast

from fastapi import APIRouter, HTTPException, Response

from fbsflow import words
from fbsflow.console.access import Role
from fbsflow.console.admission import Librarian, Viewer
from fbsflow.console.visit import Visit
from fbsflow.errors import InputError
from fbsflow.library import holds, integration

router = APIRouter(prefix="/holds")

_STATES = ("held", "declined", "approved")


@router.get("")
def every_hold(visit: Viewer) -> Response:
    kinds = integration.hold_kinds()
    waiting = [each for each in holds.waiting(visit.db, visit.isil) if visit.may_see(each.agency)]
    declined = visit.rows("holds", "with_declined", kinds=list(kinds))
    return visit.show("holds", waiting=waiting, declined=declined, kinds=kinds, size=holds.size)


@router.get("/{name}")
def one_hold(visit: Viewer, name: str) -> Response:
    agency, kind = _chosen(visit, name)
    # The totals are read first, so that "all" covers nothing that arrived while the page was made.
    hold = next((each for each in holds.waiting(visit.db, agency) if each.kind == name), None)
    state = cast(holds.State, visit.choice("state", *_STATES))
    page = visit.page("holds", "items", kind=name, state=state)
    may_decide = visit.role >= _role_for(kind)
    return visit.show(
        "hold", kind=kind, hold=hold, state=state, states=_STATES, page=page, may_decide=may_decide
    )


@router.post("/{name}")
def decide(visit: Librarian, name: str) -> Response:
    agency, kind = _chosen(visit, name)
    if visit.role < _role_for(kind):
        raise HTTPException(403)
    verb, _, extent = visit.form.get("decision", "").partition("_")
    chosen = visit.form.getlist("up_to" if extent == "all" else "item")
    if verb not in ("approve", "decline") or not all(each.isdecimal() and len(each) < 19 for each in chosen):
        raise HTTPException(400)
    if not chosen:
        raise InputError(words.text("Tick at least one item first."))
    numbers = [int(each) for each in chosen]
    ids, up_to = (None, numbers[0]) if extent == "all" else (numbers, None)
    count, amount = holds.decide(
        visit.db, agency, kind, approve=verb == "approve", by=visit.name, ids=ids, up_to=up_to
    )
    if not count:
        raise InputError(words.text("Nothing was changed, as the items have changed or were decided."))
    if verb == "approve":
        return visit.back(words.text("Approved: {size}", size=holds.size(count, amount)))
    return visit.back(words.text("Declined: {size}", size=holds.size(count, amount)))


def _chosen(visit: Visit, name: str) -> tuple[str, holds.Kind]:
    kind = integration.hold_kinds().get(name)
    if kind is None or visit.isil is None:
        raise HTTPException(404)
    return visit.isil, kind


def _role_for(kind: holds.Kind) -> Role:
    return Role.OPERATOR if kind.for_operators else Role.LIBRARIAN
