"""`fbsflow holds`"""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from fbsflow.cli.options import AgencyFilter, AgencyOption, JsonFlag, acting_user, print_json
from fbsflow.errors import InputError

if TYPE_CHECKING:
    from fbsflow.library.holds import Kind

app = typer.Typer(name="holds", help="Unusual work that waits for approval.", no_args_is_help=True)

_KindArgument = Annotated[str, typer.Argument(help="The kind of hold, as `holds list` prints it.")]
_KindOrAll = Annotated[
    str, typer.Argument(help="The kind of hold, the start of several such as `balances`, or `all`.")
]
_Only = Annotated[
    list[str] | None, typer.Option("--only", metavar="ITEM", help="Only this item. Give it once for each.")
]
_UpTo = Annotated[
    int | None,
    typer.Option(metavar="ID", help="Only what was held, as it is now, when a listing printed this id."),
]
_Yes = Annotated[bool, typer.Option("--yes", help="Do not ask.")]


@app.command("list")
def list_holds(agency: AgencyFilter = None, as_json: JsonFlag = False) -> None:
    """Print each hold: why, how many and how much."""
    from fbsflow.library import agencies, holds, integration
    from fbsflow.library.opening import open_library

    with open_library() as db:
        waiting = holds.waiting(db, agencies.named(db, agency))
    why = {name: kind.why for name, kind in integration.hold_kinds().items()}
    if as_json:
        return print_json([{**asdict(each), "why": why.get(each.kind)} for each in waiting])
    for each in waiting:
        size = holds.size(each.count, each.amount)
        print(f"{each.agency}  {each.kind}  {size}  since {each.since:%Y-%m-%d}, up to id {each.newest}")
        print(f"    {why.get(each.kind, '')}")
    if not waiting:
        print("Nothing is held.")


@app.command()
def show(
    kind: _KindArgument,
    agency: AgencyOption,
    declined: Annotated[bool, typer.Option("--declined", help="The declined items instead.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Print the items of one hold."""
    from fbsflow import words
    from fbsflow.library import agencies, holds
    from fbsflow.library.opening import open_library

    with open_library() as db:
        isil = agencies.get(db, agency).isil
        state: holds.State = "declined" if declined else "held"
        rows = [row for each in _kinds(kind) for row in holds.items(db, isil, each.name, state)]
    items = [
        {"id": row.id, "item": row.subject, "amount": row.amount, "note": words.from_json(row.note)}
        for row in rows
    ]
    if as_json:
        return print_json(items)
    for each in items:
        amount = "" if each["amount"] is None else f"{each['amount']:,.2f} kr."
        print(f"{each['id']:>7}  {each['item']:<16}  {amount:>16}  {each['note']}")
    if not items:
        print(f"Nothing of this kind is {state}.")


@app.command()
def approve(
    kind: _KindOrAll, agency: AgencyOption, only: _Only = None, up_to: _UpTo = None, yes: _Yes = False
) -> None:
    """Let held work go out. A declined item is approved only if --only names it."""
    _decide(kind, agency, only, up_to, approve=True, ask=not yes)


@app.command()
def decline(
    kind: _KindOrAll, agency: AgencyOption, only: _Only = None, up_to: _UpTo = None, yes: _Yes = False
) -> None:
    """Keep held work from going out, until its data changes."""
    _decide(kind, agency, only, up_to, approve=False, ask=not yes)


def _decide(
    name: str, agency: str, only: list[str] | None, up_to: int | None, *, approve: bool, ask: bool
) -> None:
    from fbsflow.library import agencies, holds
    from fbsflow.library.opening import open_library

    kinds = _kinds(name)
    with open_library() as db:
        isil = agencies.get(db, agency).isil
        shown = {each.kind: each for each in holds.waiting(db, isil)}
        if not only:
            kinds = [kind for kind in kinds if kind.name in shown]
            for kind in kinds if ask and up_to is None else ():
                print(f"{kind.name}: {holds.size(shown[kind.name].count, shown[kind.name].amount)}")
            if kinds and ask and up_to is None:
                typer.confirm(f"{'Approve' if approve else 'Decline'} all of this?", abort=True)
        decided = {}
        with db.transaction():
            for kind in kinds:
                limit = up_to if only or up_to is not None else shown[kind.name].newest
                decided[kind.name] = holds.decide(
                    db, isil, kind, approve=approve, by=acting_user(), subjects=only or None, up_to=limit
                )
    if not any(count for count, _ in decided.values()):
        raise InputError(f"{isil} has no such held item. `fbsflow holds list` prints what is held.")
    for each, (count, amount) in decided.items():
        if count:
            print(f"{'Approved' if approve else 'Declined'} {each}: {holds.size(count, amount)}")


def _kinds(name: str) -> list["Kind"]:
    from fbsflow.library import integration

    known = integration.hold_kinds()
    if found := [kind for each, kind in known.items() if name in ("all", each, each.partition(".")[0])]:
        return found
    raise InputError(f"There is no kind of hold {name!r}. The kinds are {', '.join(known)}.")
