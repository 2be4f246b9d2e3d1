"""Gathers the commands, and turns any failure into one message and a non-zero exit."""

import io
import os
import signal
import sys
import traceback
from importlib.metadata import version
from typing import Annotated

import typer

from fbsflow.cli import commands
from fbsflow.cli._help import Root
from fbsflow.discovery import modules_of
from fbsflow.errors import FbsflowError, describe


def _print_version(asked: bool) -> None:
    if asked:
        print(version("fbsflow"))
        raise typer.Exit


def build() -> typer.Typer:
    app = typer.Typer(cls=Root, no_args_is_help=True, pretty_exceptions_enable=False)

    @app.callback()
    def root(
        _: Annotated[
            bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
        ] = False,
    ) -> None:
        """Connects Danish public libraries with Serviceplatformen."""

    for module in modules_of(commands):
        app.add_typer(module.app)
    return app


def main() -> None:
    # So that `with` blocks end, and a database that this command started is stopped.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: sys.exit(128 + received))
    # What we print is JSON, CSV and Danish names, whatever locale cron or a container has.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        build()()
    except Exception as error:
        if os.environ.get("FBSFLOW_DEBUG"):
            traceback.print_exc()
        unexpected = not isinstance(error, FbsflowError | OSError)
        hint = " Set FBSFLOW_DEBUG=1 to see where." if unexpected else ""
        sys.exit(f"fbsflow: {describe(error)}{hint}")
