"""Which agencies each user may see. None stands for all of them, also those that come later."""

from collections.abc import Sequence

from fbsflow.errors import InputError
from fbsflow.library import agencies, audit
from fbsflow.library.database import Database, value
from fbsflow.resources import sql

EVERYONE_ELSE = "*"


def of(db: Database, user: str) -> list[str] | None:
    found: list[str] | None = value(db, sql("console/limits", "of"), {"user": _key(user)})
    return found


def every(db: Database) -> dict[str, list[str] | None]:
    return {EVERYONE_ELSE: None, **dict(db.execute(sql("console/limits", "every")).fetchall())}


def limit(db: Database, user: str, isils: Sequence[str] | None, *, by: str) -> str:
    name = _key(user)
    if not (0 < len(name) <= 255 and name.isprintable()):
        raise InputError("A user name has 1 to 255 printable characters.")
    chosen = None if isils is None else sorted({agencies.get(db, isil).isil for isil in isils})
    with db.transaction():
        db.execute(sql("console/limits", "set"), {"user": name, "agencies": chosen})
        audit.record(db, None, "console.limit", name, in_words(name, chosen), by=by)
    return in_words(name, chosen)


def in_words(user: str, isils: list[str] | None) -> str:
    who = "Everyone without a limit of their own" if user == EVERYONE_ELSE else user
    return f"{who} sees {'every agency' if isils is None else ', '.join(isils) or 'no agency'}."


def _key(user: str) -> str:
    """Some auth managers let a name be typed in any case, which must not get round a limit."""
    return user.strip().casefold()
