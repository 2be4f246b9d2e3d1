"""`fbsflow dst`"""

import sys
from pathlib import Path
from typing import Annotated
from uuid import UUID

import typer

from fbsflow.cli.options import AgencyFilter, AgencyOption, JsonFlag, acting_user, print_json

app = typer.Typer(
    name="dst", help="Statistics: the annual report and the monthly feed.", no_args_is_help=True
)

Out = Annotated[
    Path, typer.Option("--out", metavar="DIR", help="The folder to write in; it is created if it is missing.")
]
Language = Annotated[str, typer.Option(metavar="da|en", help="The summary's language.")]


@app.command()
def export(
    agency: AgencyOption,
    year: Annotated[int, typer.Option(help="The year to report.")],
    out: Out,
    month: Annotated[int | None, typer.Option(help="Write this month's feed instead, 1 to 12.")] = None,
    summary: Annotated[bool, typer.Option("--summary", help="Write the one-page summary too.")] = False,
    language: Language = "da",
) -> None:
    """Write the ZIP without sending it."""
    from fbsflow import clock
    from fbsflow.dst import actions, findings
    from fbsflow.dst.period import Period
    from fbsflow.library.opening import open_library

    period = Period(year, month)
    with open_library() as db:
        package = actions.preview(db, agency, period, by=acting_user(), recount=summary)
        pages = [actions.preview_summary(db, agency, period, package, language)] if summary else []
    _write(out, {package.name: package.archive, **{page.name: page.body for page in pages}})
    so_far = "" if period.end <= clock.now() else ", which has not ended"
    print(findings.outcome(f"The {findings.title(period)}{so_far}", package.figures).summary, file=sys.stderr)


@app.command()
def deliveries(agency: AgencyFilter = None, as_json: JsonFlag = False) -> None:
    """List the deliveries, newest first."""
    from fbsflow.dst import store
    from fbsflow.library import agencies
    from fbsflow.library.opening import open_library

    with open_library() as db:
        found = store.find(db, agencies.named(db, agency))
    if as_json:
        keys = ("id", "agency", "period", "name", "state", "checked", "sha256", "created_at", "finished_at")
        print_json([{key: getattr(each, key) for key in keys} for each in found])
        return
    for each in found:
        print(
            f"{each.id}  {each.created_at:%Y-%m-%d %H:%M}  {each.period!s:<7}  {each.state:<9}  {each.name}"
        )
    if not found:
        print("Nothing has been delivered.")


@app.command()
def download(
    delivery: Annotated[UUID, typer.Argument(help="Its id, from `fbsflow dst deliveries`.")],
    out: Out,
    language: Language = "da",
) -> None:
    """Write a delivery's ZIP, summary and receipt."""
    from fbsflow.dst import actions, store
    from fbsflow.library.opening import open_library

    parts: list[actions.Part] = ["summary", "archive"]
    with open_library() as db:
        if store.get(db, delivery).receipt:
            parts.append("receipt")
        files = [actions.download(db, delivery, part, by=acting_user(), language=language) for part in parts]
    _write(out, {file.name: file.body for file in files})


def _write(folder: Path, files: dict[str, bytes]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, body in files.items():
        (folder / name).write_bytes(body)
        print(folder / name)
