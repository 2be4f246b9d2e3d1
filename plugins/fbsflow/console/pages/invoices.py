"""Invoices: the list, one laid out for reading, and the decision."""

from typing import Any
from uuid import UUID

from fastapi import APIRouter, HTTPException, Response

from fbsflow import words
from fbsflow.console.admission import Librarian, Operator, Viewer
from fbsflow.console.downloads import download
from fbsflow.console.visit import Visit
from fbsflow.errors import InputError
from fbsflow.invoices import _cautions, _codes, actions, reader, rules, store
from fbsflow.invoices.settings import InvoiceSettings
from fbsflow.invoices.ubl import ROOTS
from fbsflow.library import settings

router = APIRouter(prefix="/invoices")


def _title(row: Any) -> str:
    """Choose the label of a listed document: its kind by the type code, or else its UBL name."""
    kind = _codes.kind(row.document_type, row.type_code)
    return str(row.document_type) if kind == "invoice" or row.document_type != "Invoice" else kind


def _state(row: Any) -> str:
    return str(row.state) if row.document_type in ROOTS.values() else "not_handled"


_NAMING: dict[str, Any] = {"title_of": _title, "state_of": _state}


@router.get("")
def invoices(visit: Viewer) -> Response:
    states = ("open", "accepted", "rejected", "unreadable", "all")
    state = visit.choice("state", *states)
    return visit.show("invoices", page=visit.page("invoices", "list", state=state), states=states, **_NAMING)


@router.get("/{invoice}")
def show(visit: Viewer, invoice: UUID) -> Response:
    return _page(visit, _entry(visit, invoice))


@router.post("/{invoice}")
def accept(visit: Librarian, invoice: UUID) -> Response:
    """Accept an invoice. An empty line gets the invoice's account. After a mistake, the form is kept."""
    entry = _entry(visit, invoice)
    accounts = [each.strip() or visit.form.get("account", "") for each in visit.form.getlist("line")]
    try:
        actions.accept(visit.db, invoice, accounts, by=visit.name)
    except InputError as error:
        visit.record(entry.agency, "console.refused", str(invoice), words.of_error(error))
        return _page(
            visit,
            _entry(visit, invoice),
            status=422,
            said=("bad", visit.language.told(words.of_error(error))),
        )
    return visit.back(visit.language.say("The invoice is accepted. Its receipt leaves within minutes."))


@router.post("/{invoice}/reject")
def reject(visit: Librarian, invoice: UUID) -> Response:
    _entry(visit, invoice)
    actions.reject(visit.db, invoice, by=visit.name)
    return visit.back(visit.language.say("The invoice is rejected. Its receipt leaves within minutes."))


@router.post("/{invoice}/resend")
def resend(visit: Librarian, invoice: UUID) -> Response:
    _entry(visit, invoice)
    actions.resend_receipt(visit.db, invoice, by=visit.name)
    return visit.back(visit.language.label("resend_receipt", "remedied"))


@router.post("/{invoice}/assign")
def assign(visit: Operator, invoice: UUID) -> Response:
    _entry(visit, invoice)
    agency = visit.permitted_agency(visit.form.get("to", ""))
    actions.assign(visit.db, invoice, agency.isil, by=visit.name)
    return visit.back(visit.language.say("The invoice now belongs to {agency}.", agency=agency.name))


@router.post("/{invoice}/original")
def original(visit: Librarian, invoice: UUID) -> Response:
    entry = _entry(visit, invoice)
    visit.record(
        entry.agency, "console.download", str(invoice), words.text("the original"), message=entry.message
    )
    return download(f"{invoice}.xml", store.document(visit.db, invoice))


@router.post("/{invoice}/attachments/{number}")
def attachment(visit: Librarian, invoice: UUID, number: int) -> Response:
    entry = _entry(visit, invoice)
    attachments = reader.read(store.document(visit.db, invoice)).attachments
    if not 1 <= number <= len(attachments):
        raise HTTPException(404)
    content = attachments[number - 1].content()
    visit.record(entry.agency, "console.download", str(invoice), words.text("attachment {n}", n=number))
    return download(attachments[number - 1].name, content)


def _entry(visit: Visit, invoice: UUID) -> store.Entry:
    visit.find("invoices", "get", id=invoice)
    return store.get(visit.db, invoice)


def _page(visit: Visit, entry: store.Entry, status: int = 200, **more: object) -> Response:
    document = None if entry.state == "unreadable" else reader.read(store.document(visit.db, entry.id))
    usual = settings.load(visit.db, entry.agency, InvoiceSettings).default_account if entry.agency else ""
    return visit.show(
        "invoice",
        status,
        entry=entry,
        invoice=document,
        cautions=actions.cautions(visit.db, entry.id, document) if document else [],
        in_price=_cautions.adjustments_are_in_price,
        **_NAMING,
        accounts=entry.accounts or visit.form.getlist("line"),
        account=visit.form.get("account", usual),
        longest_account=rules.MAX_ACCOUNT_LENGTH,
        **more,
    )
