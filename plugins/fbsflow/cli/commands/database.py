"""`fbsflow database`"""

from typing import Annotated

import typer

from fbsflow import config
from fbsflow.cli.options import acting_user
from fbsflow.errors import InputError

app = typer.Typer(name="database", help="The library database.", no_args_is_help=True)


@app.command()
def migrate() -> None:
    """Create or update the tables. Every other command and every task does this too."""
    from fbsflow.library import environment
    from fbsflow.library.opening import open_library

    with open_library() as db:
        print(f"The database is up to date, and belongs to {environment.stored(db)}.")


@app.command()
def url() -> None:
    """Print the URL, password included. The embedded database answers there while `fbsflow up` runs."""
    from fbsflow.library.opening import library_url

    with library_url() as found:
        print(found)


@app.command()
def assign(
    name: Annotated[str, typer.Argument(metavar="ENVIRONMENT", help="sandbox, test or production.")],
) -> None:
    """Move the database to another environment. What waits to be sent will then go there."""
    from fbsflow.library import environment
    from fbsflow.library.opening import open_library

    if name not in config.ENVIRONMENTS:
        raise InputError(f"The environment must be one of {', '.join(config.ENVIRONMENTS)}, not {name!r}.")
    with open_library() as db:
        environment.assign(db, name, by=acting_user())
    print(f"The database now belongs to {name}.")
