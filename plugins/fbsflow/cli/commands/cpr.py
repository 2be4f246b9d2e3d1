"""`fbsflow cpr`"""

import io
import json
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated

import typer

from fbsflow.cli.options import AgencyOption, acting_user, isil
from fbsflow.errors import InputError

if TYPE_CHECKING:
    from fbsflow.cpr.delta import Delta

app = typer.Typer(name="cpr", help="Keep loaners current from CPR.", no_args_is_help=True)

_BYTES_AT_A_TIME = 250_000_000

FileArgument = Annotated[Path, typer.Argument(metavar="FILE", help="A delta file, as D011119.L110901.")]


@app.command()
def read(file: FileArgument) -> None:
    """Print a delta file as one JSON line per person. This shows protected addresses too."""
    from fbsflow.cpr import delta

    with _opened(file) as opened:
        # A very large file is read several times, each time for a part of its people, to bound the memory.
        parts = opened.seek(0, io.SEEK_END) // _BYTES_AT_A_TIME + 1
        for part in range(parts):
            found = delta.read(opened, keep=partial(_share, part, parts) if parts > 1 else None)
            if part == 0 and found.wrong_count:
                print(f"fbsflow: warning: {found.wrong_count}", file=sys.stderr)
            if part == 0 and found.errors:
                print(f"fbsflow: warning: CPR's error records (910): {found.errors:,}.", file=sys.stderr)
            _print_persons(found)
            del found


def _share(part: int, parts: int, numbers: set[str]) -> set[str]:
    """Return the numbers that belong to one of `parts` equal parts of a file's people."""
    return {cpr for cpr in numbers if zlib.crc32(cpr.encode()) % parts == part}


def _print_persons(delta: "Delta") -> None:
    from fbsflow.cpr.rules import NO_ADDRESS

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
            callback=lambda typed: [isil(each) for each in typed or ()],
        ),
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Apply it even if its record count is wrong.")
    ] = False,
) -> None:
    """Update loaners from a delta file on disk."""
    from fbsflow.cpr import actions, files
    from fbsflow.library.opening import open_library

    with open_library() as db:
        with _opened(file) as opened:
            found = files.read_for_loaners(db, opened)
        print(actions.apply_file(db, found, only=agency or (), force=force, by=acting_user()).summary)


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
    """Let the next nightly run end all the subscriptions that are held for approval."""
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


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    """Open a file or a pipe so that it can be read several times, and name it in an InputError."""
    from fbsflow.cpr import delta

    with ExitStack() as stack:
        file: IO[bytes] = stack.enter_context(path.open("rb"))
        try:
            if not file.seekable():
                pipe, file = file, stack.enter_context(tempfile.TemporaryFile())
                while block := pipe.read(1 << 20):
                    file.write(block)
                    delta.require_within_limit(file.tell())
            yield file
        except InputError as error:
            raise InputError(f"{path.name} was refused. {error}") from None
