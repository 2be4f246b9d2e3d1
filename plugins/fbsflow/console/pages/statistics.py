"""Statistics: what was delivered, and a preview of any year."""

from uuid import UUID

from fastapi import APIRouter, Response

from fbsflow import clock
from fbsflow.console.admission import Librarian, Viewer
from fbsflow.console.downloads import download
from fbsflow.console.visit import Visit
from fbsflow.dst import actions, store, summary
from fbsflow.dst.period import Period
from fbsflow.dst.rules import Figures

router = APIRouter(prefix="/statistics")


@router.get("")
def deliveries(visit: Viewer) -> Response:
    return visit.show("statistics", page=visit.page("statistics", "list"), last_year=clock.today().year - 1)


@router.post("")
def preview(visit: Librarian) -> Response:
    """Build a report without sending it, and show it as a page or download one of its files."""
    agency = visit.permitted_agency(visit.form.get("of", ""))
    period = Period.parse(visit.form.get("period", ""))
    wanted = visit.form.get("as")
    package = actions.preview(visit.db, agency.isil, period, by=visit.name, recount=wanted != "archive")
    if wanted == "archive":
        return download(package.name, package.archive)
    if wanted == "summary":
        file = actions.preview_summary(visit.db, agency.isil, period, package, visit.language.code)
        return download(file.name, file.body)
    return _page(visit, agency.isil, period, package.figures, None)


@router.get("/{delivery}")
def show(visit: Viewer, delivery: UUID) -> Response:
    visit.find("statistics", "get", id=delivery)
    found = store.get(visit.db, delivery)
    return _page(visit, found.agency, found.period, found.figures, found)


@router.post("/{delivery}/{part}")
def fetch(visit: Librarian, delivery: UUID, part: actions.Part) -> Response:
    visit.find("statistics", "get", id=delivery)
    file = actions.download(visit.db, delivery, part, by=visit.name, language=visit.language.code)
    return download(file.name, file.body)


def _page(
    visit: Visit, agency: str, period: Period, figures: Figures, delivery: store.Delivery | None
) -> Response:
    return visit.show(
        "delivery",
        agency=visit.agencies[agency],
        period=period,
        figures=figures,
        words=summary.words(visit.language.code),
        delivery=delivery,
    )
