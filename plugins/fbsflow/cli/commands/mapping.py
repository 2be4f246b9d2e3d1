"""`fbsflow mapping`"""

from pathlib import Path
from typing import Annotated

import typer

from fbsflow.cli.options import isil

app = typer.Typer(
    name="mapping", help="Describe an export in another layout than ours.", no_args_is_help=True
)


@app.command()
def draft(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="A folder, a ZIP or one file.")],
    agency: Annotated[
        str | None, typer.Option(metavar="ISIL", help="The agency that the export is from.", callback=isil)
    ] = None,
) -> None:
    """Print a first mapping, guessed from the export's headers and values. It quotes no cell."""
    from fbsflow.library.importing import draft_mapping

    print(draft_mapping(source, agency), end="")
