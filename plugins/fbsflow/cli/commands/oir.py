"""`fbsflow oir`"""

import sys
from contextlib import ExitStack
from functools import cache
from typing import Annotated
from uuid import UUID

import typer

from fbsflow import words
from fbsflow.cli.options import AgencyFilter, AgencyOption, JsonFlag, acting_user, isil, print_json
from fbsflow.errors import FbsflowError, InputError

app = typer.Typer(name="oir", help="Balances as claims in the debtor system.", no_args_is_help=True)

AnyAgency = Annotated[
    str | None,
    typer.Option(
        "--agency", metavar="ISIL", help="Only this agency; else all that are enabled.", callback=isil
    ),
]
Message = Annotated[UUID, typer.Argument(help="The message's UUID, from its staff task or from `status`.")]


@app.command()
def preview(
    agency: AgencyOption,
    wire: Annotated[bool, typer.Option("--wire", help="Whole SOAP requests, with classes as UUIDs.")] = False,
) -> None:
    """Print the XML that the next sync would send, one element per call. It holds CPR numbers."""
    from lxml import etree

    from fbsflow.library import agencies, stops
    from fbsflow.library.opening import open_library
    from fbsflow.oir.preview import preview

    with open_library() as db:
        calls = preview(db, agency, exact=wire)
        if not agencies.get(db, agency).oir_enabled:
            print(f"Nothing is sent for {agency}, as its oir_enabled is false.", file=sys.stderr)
        elif stops.is_stopped(db, agency, "oir"):
            print(stops.STOPPED.summary, file=sys.stderr)
        out = sys.stdout.buffer
        out.write(b'<?xml version="1.0" encoding="UTF-8"?>\n<calls>\n')
        for call in calls:
            out.write(etree.tostring(call, encoding="utf-8", pretty_print=not wire).rstrip() + b"\n")
        out.write(b"</calls>\n")


@app.command()
def status(agency: AnyAgency = None, as_json: JsonFlag = False) -> None:
    """Print the totals: sent, waiting, suspended, not sendable and why, and owed."""
    from fbsflow.cli.oir_status import as_data, show
    from fbsflow.library import agencies
    from fbsflow.library.opening import open_library

    with open_library() as db:
        chosen = [agencies.get(db, agency)] if agency else [a for a in agencies.every(db) if a.oir_enabled]
        if as_json:
            return print_json(as_data(db, chosen))
        show(db, chosen)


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
        for each in isils:
            try:
                # A missing setting is named without the wait for Airflow's connections.
                ready_sender(db, each)
                outcome = sync(db, session(), each)
                ok = not (outcome.counts.get("unanswered") or outcome.counts.get("doubted"))
            except FbsflowError as error:
                outcome, ok = runs.Outcome(words.of_error(error)), False
            runs.record(db, "oir_sync", each, outcome, ok=ok)
            if ok:
                print(f"{each}: {outcome.summary}")
            else:
                failed.append(f"{each}: {outcome.summary}")
    if not isils:
        print("Nothing to send.")
    if failed:
        raise FbsflowError("\n".join(failed))


@app.command()
def lift(
    account: Annotated[UUID | None, typer.Argument(help="The account's UUID, from its staff task.")] = None,
    every: Annotated[bool, typer.Option("--all", help="Every suspended account of the agency.")] = False,
    agency: AgencyFilter = None,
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


@app.command()
def recall(
    agency: AgencyOption,
    *,
    import_id: Annotated[
        int | None, typer.Option("--import", metavar="ID", help="One import's, from `fbsflow imports`.")
    ] = None,
    since: Annotated[str, typer.Option(metavar="TIME", help="Sent from then, as 2026-03-01T14:30.")] = "",
    until: Annotated[str, typer.Option(metavar="TIME", help="Sent before then.")] = "",
    bills: Annotated[
        list[str] | None, typer.Option("--bill", metavar="NUMBER", help="This bill. Give it once for each.")
    ] = None,
    closed: Annotated[bool, typer.Option("--closed", help="Only bills that the library has closed.")] = False,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="What the debtor system is told.")] = "",
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only list the claims.")] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """List the sent claims that meet all the conditions, ask, and reduce them to zero for good."""
    from fbsflow.cli.oir_status import show_recall
    from fbsflow.library.opening import open_library
    from fbsflow.oir import remedies

    choice = remedies.Choice(
        remedies.moment_of(since), remedies.moment_of(until), import_id, bills or (), closed
    )
    with open_library() as db:
        found = remedies.preview_recall(db, agency, choice)
        if not as_json:
            show_recall(found)
        if not dry_run:
            if not yes and (found.claims or found.unsent):
                typer.confirm(f"Recall {found.size}? It cannot be undone.", abort=True, err=True)
            found = remedies.recall(db, agency, choice, by=acting_user(), reason=reason, shown=found.checksum)
    if as_json:
        claims = [each._asdict() for each in found.claims]
        print_json({"recalled": not dry_run, "claims": claims, "owed": found.owed, "remarks": found.remarks})
    elif dry_run:
        print(f"Would recall {found.size}.")
    else:
        print(f"Recalled {found.size}. The next sync sends the reductions.")


@app.command()
def move(
    account: Annotated[
        UUID, typer.Argument(help="The account's UUID, from its staff task or from `status`.")
    ],
    agency: AgencyFilter = None,
) -> None:
    """Reduce an account's claims against a wrong person to zero, and bill the right person."""
    from fbsflow.library.opening import open_library
    from fbsflow.library.runs import counted
    from fbsflow.oir import remedies

    with open_library() as db:
        moved = remedies.move_to_right_person(db, account, by=acting_user(), agency=agency)
    print(f"Moved {counted(moved, 'claim')}. The next sync sends the reductions and the new claims.")


@app.command()
def reduce(bill: Annotated[str, typer.Argument(help="The bill number.")], agency: AgencyOption) -> None:
    """Reduce a claim by its set-aside payments, or to zero if the library has closed the bill."""
    from fbsflow.library import agencies
    from fbsflow.library.opening import open_library
    from fbsflow.oir import remedies

    with open_library() as db:
        remedies.reduce(db, agencies.get(db, agency).isil, bill, by=acting_user())
    print(f"The next sync reduces the claim for bill {bill}.")


@app.command("set-aside")
def list_set_aside(agency: AgencyFilter = None, as_json: JsonFlag = False) -> None:
    """Print the library system's rows that were set aside because they contradict a sent claim."""
    from fbsflow.cli.columns import aligned
    from fbsflow.library import agencies, set_aside
    from fbsflow.library.opening import open_library

    with open_library() as db:
        rows = set_aside.rows(db, agencies.named(db, agency))
    if as_json:
        return print_json([each._asdict() for each in rows])
    table = [
        [str(row.id), row.agency, row.bill_number, f"{row.change} in {row.source}", f"{row.amount:,.2f}"]
        for row in rows
    ]
    heading = ["Row", "Agency", "Bill", "Change", "Amount"]
    print(*(aligned([heading, *table], "><<<>") if rows else ["Nothing is set aside."]), sep="\n")


@app.command()
def discard(
    row: Annotated[int, typer.Argument(help="The row's number, from `set-aside`.")], agency: AgencyOption
) -> None:
    """Mark a set-aside row as wrong, so that it no longer counts."""
    from fbsflow.library import agencies, set_aside
    from fbsflow.library.opening import open_library

    with open_library() as db:
        set_aside.discard(db, agencies.get(db, agency).isil, row, by=acting_user())
    print(f"Discarded row {row}.")
