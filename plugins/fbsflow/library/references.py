"""Names a loaner in staff tasks and the audit trail, where a CPR number must not appear."""

from fbsflow.library.database import Database, value
from fbsflow.resources import sql


def to_loaner(db: Database, agency: str, number: str) -> str:
    """Return the loaner's number, or a reference such as `ref-17` if it could be a CPR number."""
    return str(value(db, sql("library/references"), {"agency": agency, "number": number}))
