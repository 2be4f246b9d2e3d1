"""Reads the agencies, which are the libraries that this installation serves."""

from dataclasses import dataclass

from fbsflow import words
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
    """Return all agencies, sorted by ISIL."""
    return [Agency(*row) for row in db.execute(sql("library/agencies"), {"isil": None})]


def get(db: Database, isil: str) -> Agency:
    """Return the agency with this ISIL. Raise InputError if there is none."""
    row = db.execute(sql("library/agencies"), {"isil": isil}).fetchone()
    if row is None:
        known = ", ".join(agency.isil for agency in every(db)[:10])
        raise InputError(
            words.text(
                "There is no agency {isil}. Known agencies: {known}.",
                isil=repr(isil),
                known=known or words.text("none; import agencies.csv first"),
            )
        )
    return Agency(*row)


def named(db: Database, isil: str | None) -> str | None:
    """Check an optional agency filter, and return its ISIL, or None if it is empty.

    An unknown ISIL raises InputError, so that a typing mistake does not look like an empty result.
    """
    isil = (isil or "").strip()
    return get(db, isil).isil if isil else None
