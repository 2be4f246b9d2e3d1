"""`fbsflow up`"""

from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def up(
    once: Annotated[
        bool, typer.Option("--once", help="Stop after one run of each DAG; exit 0 only if all succeeded.")
    ] = False,
    empty: Annotated[bool, typer.Option("--empty", help="Do not load the demo library.")] = False,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="The UI's port. Otherwise 8080, or another if that is taken."),
    ] = None,
    celery: Annotated[
        bool, typer.Option("--celery", help="Run the tasks on Celery, with Redis and two workers.")
    ] = False,
) -> None:
    """Start PostgreSQL, the sandbox, the gateway and Airflow, and run each DAG once."""
    from fbsflow.stack import local, terminal

    raise typer.Exit(terminal.run(local.Options(once=once, empty=empty, port=port, celery=celery)))
