"""`fbsflow airflow`"""

import os
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(name="airflow", help="Use fbsflow in an Airflow of your own.", no_args_is_help=True)


@app.command()
def install(
    folder: Annotated[
        Path | None,
        typer.Option(file_okay=False, help="Where the DAGs go. Default: fbsflow-dags in the DAG folder."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace files that differ from ours.")
    ] = False,
    pools_only: Annotated[bool, typer.Option("--pools-only", help="Copy no DAG file.")] = False,
) -> None:
    """Add the DAGs, their pools and the librarians' menu item to this shell's Airflow."""
    os.environ["AIRFLOW__LOGGING__LOGGING_LEVEL"] = "CRITICAL"
    from fbsflow.pools import POOLS
    from fbsflow.provider import _fab, installing

    installing.add_pools()
    print(f"Airflow has the pools {' and '.join(POOLS)}.")
    if _fab.is_used():
        _fab.show_menu()
        print("The roles Viewer and User may read Plugins, which gives them the menu item.")
    if not pools_only:
        folder = folder or installing.usual_folder()
        kept = installing.copy_dags(folder, overwrite=overwrite)
        print(f"The DAGs are in {folder}. Add the connections, then switch them on in the UI.")
        if kept:
            print(f"These differ from ours and were kept; --overwrite replaces them: {', '.join(kept)}")
