"""Notices: what was sent, the letters to print, and a preview on a real loaner."""

from datetime import date
from uuid import UUID

from fastapi import APIRouter, HTTPException, Response

from fbsflow.console import loaner_search
from fbsflow.console.admission import Librarian, Viewer
from fbsflow.console.downloads import download
from fbsflow.notices import actions
from fbsflow.notices.kinds import Format, Kind

router = APIRouter(prefix="/notices")


@router.get("")
def notices(visit: Viewer) -> Response:
    visit.one_agency()
    states = ("all", "waiting", "unanswered", "failed", "dropped")
    state = visit.choice("state", *states)
    page = visit.page("notices", "list", state=state, loaners=loaner_search.numbers(visit))
    return visit.show("notices", page=page, states=states)


@router.post("/{notice}/resend")
def resend(visit: Librarian, notice: UUID) -> Response:
    actions.resend(visit.db, visit.find("notices", "get", id=notice).agency, notice, by=visit.name)
    return visit.back(visit.language.label("resend_notice", "remedied"))


@router.post("/{notice}/copies")
def copies(visit: Librarian, notice: UUID, pdf: int | None = None) -> Response:
    """Show a notice as it left, or download the PDF of one of its copies."""
    row = visit.find("notices", "get", id=notice)
    visit.agency = visit.permitted_agency(row.agency)
    found = actions.copies(visit.db, row.agency, notice, by=visit.name)
    if pdf is None:
        return visit.show("notice", notice=row, copies=found)
    if not (0 <= pdf < len(found) and (shown := found[pdf].shown) and shown.pdf):
        raise HTTPException(404)
    return download(f"{row.kind}.pdf", shown.pdf)


@router.get("/letters")
def letters(visit: Viewer) -> Response:
    visit.one_agency()
    return visit.show("letters", page=visit.page("notices", "letter_days"))


@router.post("/letters/{day}")
def fetch_letters(visit: Librarian, day: date) -> Response:
    agency = visit.permitted_agency(visit.form.get("of", "")).isil
    pile = actions.fetch_letters(visit.db, agency, day, by=visit.name, only_new="only_new" in visit.form)
    return download(f"letters-{agency}-{day}.pdf", pile.pdf)


@router.get("/preview")
def choose_loaner(visit: Librarian) -> Response:
    visit.one_agency()
    page = visit.page("loaners", "list", **loaner_search.terms(visit))
    return visit.show("preview_loaners", page=page)


@router.get("/preview/{key}")
def choose_kind(visit: Librarian, key: str) -> Response:
    return visit.show("preview", loaner=visit.loaner(key), kinds=Kind, kind=None, preview=None)


@router.post("/preview/{key}")
def preview(visit: Librarian, key: str, kind: Kind, form: Format = Format.HTML) -> Response:
    loaner = visit.loaner(key)
    form = Format.PDF if form is Format.PDF else Format.HTML
    shown = actions.preview(visit.db, loaner.agency, kind, loaner.number, form, by=visit.name)
    if form is Format.PDF:
        return download(f"{kind}.pdf", shown.content)
    return visit.show("preview", loaner=loaner, kinds=Kind, kind=kind, preview=shown)
