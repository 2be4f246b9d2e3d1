"""Options and facts that several commands share."""

import getpass
import json
import re
from datetime import date
from typing import Annotated

import typer


def isil(typed: str | None) -> str | None:
    """Spell an ISIL as it is stored: ` dk-761500` is `DK-761500`. Use it as the callback of `--agency`."""
    if typed is None:
        return None
    return found[0].upper() if (found := re.fullmatch(r"(?i)dk-\d{6}", typed.strip())) else typed.strip()


AgencyOption = Annotated[
    str, typer.Option("--agency", metavar="ISIL", help="The agency, as DK-761500.", callback=isil)
]
AgencyFilter = Annotated[
    str | None, typer.Option("--agency", metavar="ISIL", help="Only this agency's.", callback=isil)
]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def print_json(value: object) -> None:
    """Print JSON with ISO dates, and amounts as strings so that no øre is rounded."""
    print(json.dumps(value, indent=2, ensure_ascii=False, default=_as_text))


def _as_text(value: object) -> str:
    return value.isoformat() if isinstance(value, date) else str(value)


def acting_user() -> str:
    """Return the user name that the audit trail gets for an action on the command line."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "command line"
