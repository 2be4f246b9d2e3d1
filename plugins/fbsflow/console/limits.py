"""Stores which agencies each user may see. None means all of them, also those that come later."""

from collections.abc import Sequence

from fbsflow import words
from fbsflow.errors import InputError
from fbsflow.library import agencies, audit
from fbsflow.library.database import Database, value
from fbsflow.resources import sql

EVERYONE_ELSE = "*"


def of(db: Database, user: str) -> list[str] | None:
    """Return the ISILs that a user may see, or None for all."""
    found: list[str] | None = value(db, sql("console/limits", "of"), {"user": _key(user)})
    return found


def every(db: Database) -> dict[str, list[str] | None]:
    """Return each user's limit, and under `*` the limit for everyone else."""
    return {EVERYONE_ELSE: None, **dict(db.execute(sql("console/limits", "every")).fetchall())}


def limit(db: Database, user: str, isils: Sequence[str] | None, *, by: str) -> str:
    """Set the agencies that a user may see, and return a sentence that says so."""
    name = _key(user)
    if not (0 < len(name) <= 255 and name.isprintable()):
        raise InputError("A user name has 1 to 255 printable characters.")
    chosen = None if isils is None else sorted({agencies.get(db, isil).isil for isil in isils})
    with db.transaction():
        db.execute(sql("console/limits", "set"), {"user": name, "agencies": chosen})
        audit.record(db, None, "console.limit", name, in_words(name, chosen), by=by)
    return in_words(name, chosen)


def in_words(user: str, isils: list[str] | None) -> str:
    who = words.text("Everyone without a limit of their own") if user == EVERYONE_ELSE else user
    what = words.text("every agency") if isils is None else ", ".join(isils) or words.text("no agency")
    return words.text("{who} sees {what}.", who=who, what=what)


def _key(user: str) -> str:
    """Normalise a user name.

    Some auth managers accept a name in any case, and that must not get round a limit.
    """
    return user.strip().casefold()
