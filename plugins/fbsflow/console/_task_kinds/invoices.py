"""The buttons and links of the `invoices` tasks."""

from fbsflow.console._task_kinds import TaskKind, on_subject, page
from fbsflow.invoices import actions as invoices

_INVOICE = page("invoice", "/invoices/{}")

KINDS = {
    "invoices.duplicate": TaskKind(_INVOICE),
    "invoices.no_agency": TaskKind(_INVOICE),
    "invoices.other_document": TaskKind(page("document", "/invoices/{}")),
    "invoices.receipt_refused": TaskKind(_INVOICE, on_subject("resend_receipt", invoices.resend_receipt)),
}
