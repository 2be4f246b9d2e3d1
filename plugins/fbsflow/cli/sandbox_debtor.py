"""`fbsflow sandbox debtor`"""

import re
from datetime import timedelta
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated

import typer

from fbsflow import clock
from fbsflow.cli.options import AgencyOption
from fbsflow.errors import InputError

if TYPE_CHECKING:
    from fbsflow.sandbox.parts.oir import DebtorSystem

app = typer.Typer(name="debtor", help="Play the debtor system's part.", no_args_is_help=True)

Bill = Annotated[str, typer.Argument(help="The bill number.")]
Amount = Annotated[str | None, typer.Option(metavar="KRONER", help="As 20.50. Otherwise all that is owed.")]


def _system() -> "DebtorSystem":
    from fbsflow.sandbox.parts.oir import DebtorSystem
    from fbsflow.sandbox.platform import Sandbox

    return Sandbox.at_home().part(DebtorSystem)


def _kroner(amount: str | None) -> Decimal | None:
    if amount is not None and not re.fullmatch(r"[0-9]{1,13}([.,][0-9]{1,2})?", amount):
        raise InputError(f"The amount {amount!r} is not kroner, as 20.50.")
    return None if amount is None else Decimal(amount.replace(",", "."))


@app.command()
def ledger(agency: AgencyOption) -> None:
    """Print the claims that the debtor system has, and any that came twice."""
    books = _system().ledger
    claims = books.claims(agency)
    print(f"{'Bill':<16}{'Amount':>12}{'Owed':>12}  Account")
    for claim in claims:
        print(f"{claim.bill:<16}{claim.amount:>12,}{claim.owed:>12,}  {claim.account}")
    print(f"{'In all':<16}{sum(c.amount for c in claims):>12,.2f}{sum(c.owed for c in claims):>12,.2f}")
    print(f"Came in more than one call: {', '.join(books.sent_twice(agency)) or 'none'}.")
    print(f"Booked twice: {', '.join(books.billed_twice(agency)) or 'none'}.")


@app.command()
def pay(bill: Bill, agency: AgencyOption, amount: Amount = None) -> None:
    """Have a citizen pay a claim."""
    print(f"Booked payment {_system().pay(agency, bill, _kroner(amount))}.")


@app.command()
def write_off(bill: Bill, agency: AgencyOption, amount: Amount = None) -> None:
    """Write a claim off."""
    print(f"Booked write-off {_system().write_off(agency, bill, _kroner(amount))}.")


@app.command()
def reverse(entry: Annotated[str, typer.Argument(help="Its UUID.")], agency: AgencyOption) -> None:
    """Undo a payment or a write-off."""
    print(f"Booked reversal {_system().reverse(agency, entry)}.")


@app.command()
def close(
    bill: Bill,
    agency: AgencyOption,
    keep_days: Annotated[int, typer.Option(min=-1, max=36500, help="How long until it may be deleted.")] = 0,
) -> None:
    """Close the account that a bill is on."""
    system = _system()
    account = system.ledger.claim(agency, bill).account
    system.close(agency, account, clock.now() + timedelta(days=keep_days))
    print(f"Closed account {account}.")


@app.command()
def reopen(bill: Bill, agency: AgencyOption) -> None:
    """Reopen the account that a bill is on."""
    system = _system()
    account = system.ledger.claim(agency, bill).account
    system.reopen(agency, account)
    print(f"Reopened account {account}.")


@app.command()
def resend(agency: AgencyOption) -> None:
    """Push every payment and message again, as you would ask for after a restore."""
    _system().pushes.repeat_all(agency)
    print(f"Everything for {agency} is pushed again.")
