"""`fbsflow console`"""

from typing import Annotated

import typer

from fbsflow.cli.options import JsonFlag, acting_user, isil, print_json

app = typer.Typer(name="console", help="Which agencies a user sees in the console.", no_args_is_help=True)

User = Annotated[
    str, typer.Argument(help="An Airflow user name, or * for all who have no limit of their own.")
]


@app.command()
def limit(
    user: User,
    agencies: Annotated[
        list[str] | None, typer.Argument(metavar="[ISIL]...", help="Without any, the user sees no agency.")
    ] = None,
) -> None:
    """Let a user see and act on these agencies only."""
    from fbsflow.console import limits
    from fbsflow.library.opening import open_library

    with open_library() as db:
        print(limits.limit(db, user, [isil(each) or "" for each in agencies or []], by=acting_user()))


@app.command()
def unlimit(user: User) -> None:
    """Let a user see every agency, whatever the limit of *."""
    from fbsflow.console import limits
    from fbsflow.library.opening import open_library

    with open_library() as db:
        print(limits.limit(db, user, None, by=acting_user()))


@app.command("limits")
def list_limits(as_json: JsonFlag = False) -> None:
    """Print who sees what."""
    from fbsflow.console import limits
    from fbsflow.library.opening import open_library

    with open_library() as db:
        found = limits.every(db)
    if as_json:
        return print_json(found)
    for user, agencies in found.items():
        print(limits.in_words(user, agencies))
