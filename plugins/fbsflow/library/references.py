"""What a loaner is called in staff tasks and the audit trail, since a loaner number may be a CPR number."""

from fbsflow.library.database import Database, value
from fbsflow.resources import sql


def to_loaner(db: Database, agency: str, number: str) -> str:
    """The number itself, or a stand-in such as `ref-17`."""
    return str(value(db, sql("library/references"), {"agency": agency, "number": number}))
