"""Finds a loaner, and the tables that can hold something about one."""

from typing import Any

from fbsflow import words
from fbsflow.errors import InputError
from fbsflow.library.database import Database, run_named


def run(db: Database, query: str, **params: Any) -> Any:
    return run_named(db, "operations", f"erasure.{query}", params)


def tables(db: Database) -> list[Any]:
    """Each table with a column `loaner`, `cpr`, `bill_number` or `loan`. A new one needs no code here."""
    return list(run(db, "tables"))


def person(db: Database, agency: str, loaner: str) -> Any:
    """Find a loaner by number or by a reference such as `ref-17`, with all their CPR numbers."""
    number = run(db, "number_of", agency=agency, loaner=loaner.strip()).fetchone()[0]
    found = run(db, "people", agency=agency, numbers=[number]).fetchone()
    if found is None:
        raise InputError(words.text("{agency} has no such loaner.", agency=agency))
    return found
