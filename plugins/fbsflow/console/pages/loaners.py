"""Loaners: the search, and one loaner's CPR state, balances and notices."""

from typing import Any

from fastapi import APIRouter, Response

from fbsflow import words
from fbsflow.console import loaner_search
from fbsflow.console.admission import Librarian, Viewer
from fbsflow.console.downloads import download
from fbsflow.console.visit import Visit
from fbsflow.cpr import actions
from fbsflow.library import references
from fbsflow.operations import loaner_report
from fbsflow.provider.hooks import ServiceplatformenHook

router = APIRouter(prefix="/loaners")


@router.get("")
def loaners(visit: Viewer) -> Response:
    visit.one_agency()
    return visit.show("loaners", page=visit.page("loaners", "list", **loaner_search.terms(visit)))


@router.get("/{key}")
def loaner(visit: Viewer, key: str) -> Response:
    return _page(visit, visit.loaner(key), revealed=False)


@router.post("/{key}")
def reveal(visit: Librarian, key: str) -> Response:
    """Show the loaner's page with the CPR number, and audit it.

    It posts to the page's own address, so that going back or opening the page again masks the number.
    """
    found = visit.loaner(key)
    subject = references.to_loaner(visit.db, found.agency, found.number)
    visit.record(found.agency, "console.reveal_cpr", subject, words.text("shown"))
    return _page(visit, found, revealed=True)


@router.post("/{key}/lookup")
def look_up(visit: Librarian, key: str) -> Response:
    found = visit.loaner(key)
    with ServiceplatformenHook().get_conn() as soap:
        lookup = actions.look_up_now(visit.db, soap, found.agency, found.number, by=visit.name)
    return visit.back(lookup.outcome, ok=lookup.state == "done")


@router.post("/{key}/report")
def report(visit: Librarian, key: str) -> Response:
    found = visit.loaner(key)
    collected = loaner_report.collect(visit.db, found.agency, found.number, by=visit.name)
    return download("loaner-report.txt", loaner_report.as_text(collected).encode("utf-8-sig"))


def _page(visit: Visit, found: Any, *, revealed: bool) -> Response:
    balances = visit.page("loaners", "balances", number=found.number)
    return visit.show(
        "loaner",
        loaner=found,
        revealed=revealed,
        lookup=next(iter(visit.rows("loaners", "latest_lookup", number=found.number)), None),
        owed=visit.rows("loaners", "owed", number=found.number)[0].owed,
        balances=balances,
        entries=visit.rows("loaners", "entries", bills=[each.bill_number for each in balances.rows]),
        notices=visit.page("notices", "list", pager="notices", loaners=[found.number], state="all"),
    )
