"""The libraries we work for."""

from dataclasses import dataclass

from fbsflow.errors import InputError
from fbsflow.library.database import Database
from fbsflow.resources import sql


@dataclass(frozen=True)
class Agency:
    isil: str
    name: str
    municipality_code: str | None
    cvr: str | None
    cpr_enabled: bool
    oir_enabled: bool
    dst_enabled: bool
    dst_grouping: str


def every(db: Database) -> list[Agency]:
    return [Agency(*row) for row in db.execute(sql("library/agencies"), {"isil": None})]


def get(db: Database, isil: str) -> Agency:
    row = db.execute(sql("library/agencies"), {"isil": isil}).fetchone()
    if row is None:
        known = ", ".join(agency.isil for agency in every(db)[:10]) or "none; import agencies.csv first"
        raise InputError(f"There is no agency {isil!r}. Known agencies: {known}.")
    return Agency(*row)


def named(db: Database, isil: str | None) -> str | None:
    """A filter that may be left empty. An unknown ISIL is an error, and not a list with nothing in it."""
    isil = (isil or "").strip()
    return get(db, isil).isil if isil else None
