"""`fbsflow cpr`"""

import io
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fbsflow.cli.options import AgencyOption, acting_user
from fbsflow.errors import InputError

if TYPE_CHECKING:
    from fbsflow.cpr.delta import Delta

app = typer.Typer(name="cpr", help="Keep loaners current from CPR.", no_args_is_help=True)

FileArgument = Annotated[Path, typer.Argument(metavar="FILE", help="A delta file, as D011119.L110901.")]


@app.command()
def read(file: FileArgument) -> None:
    """Print a delta file as one JSON line per person. This shows protected addresses too."""
    from fbsflow.cpr.rules import NO_ADDRESS

    delta = _read(file)
    if delta.wrong_count:
        print(f"fbsflow: warning: {delta.wrong_count}", file=sys.stderr)
    for person in delta.persons:
        line = {
            "cpr": person.cpr,
            "status": person.status,
            "name": person.name,
            **(person.address or NO_ADDRESS)._asdict(),
            "municipality_code": person.municipality_code or None,
            "protected": person.protected_on(delta.header.produced_on),
            "birth_date": person.birth_date,
            "current_cpr": person.current_cpr,
            "foreign_address": person.foreign_address.split("\n") if person.foreign_address else None,
            "protections": [vars(period) for period in person.protections or ()],
        }
        sys.stdout.buffer.write(json.dumps(line, ensure_ascii=False, default=str).encode() + b"\n")


@app.command()
def apply(
    file: FileArgument,
    agency: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ISIL",
            help="Only this agency; may be repeated. Otherwise the enabled agencies that have the "
            "file's task number, or all enabled agencies if none has it.",
        ),
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Apply it even if its record count is wrong.")
    ] = False,
) -> None:
    """Update loaners from a delta file on disk."""
    from fbsflow.cpr import actions
    from fbsflow.library.opening import open_library

    delta = _read(file)
    with open_library() as db:
        print(actions.apply_file(db, delta, only=agency or (), force=force, by=acting_user()).summary)


@app.command()
def lookup(
    agency: AgencyOption,
    loaner: Annotated[str, typer.Option(metavar="NUMBER", help="A loaner number, or a reference as ref-17.")],
) -> None:
    """Update one loaner from CPR now."""
    from fbsflow.cli.connections import soap_session
    from fbsflow.cpr import actions, lookups
    from fbsflow.library.opening import open_library

    with open_library() as db:
        lookups.loaner_to_look_up(db, agency, loaner)
        with soap_session() as soap:
            answered = actions.look_up_now(db, soap, agency, loaner, by=acting_user())
    if answered.state != "done":
        raise InputError(answered.outcome)
    print(answered.outcome)


@app.command("approve-removals")
def approve_removals(agency: AgencyOption) -> None:
    """Let the next nightly run end the subscriptions that the last one stopped to ask about."""
    from fbsflow.cpr import actions
    from fbsflow.library.opening import open_library

    with open_library() as db:
        print(actions.approve_removals(db, agency, by=acting_user()))


@app.command()
def reveal(reference: Annotated[str, typer.Argument(help="As ref-17.")], agency: AgencyOption) -> None:
    """Print the loaner number that a reference in a staff task stands for."""
    from fbsflow.cpr import actions
    from fbsflow.library.opening import open_library

    with open_library() as db:
        print(actions.reveal_loaner(db, agency, reference, by=acting_user()))


def _read(path: Path) -> "Delta":
    from fbsflow.cpr import delta

    with path.open("rb") as file:
        try:
            return delta.read(file if file.seekable() else io.BytesIO(file.read(delta.MAX_BYTES + 1)))
        except InputError as error:
            raise InputError(f"{path.name} was refused. {error}") from None
