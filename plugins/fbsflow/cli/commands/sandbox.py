"""`fbsflow sandbox`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fbsflow.cli import sandbox_debtor
from fbsflow.cli.options import AgencyFilter, AgencyOption, JsonFlag, isil, print_json
from fbsflow.errors import InputError

if TYPE_CHECKING:
    from fbsflow.sandbox.platform import Sandbox

app = typer.Typer(name="sandbox", help="The local Serviceplatformen.", no_args_is_help=True)
app.add_typer(sandbox_debtor.app)


def _sandbox() -> "Sandbox":
    from fbsflow.sandbox.platform import Sandbox

    return Sandbox.at_home()


@app.command()
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    ports: Annotated[
        tuple[int, int, int] | None,
        typer.Option(metavar="SOAP SFTP SMTP", help="Otherwise those of last time, or free ones."),
    ] = None,
    gateway: Annotated[str | None, typer.Option(metavar="URL", help="Where to push to.")] = None,
) -> None:
    """Run the sandbox alone. `fbsflow up` does this for you."""
    import logging
    import signal

    from fbsflow.sandbox.platform import Ports, Sandbox

    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    sandbox = Sandbox.at_home(Ports(*ports) if ports else None, host)
    if gateway:
        sandbox.push_to(gateway)
    with sandbox.serving():
        at = sandbox.ports
        print(
            f"The sandbox is at {host}: SOAP on {at.soap}, SFTP on {at.sftp}, SMTP on {at.smtp}.", flush=True
        )
        while True:
            signal.pause()


@app.command()
def enrol(agency: Annotated[str, typer.Argument(metavar="ISIL", callback=isil)]) -> None:
    """Give an agency its agreements with the sandbox, and fill in the settings that it lacks."""
    from fbsflow.library.opening import open_library
    from fbsflow.stack import enrolment

    with open_library() as db:
        enrolment.enrol(db, _sandbox(), agency)
    print(f"{agency} is connected to the sandbox. See `fbsflow settings show --agency {agency}`.")


@app.command()
def connect(
    host: Annotated[str, typer.Option(help="The sandbox's name, as the workers know it.")] = "127.0.0.1",
    empty: Annotated[bool, typer.Option("--empty", help="Do not load the demo library.")] = False,
) -> None:
    """Enrol every agency, and print the connections for `airflow connections import`."""
    import json

    from fbsflow.library.opening import open_library
    from fbsflow.stack import wiring
    from fbsflow.stack.demo import prepare

    sandbox = _sandbox()
    with open_library() as db:
        prepare(db, sandbox, empty=empty, say=lambda text: typer.echo(text, err=True))
    print(json.dumps(wiring.connections(sandbox, host), indent=2))


@app.command()
def demo(
    folder: Annotated[Path, typer.Argument(file_okay=False, help="Where to write the CSV files.")],
    agencies: Annotated[int, typer.Option(min=1, max=98, help="How many agencies.")] = 3,
    loaners: Annotated[int, typer.Option(min=10, help="Per agency; all else follows from it.")] = 150,
    seed: Annotated[int, typer.Option(help="The same seed gives the same library on the same day.")] = 1,
) -> None:
    """Write a made-up library as files that `fbsflow import` reads."""
    from fbsflow.library.runs import counted
    from fbsflow.sandbox.demo import write_library

    folder.mkdir(parents=True, exist_ok=True)
    isils = write_library(folder, agencies=agencies, loaners=loaners, seed=seed)
    print(f"Wrote {counted(len(isils), 'agency', 'agencies')} to {folder}.")


@app.command()
def fail(
    target: Annotated[
        str, typer.Argument(help="A SOAP service's name, or another of the sandbox's targets.")
    ],
    kind: Annotated[str, typer.Argument(help="How to fail. A wrong value lists the right ones.")],
    times: Annotated[int, typer.Option(min=1, help="For how many calls.")] = 1,
    agency: AgencyFilter = None,
) -> None:
    """Tell the sandbox to fail, to see what fbsflow does about it."""
    from fbsflow.library.runs import counted

    sandbox = _sandbox()
    known = sandbox.trouble_kinds()
    if kind not in known.get(target, {}):
        choices = "".join(
            f"\n  {name} {each}: {meaning}"
            for name, kinds in known.items()
            for each, meaning in kinds.items()
            if name == target or target not in known
        )
        raise InputError(f"The sandbox has no failure {target} {kind}. It has:{choices}")
    sandbox.troubles.plan(target, kind, times=times, agency=agency)
    print(f"For the next {counted(times, 'call')}, {target} will {known[target][kind]}.")


@app.command("change-person")
def change_person(
    agency: AgencyOption,
    loaner: Annotated[str, typer.Option(metavar="NUMBER", help="The loaner's number.")],
    name: Annotated[str | None, typer.Option(help="A new name.")] = None,
    street: Annotated[str | None, typer.Option(help="A new street line.")] = None,
    dead: Annotated[bool | None, typer.Option("--dead/--alive", help="Record or annul a death.")] = None,
    protected: Annotated[
        bool | None, typer.Option("--protected/--unprotected", help="Name and address protection.")
    ] = None,
) -> None:
    """Change a loaner in the sandbox's CPR register, and have it write a delta file."""
    from fbsflow import clock
    from fbsflow.cpr import lookups
    from fbsflow.library.opening import open_library
    from fbsflow.sandbox.parts.cpr import Cpr

    changes: dict[str, object] = {key: text for key, text in (("name", name), ("street", street)) if text}
    if dead is not None:
        changes["status"] = 90 if dead else 1
    if protected is not None:
        changes |= {"protected_from": str(clock.today()) if protected else "", "protected_until": ""}
    if not changes:
        raise InputError("Say what to change: --name, --street, --dead or --protected.")
    if not all(text.isprintable() for text in (name, street) if text):
        raise InputError("A name or street is one line of text.")
    with open_library() as db:
        cpr = lookups.loaner_to_look_up(db, agency, loaner).cpr
    register = _sandbox().part(Cpr)
    register.change(cpr, **changes)
    print(f"CPR has written {register.write_delta(agency).name}. Trigger cpr_delta_import to fetch it.")


@app.command()
def mend() -> None:
    """Cancel the planned failures that have not happened yet."""
    _sandbox().troubles.clear()
    print("The sandbox has no failure planned.")


@app.command()
def mail(
    number: Annotated[int | None, typer.Argument(min=1, help="Print this mail instead of the list.")] = None,
    html: Annotated[bool, typer.Option("--html", help="Its HTML part, not its text.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """List the latest mails in the sandbox's mailbox, or print one."""
    from fbsflow.sandbox.parts.mailbox import Mailbox

    mailbox = _sandbox().part(Mailbox)
    if as_json and (number or 0) <= mailbox.count():
        mails = {
            each: mailbox.mail(each) for each in ([number] if number else range(1, mailbox.count() + 1)[-50:])
        }
        print_json(
            [
                {
                    "number": each,
                    "to": found["To"].addresses[0].addr_spec,
                    "subject": found["Subject"],
                    "body": (found.get_body(["html" if html else "plain"]) or found).get_content(),
                }
                for each, found in mails.items()
            ]
        )
    elif number is None:
        for each in range(1, mailbox.count() + 1)[-50:]:
            found = mailbox.mail(each)
            print(f"{each:>6}  {found['To'].addresses[0].addr_spec:<40}  {found['Subject']}")
        print(f"The mailbox holds {mailbox.count():,} in all.")
    elif number > mailbox.count():
        raise InputError(f"There is no mail {number}; the mailbox holds {mailbox.count():,}.")
    else:
        found = mailbox.mail(number)
        print((found.get_body(["html" if html else "plain"]) or found).get_content())


@app.command()
def post(as_json: JsonFlag = False) -> None:
    """List the latest items that the sandbox has delivered by Digital Post, NemSMS and remote print."""
    from fbsflow.errors import mask
    from fbsflow.sandbox.parts.post import PostOffice

    items = _sandbox().part(PostOffice).delivered()
    if as_json:
        named = ("id", "agency", "channel", "subject")
        print_json([{key: each[key] for key in named} | {"to": mask(each["recipient"])} for each in items])
        return
    for each in items[-50:]:
        print(f"{each['id']}  {each['channel']:<12}  {mask(each['recipient'])}  {each['subject']}".rstrip())
    print(f"The sandbox has delivered {len(items):,} in all.")
