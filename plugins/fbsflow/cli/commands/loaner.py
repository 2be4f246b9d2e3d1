"""`fbsflow loaner`"""

from typing import Annotated

import typer

from fbsflow.cli.options import AgencyOption, JsonFlag, acting_user, print_json
from fbsflow.errors import InputError

app = typer.Typer(name="loaner", help="A citizen's right to access and to erasure.", no_args_is_help=True)

_Loaner = Annotated[str, typer.Argument(help="The loaner number, or a reference such as ref-17.")]


@app.command()
def report(loaner: _Loaner, agency: AgencyOption, as_json: JsonFlag = False) -> None:
    """Print all that is stored about a loaner, and to whom it was sent."""
    from fbsflow.library.opening import open_library
    from fbsflow.operations import loaner_report

    with open_library() as db:
        found = loaner_report.collect(db, agency, loaner, by=acting_user())
    if as_json:
        return print_json(found)
    print(loaner_report.as_text(found))


@app.command()
def erase(loaner: _Loaner, agency: AgencyOption) -> None:
    """Erase a loaner from every table, and print what must stay, why and until when."""
    from fbsflow.library.opening import open_library
    from fbsflow.operations import erasure

    with open_library() as db:
        result = erasure.erase(db, agency, loaner, by=acting_user())
    if not result.erased:
        raise InputError(f"Nothing was erased. {' '.join(result.stays)}")
    print("The loaner is erased. This stays:", *result.stays, sep="\n- ")


@app.command()
def readmit(loaner: Annotated[str, typer.Argument(help="The loaner number.")], agency: AgencyOption) -> None:
    """Let the next import store an erased loaner again, as when the person has signed up again."""
    from fbsflow.library.opening import open_library
    from fbsflow.operations import erasure

    with open_library() as db:
        erasure.readmit(db, agency, loaner, by=acting_user())
    print("The next import stores the loaner again.")
