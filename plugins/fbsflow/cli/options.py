"""Options and facts that several commands share."""

import getpass
from typing import Annotated

import typer

AgencyOption = Annotated[str, typer.Option("--agency", metavar="ISIL", help="The agency, as DK-761500.")]
AgencyFilter = Annotated[str | None, typer.Option("--agency", metavar="ISIL", help="Only this agency's.")]


def acting_user() -> str:
    """Who the audit trail names for an action on the command line."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "command line"
