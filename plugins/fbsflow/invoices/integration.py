"""Describes the invoice integration to the doctor, housekeeping and the console."""

from datetime import timedelta

from fbsflow import words
from fbsflow.invoices import store
from fbsflow.invoices.settings import InvoiceSettings
from fbsflow.library import settings
from fbsflow.library.agencies import Agency
from fbsflow.library.database import Database
from fbsflow.library.integration import Integration


def _enabled(db: Database, agency: Agency) -> bool:
    """Return whether the agency has invoice settings, or has received an invoice without asking."""
    saved = settings.stored(db, agency.isil, InvoiceSettings.section) or {}
    return bool(
        saved.get("agreement") or saved.get("ean_numbers") or store.listing(db, agency=agency.isil, limit=1)
    )


def _problems(db: Database, agency: Agency) -> list[str]:
    problems: list[str] = []
    if settings.load(db, agency.isil, InvoiceSettings).agreement is None:
        problems.append(
            words.text("No receipt can be delivered. Enter the agreement's four UUIDs in invoices.agreement.")
        )
    recipients = {each.agency: each for each in store.recipients(db)}
    own = recipients.pop(agency.isil)
    if not own.eans and not own.cvr:
        problems.append(
            words.text("No invoice can find the agency. Enter its EAN numbers in invoices.ean_numbers.")
        )
    for other in recipients.values():
        for ean in sorted(set(own.eans) & set(other.eans)):
            problems.append(
                words.text(
                    "{agency} has the EAN number {ean} too. Remove it from one invoices.ean_numbers.",
                    agency=other.agency,
                    ean=ean,
                )
            )
    return problems


INTEGRATION = Integration(
    name="invoices",
    title="Invoices",
    jobs=("invoice_receipts",),
    settings=InvoiceSettings,
    enabled=_enabled,
    problems=_problems,
    backlog=store.backlog,
    clean_up=store.clean_up,
    longest_silence=timedelta(hours=1),
)
