"""Previews and downloads of the statistics. Only the DAGs send them."""

from dataclasses import dataclass
from typing import Literal
from uuid import UUID

from fbsflow import words
from fbsflow.dst import building, store, summary
from fbsflow.dst.period import Period
from fbsflow.dst.rules import Package
from fbsflow.errors import InputError
from fbsflow.library import agencies, audit
from fbsflow.library.database import Database

Part = Literal["archive", "summary", "receipt"]


@dataclass(frozen=True)
class File:
    name: str
    media_type: str
    body: bytes


def preview(db: Database, agency: str, period: Period, *, by: str, recount: bool = True) -> Package:
    """Build the ZIP for any year or month, ended or not. It is neither kept nor sent."""
    package = building.build(db, agency, period, recount=recount)
    audit.record(db, agency, "dst.preview", package.name, words.text("built, not sent"), by=by)
    return package


def preview_summary(
    db: Database, agency: str, period: Period, package: Package, language: str = "da"
) -> File:
    """Make the one-page PDF for a preview."""
    pdf = summary.of_preview(agencies.get(db, agency), period, package, language)
    return _summary_file(package.name, pdf)


def download(db: Database, delivery_id: UUID, part: Part, *, by: str, language: str = "da") -> File:
    """Return one of a delivery's files, and record the download in the audit trail."""
    delivery = store.get(db, delivery_id)
    if part == "archive":
        file = File(delivery.name, "application/zip", store.archive(db, delivery))
    elif part == "summary":
        pdf = summary.of_delivery(agencies.get(db, delivery.agency), delivery, language)
        file = _summary_file(delivery.name, pdf)
    elif delivery.receipt:
        file = File(f"{delivery.name}.sftpreceipt", "application/xml", delivery.receipt)
    else:
        raise InputError(words.text("No receipt has come for {name}.", name=delivery.name))
    audit.record(
        db, delivery.agency, "dst.download", file.name, words.text("downloaded"), by=by, message=delivery.id
    )
    return file


def _summary_file(zip_name: str, pdf: bytes) -> File:
    return File(f"{zip_name.removesuffix('.zip')}.pdf", "application/pdf", pdf)
