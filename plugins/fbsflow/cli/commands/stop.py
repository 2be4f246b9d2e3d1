"""`fbsflow stop`, `start` and `stopped`"""

from typing import Annotated

import typer

from fbsflow.cli.options import AgencyFilter, AgencyOption, JsonFlag, acting_user, print_json

app = typer.Typer()

_Integration = Annotated[str, typer.Argument(help="cpr, dst, invoices, notices or oir.")]


@app.command()
def stop(integration: _Integration, agency: AgencyOption) -> None:
    """Stop one integration from sending for one agency, at once. No import undoes it."""
    from fbsflow.library import stops
    from fbsflow.library.opening import open_library

    with open_library() as db:
        changed = stops.stop(db, agency, integration, by=acting_user())
    print(f"{integration} {'is' if changed else 'was already'} stopped for {agency}. What waits is kept.")


@app.command()
def start(integration: _Integration, agency: AgencyOption) -> None:
    """Start a stopped integration again. What has waited goes out with the next run."""
    from fbsflow.library import stops
    from fbsflow.library.opening import open_library

    with open_library() as db:
        changed = stops.start(db, agency, integration, by=acting_user())
    print(f"{integration} {'runs again' if changed else 'was not stopped'} for {agency}.")


@app.command()
def stopped(agency: AgencyFilter = None, as_json: JsonFlag = False) -> None:
    """Print the integrations that are stopped."""
    from fbsflow.library import agencies, stops
    from fbsflow.library.opening import open_library

    with open_library() as db:
        found = stops.every(db, agencies.named(db, agency))
    if as_json:
        return print_json([each._asdict() for each in found])
    for each in found:
        print(f"{each.agency}  {each.integration:<9} {each.stopped_at:%Y-%m-%d %H:%M} by {each.stopped_by}")
    if not found:
        print("Nothing is stopped.")
