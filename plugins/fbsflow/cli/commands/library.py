"""`fbsflow import`, `imports` and `export`"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from fbsflow.cli.options import AgencyFilter, JsonFlag, acting_user, isil, print_json

if TYPE_CHECKING:
    from fbsflow.library.importing import Watcher

app = typer.Typer()


@app.command("import")
def import_files(
    folder: Annotated[
        Path,
        typer.Argument(
            metavar="SOURCE", help="A folder, a ZIP or one file, with tables such as loaners.csv."
        ),
    ],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check and count, but change nothing.")] = False,
    repeated_hour: Annotated[
        Literal["refuse", "summer", "winter"],
        typer.Option(help="How to read 02:00 to 02:59 without an offset on the night that summer time ends."),
    ] = "refuse",
    mapping: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A TOML file that describes an export in another layout."),
    ] = None,
    agency: Annotated[
        str | None,
        typer.Option(metavar="ISIL", help="The agency of files without that column.", callback=isil),
    ] = None,
    set_aside: Annotated[
        bool,
        typer.Option("--set-aside", help="Leave out rows that contradict what was sent, and load the rest."),
    ] = False,
    complete: Annotated[
        bool, typer.Option("--complete", help="The export has every loaner, so absent ones count as deleted.")
    ] = False,
    force: Annotated[
        bool,
        typer.Option(
            "--force",
            help="Load it although it is old, changes many loaners, or switches an integration.",
        ),
    ] = False,
    problems: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write every problem and warning to this CSV file.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Load the library system's export: all of it, or none of it."""
    from fbsflow.library.importing import import_folder
    from fbsflow.library.opening import open_library

    with open_library() as db, _progress() as progress:
        report = import_folder(
            db,
            folder,
            dry_run=dry_run,
            repeated_hour=repeated_hour,
            progress=progress,
            agency=agency,
            mapping=mapping,
            set_aside=set_aside,
            complete=complete,
            force=force,
            problems=problems,
            by=acting_user(),
        )
    for warning in report.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    if as_json:
        return print_json(asdict(report))
    print(*report.as_table(), report.outcome.summary, sep="\n")


@app.command()
def imports(
    agency: AgencyFilter = None,
    limit: Annotated[int, typer.Option(min=1, max=100_000, metavar="N", help="How many to print.")] = 20,
    as_json: JsonFlag = False,
) -> None:
    """Print the latest imports, with the ids by which their claims can be recalled."""
    from fbsflow.library import agencies, importing
    from fbsflow.library.opening import open_library

    with open_library() as db:
        found = importing.history(db, agencies.named(db, agency), limit)
    if as_json:
        return print_json([each._asdict() for each in found])
    for each in found:
        print(f"{each.id:>5}  {each.at:%Y-%m-%d %H:%M}  {each.source}, by {each.imported_by}. {each.summary}")
    if not found:
        print("Nothing has been imported.")


@app.command()
def export(
    table: Annotated[
        str, typer.Argument(metavar="TABLE", help="A table or view, as loaners or balances_owed.")
    ],
    agency: AgencyFilter = None,
    as_json: JsonFlag = False,
) -> None:
    """Print a table or view as CSV. A table has the columns that `import` reads."""
    from fbsflow import words
    from fbsflow.library import audit
    from fbsflow.library.export import export_table
    from fbsflow.library.opening import open_library

    # UTF-8 whatever the terminal's locale, or a name that it cannot spell would stop the export.
    with (
        open_library() as db,
        open(sys.stdout.fileno(), "w", encoding="utf-8", newline="", closefd=False) as out,
    ):
        asked = (
            words.text("asked for {agency}", agency=agency)
            if agency
            else words.text("asked for all agencies")
        )
        audit.record(db, None, "library.export", table, asked, by=acting_user())
        export_table(db, table, out, agency=agency, as_json=as_json)


@contextmanager
def _progress() -> Iterator["Watcher"]:
    """Show progress as a bar on a terminal, and elsewhere as a line every few seconds."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress, TimeElapsedColumn

    from fbsflow.library.importing import now_and_then

    if not sys.stderr.isatty():
        yield now_and_then(lambda line: print(line, file=sys.stderr))
        return
    columns = *Progress.get_default_columns()[:-1], TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        # Rich stops the clock of a task that reaches its total, and here the next file follows.
        task = bar.add_task("Starting", total=1.001)
        yield lambda now: bar.update(
            task, description=escape(f"{now.step} {now.file[:40]:<24}"), completed=now.share
        )
