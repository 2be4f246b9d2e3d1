"""`fbsflow invoice`"""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal
from uuid import UUID

import typer

from fbsflow.cli.options import AgencyFilter, AgencyOption, JsonFlag, acting_user
from fbsflow.errors import InputError

app = typer.Typer(name="invoice", help="Suppliers' invoices and their receipts.", no_args_is_help=True)

_MAX_FILE_BYTES = 150_000_000

File = Annotated[Path, typer.Argument(help="An OIOUBL or Peppol BIS 3 invoice or credit note.")]
Id = Annotated[UUID, typer.Argument(metavar="ID", help="The invoice's id, as `list` prints it.")]
Lines = Annotated[
    list[str] | None,
    typer.Option(
        "--line", metavar="LINE=ACCOUNT", help="Another account for one line or charge. Repeatable."
    ),
]


@app.command()
def read(file: File) -> None:
    """Print an invoice file as JSON."""
    from fbsflow.invoices import presentation, reader

    data = _bytes_of(file)
    try:
        invoice = reader.read(data)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    print(presentation.as_json(presentation.summary(invoice)))


@app.command("receipt")
def print_receipt(
    file: File,
    account: Annotated[
        str | None, typer.Option("--accept", metavar="ACCOUNT", help="Accept it, paid from this account.")
    ] = None,
    rejecting: Annotated[bool, typer.Option("--reject", help="Reject it.")] = False,
    lines: Lines = None,
    cvr: Annotated[
        str | None, typer.Option(help="The agency's CVR number, for a customer that states no legal entity.")
    ] = None,
    user: Annotated[str | None, typer.Option(metavar="NAME", help="Who decides, if not you.")] = None,
) -> None:
    """Print the receipt for an invoice file, or a TechnicalReject if it cannot be read. Nothing is sent."""
    from fbsflow.invoices import identifiers, reader, receipt, rules
    from fbsflow.invoices.document import UnreadableError

    if rejecting == (account is not None) or (rejecting and lines):
        raise InputError("Give either --accept ACCOUNT, perhaps with --line, or --reject.")
    if cvr is not None and identifiers.cvr_digits(cvr) is None:
        raise InputError("--cvr must be eight digits.")
    try:
        invoice = reader.read(_bytes_of(file))
    except UnreadableError as error:
        print(f"{file} cannot be read, so this is a TechnicalReject. {error}", file=sys.stderr)
        made = receipt.Receipt(error.heading, receipt.unreadable(str(error)), cvr=cvr)
    else:
        answer = receipt.rejected()
        if not rejecting:
            answer = receipt.accepted(
                rules.booked(invoice, rules.accounts_for(invoice, account, _named(lines)))
            )
        made = receipt.Receipt(invoice, answer, user=user or acting_user(), cvr=cvr)
    sys.stdout.buffer.write(made.xml())


@app.command("list")
def list_invoices(
    agency: AgencyFilter = None,
    state: Annotated[
        Literal["open", "accepted", "rejected", "unreadable"] | None,
        typer.Option(help="Only those in this state."),
    ] = None,
    limit: Annotated[int, typer.Option(min=1, max=10**9, help="At most this many.")] = 100,
    json: JsonFlag = False,
) -> None:
    """Print the invoices that have arrived, the newest first, with the state of each receipt."""
    from fbsflow.cli.invoice_list import table
    from fbsflow.invoices import presentation, store
    from fbsflow.library import agencies
    from fbsflow.library.opening import open_library

    with open_library() as db:
        entries = store.listing(db, agency=agencies.named(db, agency), state=state, limit=limit + 1)
    if json:
        print(presentation.as_json([asdict(each) for each in entries[:limit]]))
    else:
        print(table(entries[:limit]) if entries else "There are no such invoices.")
    if len(entries) > limit:
        print(f"These are the newest {limit:,}. Raise --limit to see more.", file=sys.stderr)


@app.command()
def show(
    invoice: Id,
    original: Annotated[bool, typer.Option("--original", help="Print the file as it came.")] = False,
) -> None:
    """Print an invoice that has arrived, as `read` does."""
    from fbsflow.invoices import presentation, reader, store
    from fbsflow.library.opening import open_library

    with open_library() as db:
        entry, document = store.get(db, invoice), store.document(db, invoice)
    if original:
        sys.stdout.buffer.write(document)
    elif entry.problem:
        raise InputError(f"Invoice {invoice} could not be read; see it with --original. {entry.problem}")
    else:
        print(presentation.as_json(presentation.summary(reader.read(document))))


@app.command()
def accept(
    invoice: Id,
    account: Annotated[
        str | None, typer.Option(help="The account it is paid from, if not the agency's default_account.")
    ] = None,
    lines: Lines = None,
) -> None:
    """Accept an invoice. Its receipt goes with the next run of invoice_receipts."""
    from fbsflow.invoices import actions
    from fbsflow.library.opening import open_library

    named = _named(lines)
    with open_library() as db:
        actions.accept(db, invoice, actions.accounts_for(db, invoice, account, named), by=acting_user())
        for caution in actions.cautions(db, invoice):
            print(f"Note: {''.join(filter(str.isprintable, caution))}", file=sys.stderr)
    print(f"Accepted invoice {invoice}. Its receipt is waiting to be delivered.")


@app.command()
def reject(invoice: Id) -> None:
    """Reject an invoice. Its receipt goes with the next run of invoice_receipts."""
    from fbsflow.invoices import actions
    from fbsflow.library.opening import open_library

    with open_library() as db:
        actions.reject(db, invoice, by=acting_user())
    print(f"Rejected invoice {invoice}. Its receipt is waiting to be delivered.")


@app.command()
def assign(invoice: Id, agency: AgencyOption) -> None:
    """Give an undecided invoice to an agency."""
    from fbsflow.invoices import actions
    from fbsflow.library.opening import open_library

    with open_library() as db:
        actions.assign(db, invoice, agency, by=acting_user())
    print(f"Gave invoice {invoice} to {agency}.")


@app.command()
def resend(invoice: Id) -> None:
    """Send a refused receipt again, with the next run of invoice_receipts."""
    from fbsflow.invoices import actions
    from fbsflow.library.opening import open_library

    with open_library() as db:
        actions.resend_receipt(db, invoice, by=acting_user())
    print(f"The receipt for invoice {invoice} is waiting to be delivered.")


def _bytes_of(file: Path) -> bytes:
    with file.open("rb") as opened:
        data = opened.read(_MAX_FILE_BYTES + 1)
    if len(data) > _MAX_FILE_BYTES:
        raise InputError(f"{file} is past the limit of {_MAX_FILE_BYTES:,} bytes.")
    return data


def _named(lines: list[str] | None) -> dict[str, str]:
    named: dict[str, str] = {}
    for each in lines or ():
        line, equals, account = each.partition("=")
        if not equals:
            raise InputError(f"--line must read LINE=ACCOUNT, but is {each!r}.")
        if named.setdefault(line.strip(), account) != account:
            raise InputError(f"Line {line} is given two accounts.")
    return named
