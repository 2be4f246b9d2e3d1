"""Debtor: totals, claims, accounts and parked messages."""

from uuid import UUID

from fastapi import APIRouter, BackgroundTasks, Response

from fbsflow.console import debtor_count, loaner_search
from fbsflow.console.admission import Librarian, Viewer
from fbsflow.console.visit import Visit
from fbsflow.oir import actions, ledger, receiving
from fbsflow.provider.hooks import LibraryHook

router = APIRouter(prefix="/debtor")


@router.get("")
def totals(visit: Viewer, afterwards: BackgroundTasks) -> Response:
    count = _count(visit, afterwards)
    return visit.show("debtor", count=count, concerns=ledger.concerns(visit.db, visit.isil or ""))


@router.get("/claims")
def claims(visit: Viewer, afterwards: BackgroundTasks) -> Response:
    visit.one_agency()
    states = ("all", *(each for each in ledger.STATES if each != "not_sendable"), *ledger.REASONS)
    by = "search" if visit.search else visit.choice("state", *states)
    count = None if by in ("all", "search") else _count(visit, afterwards)
    page = visit.page("debtor", "claims", by=by, loaners=loaner_search.numbers(visit), account=None)
    return visit.show("claims", page=page, by=by, count=count)


@router.get("/accounts")
def accounts(visit: Viewer) -> Response:
    visit.one_agency()
    state = visit.choice("state", "all", "suspended", "concerned")
    page = visit.page("debtor", "accounts", state=state, loaners=loaner_search.numbers(visit))
    return visit.show("accounts", page=page)


@router.get("/accounts/{account}")
def show_account(visit: Viewer, account: UUID) -> Response:
    names = visit.find("debtor", "account", id=account)
    visit.agency = visit.permitted_agency(names.agency)
    [found] = ledger.accounts(visit.db, names.agency, account=account)
    page = visit.page("debtor", "claims", by="account", loaners=None, account=account)
    return visit.show("account", account=found, names=names, page=page)


@router.post("/accounts/{account}/lift")
def lift(visit: Librarian, account: UUID) -> Response:
    visit.find("debtor", "account", id=account)
    actions.lift(visit.db, account, by=visit.name)
    return visit.back(visit.language.label("lift", "remedied"))


@router.get("/parked")
def parked(visit: Viewer) -> Response:
    visit.one_agency()
    return visit.show("parked", page=visit.page("debtor", "parked", kinds=receiving.parked_kinds()))


@router.post("/parked/{message}/retry")
def retry(visit: Librarian, message: UUID) -> Response:
    visit.find("audit", "message", id=message)
    actions.retry(visit.db, message, by=visit.name)
    return visit.back(visit.language.label("retry_message", "remedied"))


@router.post("/parked/{message}/dismiss")
def dismiss(visit: Librarian, message: UUID) -> Response:
    visit.find("audit", "message", id=message)
    actions.dismiss(visit.db, message, by=visit.name)
    return visit.back(visit.language.say("The message is dismissed. It stays in the audit trail."))


def _count(visit: Visit, afterwards: BackgroundTasks) -> debtor_count.Count | None:
    if not (agency := visit.one_agency()):
        return None
    count = debtor_count.latest(visit.db, agency.isil)
    if count is None or count.is_old:
        afterwards.add_task(debtor_count.count_unless_under_way, LibraryHook().url(), agency.isil)
    return count
