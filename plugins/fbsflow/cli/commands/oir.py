"""`fbsflow oir`"""

import sys
from contextlib import ExitStack
from functools import cache
from typing import Annotated
from uuid import UUID

import typer

from fbsflow.cli.options import AgencyOption, acting_user
from fbsflow.errors import FbsflowError, InputError

app = typer.Typer(name="oir", help="Balances as claims in the debtor system.", no_args_is_help=True)

AnyAgency = Annotated[
    str | None, typer.Option("--agency", metavar="ISIL", help="Only this agency; else all that are enabled.")
]
Message = Annotated[UUID, typer.Argument(help="The message's UUID, from its staff task or from `status`.")]


@app.command()
def preview(
    agency: AgencyOption,
    wire: Annotated[bool, typer.Option("--wire", help="Whole SOAP requests, with classes as UUIDs.")] = False,
) -> None:
    """Print the XML that the next sync would send, one element per call. It holds CPR numbers."""
    from lxml import etree

    from fbsflow.library import agencies
    from fbsflow.library.opening import open_library
    from fbsflow.oir.preview import preview

    with open_library() as db:
        calls = preview(db, agency, exact=wire)
        if not agencies.get(db, agency).oir_enabled:
            print(f"Nothing is sent for {agency}, as its oir_enabled is false.", file=sys.stderr)
        out = sys.stdout.buffer
        out.write(b'<?xml version="1.0" encoding="UTF-8"?>\n<calls>\n')
        for call in calls:
            out.write(etree.tostring(call, encoding="utf-8", pretty_print=not wire).rstrip() + b"\n")
        out.write(b"</calls>\n")


@app.command()
def status(agency: AnyAgency = None) -> None:
    """Print the totals: sent, waiting, suspended, not sendable and why, and owed."""
    from fbsflow.cli.oir_status import show
    from fbsflow.library import agencies
    from fbsflow.library.opening import open_library

    with open_library() as db:
        show(db, [agencies.get(db, agency)] if agency else [a for a in agencies.every(db) if a.oir_enabled])


@app.command()
def sync(agency: AnyAgency = None) -> None:
    """Send all that waits now, without the scheduler."""
    from fbsflow.cli.connections import soap_session
    from fbsflow.library import agencies, runs
    from fbsflow.library.opening import open_library
    from fbsflow.oir.store import busy_agencies
    from fbsflow.oir.sync import ready_sender, sync

    failed = []
    with open_library() as db, ExitStack() as opened:
        session = cache(lambda: opened.enter_context(soap_session()))
        isils = [agencies.get(db, agency).isil] if agency else busy_agencies(db)
        for isil in isils:
            try:
                # A missing setting is named without the wait for Airflow's connections.
                ready_sender(db, isil)
                outcome = sync(db, session(), isil)
                ok = not outcome.counts.get("unanswered")
            except FbsflowError as error:
                outcome, ok = runs.Outcome(str(error)), False
            runs.record(db, "oir_sync", isil, outcome, ok=ok)
            if ok:
                print(f"{isil}: {outcome.summary}")
            else:
                failed.append(f"{isil}: {outcome.summary}")
    if not isils:
        print("Nothing to send.")
    if failed:
        raise FbsflowError("\n".join(failed))


@app.command()
def lift(
    account: Annotated[UUID | None, typer.Argument(help="The account's UUID, from its staff task.")] = None,
    every: Annotated[bool, typer.Option("--all", help="Every suspended account of the agency.")] = False,
    agency: Annotated[str | None, typer.Option("--agency", metavar="ISIL", help="The agency.")] = None,
) -> None:
    """Lift an account's suspension, once its cause is corrected."""
    from fbsflow.library.opening import open_library
    from fbsflow.library.runs import counted
    from fbsflow.oir import actions

    if account and not every:
        with open_library() as db:
            actions.lift(db, account, by=acting_user(), agency=agency)
        lifted = f"account {account}"
    elif every and agency and not account:
        with open_library() as db:
            lifted = counted(actions.lift_all(db, agency, by=acting_user()), "account")
    else:
        raise InputError("Name one account, or give --all --agency ISIL.")
    print(f"Lifted the suspension of {lifted}. The next sync sends what waits.")


@app.command()
def retry(message: Message) -> None:
    """Apply a parked message again."""
    from fbsflow.library.opening import open_library
    from fbsflow.oir import actions

    with open_library() as db:
        actions.retry(db, message, by=acting_user())
    print(f"Applied message {message}.")


@app.command()
def dismiss(message: Message) -> None:
    """Give up on a parked message."""
    from fbsflow.library.opening import open_library
    from fbsflow.oir import actions

    with open_library() as db:
        actions.dismiss(db, message, by=acting_user())
    print(f"Dismissed message {message}.")
