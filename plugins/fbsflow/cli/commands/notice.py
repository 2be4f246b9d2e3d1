"""`fbsflow notice`"""

import os
import sys
from datetime import datetime
from pathlib import Path
from typing import Annotated
from uuid import UUID

import typer

from fbsflow import clock
from fbsflow.cli.options import AgencyOption, JsonFlag, acting_user, isil, print_json
from fbsflow.errors import InputError
from fbsflow.notices.kinds import Format, Kind

app = typer.Typer(name="notice", help="Notices to loaners, and their templates.", no_args_is_help=True)
template = typer.Typer(name="template", help="An agency's own templates.", no_args_is_help=True)
app.add_typer(template)

LoanerOption = Annotated[str, typer.Option("--loaner", metavar="NUMBER", help="The loaner's number.")]
DayOption = Annotated[
    datetime | None,
    typer.Option("--on", formats=["%Y-%m-%d", "%d-%m-%Y"], metavar="DAY", help="As 2025-03-31; else today."),
]
NoticeArgument = Annotated[UUID, typer.Argument(help="Its id, from `list`.")]
NameArgument = Annotated[str, typer.Argument(help="The template's name, as due-soon.html.")]


@app.command()
def render(
    kind: Kind,
    agency: AgencyOption,
    loaner: LoanerOption,
    on: DayOption = None,
    form: Annotated[Format, typer.Option("--format", help="A slip is for an 80 mm printer.")] = Format.TEXT,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write here instead of printing.")] = None,
    drafts: Annotated[
        list[Path] | None, typer.Option("--template", metavar="FILE", help="Try this without saving it.")
    ] = None,
) -> None:
    """Preview a notice. A receipt shows the loaner's latest visit up to that day."""
    from fbsflow.library.opening import open_library
    from fbsflow.notices import actions

    if form is Format.PDF and not out and sys.stdout.isatty():
        raise InputError("A PDF cannot be shown here. Add --out FILE.")
    files = _read(drafts or [])
    with open_library() as db:
        day = on.date() if on else None
        shown = actions.preview(db, agency, kind, loaner, form, by=acting_user(), on=day, drafts=files)
    if out:
        out.write_bytes(shown.content)
    else:
        sys.stdout.buffer.write(shown.content)
    if shown.subject and sys.stderr.isatty():
        print(f"Subject: {shown.subject}", file=sys.stderr)
    if shown.remark:
        print(shown.remark, file=sys.stderr)


@app.command("list")
def list_notices(
    agency: AgencyOption,
    loaner: Annotated[str | None, typer.Option(metavar="NUMBER", help="Only this loaner's.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=1_000_000, help="How many to show.")] = 50,
    as_json: JsonFlag = False,
) -> None:
    """Print the latest notices, and what became of each."""
    from fbsflow.library.opening import open_library
    from fbsflow.notices import actions

    with open_library() as db:
        rows = actions.history(db, agency, loaner=loaner, limit=limit)
    if as_json:
        print_json([row._asdict() for row in rows])
        return
    for row in rows:
        how = row.outcome or ": ".join(filter(None, [row.channel, row.status]))
        what = f"{row.kind:<17}  {row.loaner:<10}  {row.state:<7}  {how}"
        print(f"{row.id}  {row.created_at:%Y-%m-%d %H:%M}  {what}")
    if not rows:
        print("There is no notice.")


@app.command("show")
def show_notice(
    notice: NoticeArgument,
    agency: AgencyOption,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a letter's PDF here.")] = None,
) -> None:
    """Print a notice as it left."""
    from fbsflow.library.opening import open_library
    from fbsflow.notices import actions

    with open_library() as db:
        copies = actions.copies(db, agency, notice, by=acting_user())
    for copy in copies:
        print(f"{copy.at:%Y-%m-%d %H:%M}  {copy.channel}  {copy.status or copy.state}")
        if not (shown := copy.shown):
            print("The copy was removed, as it held an address.")
        elif not shown.pdf:
            print(f"To: {shown.to}\nSubject: {shown.subject}\n\n{shown.as_text()}")
        elif out:
            out.touch(mode=0o600)
            out.write_bytes(shown.pdf)
            print(f"To: {shown.to}\nWrote the letter to {out}.")
        else:
            print(f"To: {shown.to}\n\n{shown.as_text()}")
    if not copies:
        print("No copy of that notice is kept.")


@app.command()
def resend(notice: NoticeArgument, agency: AgencyOption) -> None:
    """Send a notice again, to the loaner's present address."""
    from fbsflow.library.opening import open_library
    from fbsflow.notices import actions

    with open_library() as db:
        made = actions.resend(db, agency, notice, by=acting_user())
    print(f"Notice {made} leaves with the next run of loaner_receipts.")


@app.command()
def statement(agency: AgencyOption, loaner: LoanerOption) -> None:
    """Send one loaner a balance statement."""
    from fbsflow.library.opening import open_library
    from fbsflow.notices import actions

    with open_library() as db:
        made = actions.request_statement(db, agency, loaner, by=acting_user())
    print(f"Notice {made} leaves with the next run of loaner_receipts.")


@app.command()
def letters(
    agency: AgencyOption,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Without it, the days are listed.")] = None,
    on: DayOption = None,
    new: Annotated[bool, typer.Option("--new", help="Leave out those that were fetched before.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Write a day's letters as one PDF for printing."""
    from fbsflow.library.opening import open_library
    from fbsflow.library.runs import counted
    from fbsflow.notices import actions

    # Checked first, as letters count as sent once they have been fetched.
    if out and (out.is_dir() or not os.access(out if out.exists() else out.parent, os.W_OK)):
        raise InputError(f"Cannot write the file {out}.")
    with open_library() as db:
        if not out:
            days = actions.letter_days(db, agency)
            if as_json:
                print_json([row._asdict() for row in days])
                return
            lines = [
                f"{row.day}  {counted(row.letters, 'letter')}, {row.new:,} not yet fetched" for row in days
            ]
            print("\n".join(lines) or "There is no letter.")
            return
        day = on.date() if on else clock.today()
        pile = actions.fetch_letters(db, agency, day, by=acting_user(), only_new=new)
    out.touch(mode=0o600)
    out.write_bytes(pile.pdf)
    left_out = f" {pile.left_out:,} left out; `fbsflow notice list` says why." if pile.left_out else ""
    print(f"Wrote {counted(pile.letters, 'letter')} to {out}.{left_out}")


@template.command("set")
def set_templates(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Named as due-soon.en.html.")],
    agency: AgencyOption,
    name: Annotated[str | None, typer.Option(help="Save the one file under this name instead.")] = None,
) -> None:
    """Try templates on a made-up loaner, and save them as the agency's own."""
    from fbsflow.library.opening import open_library
    from fbsflow.notices import actions

    if name and len(files) > 1:
        raise InputError("--name goes with one file only.")
    contents = {name or each: content for each, content in _read(files).items()}
    with open_library() as db:
        waiting = actions.set_templates(db, agency, contents, by=acting_user())
    print(f"Saved {', '.join(contents)} for {agency}.{_retried(waiting)}")
    _warn_of_lacking_paths(contents)


@template.command("list")
def list_templates(agency: AgencyOption, as_json: JsonFlag = False) -> None:
    """Print the names of the agency's own templates and of the shipped ones."""
    from fbsflow.library.opening import open_library
    from fbsflow.notices import actions, rendering

    with open_library() as db:
        own = actions.templates(db, agency)
    origins = dict.fromkeys(rendering.shipped(), "shipped")
    origins |= {row.name: f"own, saved {row.saved_at:%Y-%m-%d %H:%M} by {row.saved_by}" for row in own}
    if as_json:
        print_json([{"name": name, "origin": origin} for name, origin in sorted(origins.items())])
        return
    for name, origin in sorted(origins.items()):
        print(f"{name:<32}  {origin}")


@template.command()
def show(
    name: NameArgument,
    agency: Annotated[
        str | None, typer.Option(metavar="ISIL", callback=isil, help="Its own, if it has one.")
    ] = None,
) -> None:
    """Print a template, to start your own from."""
    from fbsflow.library.opening import open_library
    from fbsflow.notices import overrides, rendering

    sources = rendering.shipped()
    if agency:
        with open_library() as db:
            sources = sources | overrides.sources(db, agency)
    if name not in sources:
        raise InputError(f"There is no template {name!r}. There are: {', '.join(sorted(sources))}.")
    sys.stdout.buffer.write(sources[name].encode())


@template.command()
def remove(name: NameArgument, agency: AgencyOption) -> None:
    """Go back to the shipped template."""
    from fbsflow.library.opening import open_library
    from fbsflow.notices import actions

    with open_library() as db:
        waiting = actions.remove_template(db, agency, name, by=acting_user())
    print(f"Removed {name} from {agency}.{_retried(waiting)}")


def _read(files: list[Path]) -> dict[str, bytes]:
    from fbsflow.notices.overrides import MOST_BYTES

    contents = {}
    for file in files:
        if file.name in contents:
            raise InputError(f"Two of the files are called {file.name}.")
        with file.open("rb") as stream:
            contents[file.name] = stream.read(MOST_BYTES + 1)
    return contents


def _warn_of_lacking_paths(files: dict[str, bytes]) -> None:
    from fbsflow.notices import actions

    for name, paths in actions.lacking_paths(files).items():
        print(f"{name} asks for paths that fbsflow does not have. They are always empty:")
        print("\n".join(f"  {path}" for path in paths))


def _retried(count: int) -> str:
    return f" Notices that a template had stopped, {count:,} in all, wait to be sent again." if count else ""
