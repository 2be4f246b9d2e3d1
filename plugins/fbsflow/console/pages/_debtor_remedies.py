"""Debtor: recall claims, move them to the right person, and deal with set-aside rows."""

import re
from collections.abc import Mapping
from uuid import UUID

from fastapi import APIRouter, HTTPException, Response

from fbsflow import words
from fbsflow.console.admission import Librarian, Operator, Viewer
from fbsflow.console.visit import Visit
from fbsflow.errors import InputError
from fbsflow.library import set_aside
from fbsflow.oir import remedies

router = APIRouter(prefix="/debtor")

_FIELDS = ("import", "since", "until", "closed")
_SHOWN = 100
_LONGEST_BILL_LIST = 2000


@router.get("/recall")
def recall_page(visit: Viewer) -> Response:
    agency = visit.one_agency()
    given = {name: visit.request.query_params.get(name, "") for name in _FIELDS}
    found, problem = None, ""
    if agency and (visit.search or any(given.values())):
        try:
            found = remedies.preview_recall(visit.db, agency.isil, _choice(given, visit.search))
        except InputError as error:
            problem = words.of_error(error)
    rows = found.claims[:_SHOWN] if found else []
    return visit.show(
        "recall",
        given=given,
        found=found,
        problem=problem,
        rows=rows,
        names=dict(visit.rows("debtor", "names", loaners=[row.loaner for row in rows])),
        imports=visit.rows("debtor", "imports", chosen=given["import"]),
        default_reason=remedies.DEFAULT_REASON,
    )


@router.post("/recall/preview")
def preview(visit: Operator) -> Response:
    """Put the choice in the address. The bill numbers are sealed, as anything may have been typed there."""
    bills = visit.form.get("bills", "").strip()
    if len(bills) > _LONGEST_BILL_LIST:
        raise InputError(words.text("That is too many bill numbers for this page. Recall them in parts."))
    found = remedies.preview_recall(visit.db, _agency(visit), _choice(visit.form, bills))
    visit.record(visit.isil, "oir.recall_preview", _agency(visit), found.size)
    given = {name: visit.form.get(name) for name in _FIELDS}
    to = visit.address("/debtor/recall", search=bills and visit.sealed_search(bills), **given)
    return visit.back(words.text("Nothing is recalled yet. Check the list below."), to=to)


@router.post("/recall")
def recall(visit: Operator) -> Response:
    form = visit.form
    done = remedies.recall(
        visit.db,
        _agency(visit),
        _choice(form, form.get("bills", "")),
        by=visit.name,
        reason=form.get("reason", ""),
        shown=form.get("shown", ""),
    )
    said = words.text("Recalled: {size}. The next sync sends the reductions.", size=done.size)
    return visit.back(words.joined(said, *done.remarks), to=visit.address("/debtor/recall"))


@router.post("/accounts/{account}/move")
def move(visit: Operator, account: UUID) -> Response:
    visit.find("debtor", "account", id=account)
    remedies.move_to_right_person(visit.db, account, by=visit.name)
    return visit.back(visit.language.label("move", "remedied"))


@router.get("/set-aside")
def set_aside_rows(visit: Viewer) -> Response:
    visit.one_agency()
    return visit.show("set_aside", page=visit.page("debtor", "set_aside"))


@router.post("/set-aside/{row}/reduce")
def reduce(visit: Librarian, row: int) -> Response:
    agency, bill = visit.find("debtor", "set_aside_row", id=row)
    remedies.reduce_paid(visit.db, agency, bill, by=visit.name)
    return visit.back(visit.language.label("reduce_claim", "remedied"))


@router.post("/set-aside/{row}/discard")
def discard(visit: Librarian, row: int) -> Response:
    set_aside.discard(visit.db, visit.find("debtor", "set_aside_row", id=row).agency, row, by=visit.name)
    return visit.back(words.text("The row is discarded, and no longer counts."))


def _agency(visit: Visit) -> str:
    if visit.isil is None:
        raise HTTPException(404)
    return visit.isil


def _choice(given: Mapping[str, str], bills: str) -> remedies.Choice:
    number = given.get("import", "")
    if number and not re.fullmatch("[0-9]{1,18}", number):
        raise HTTPException(400)
    return remedies.Choice(
        remedies.moment_of(given.get("since", "")),
        remedies.moment_of(given.get("until", "")),
        int(number) if number else None,
        [bill for line in bills.splitlines() if (bill := line.strip())],
        bool(given.get("closed")),
    )
