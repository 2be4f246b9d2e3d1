"""Every list's search box. What is typed is posted, and comes back sealed in the list's address."""

from urllib.parse import urlencode

from fastapi import APIRouter, Response
from fastapi.responses import RedirectResponse

from fbsflow import words
from fbsflow.console.access import Role
from fbsflow.console.admission import Viewer
from fbsflow.console.masking import holds_cpr

MAX_LENGTH = 100

router = APIRouter()


@router.post("/search")
def search(visit: Viewer) -> Response:
    _ = visit.language.say
    text, back = " ".join(visit.form.get("text", "").split()), visit.came_from
    if len(text) > MAX_LENGTH:
        return visit.back(_("A search has at most {n} characters.", n=MAX_LENGTH), ok=False)
    if holds_cpr(text):
        if visit.role < Role.LIBRARIAN:
            return visit.back(_("Your role may not search for a CPR number."), ok=False)
        visit.record(visit.isil, "console.search_cpr", "", words.text("searched for a CPR number"))
    if text:
        back += ("&" if "?" in back else "?") + urlencode({"search": visit.sealed_search(text)})
    return RedirectResponse(back, 303)
