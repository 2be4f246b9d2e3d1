"""`fbsflow database`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fbsflow import config
from fbsflow.cli.options import acting_user
from fbsflow.errors import InputError, SetupError

if TYPE_CHECKING:
    from fbsflow.library.database import Database

_HELD = (
    "Nothing is sent yet. Bring the library's data up to date, and repeat each stop, recall, erasure and "
    "decision on a hold that was made after the backup. Then run `fbsflow database resume`."
)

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


@app.command()
def backup(
    file: Annotated[Path, typer.Argument(help="A new file. It will hold CPR numbers.")],
    encrypt_to: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY", help="Encrypt it with age to this public key, or file of keys. May be repeated."
        ),
    ] = None,
) -> None:
    """Write a consistent copy of the database to one file. Nothing needs to be stopped."""
    from fbsflow.library.database import connect
    from fbsflow.library.opening import library_url
    from fbsflow.operations.backup import back_up

    # Not migrated first: this may be the backup that is taken before an upgrade.
    with library_url(migrated=False) as found, connect(found) as db:
        back_up(db, file, by=acting_user(), encrypt_to=encrypt_to or ())
    state = (
        "It is encrypted, and cannot be restored without the private key."
        if encrypt_to
        else "It holds personal data and is not encrypted. See --encrypt-to."
    )
    print(f"Wrote {file} ({file.stat().st_size / 1e6:,.1f} MB). {state}")


@app.command()
def restore(
    file: Annotated[Path, typer.Argument(help="A file from `fbsflow database backup`.")],
    replace: Annotated[
        bool, typer.Option("--replace", help="Throw away what the database holds now.")
    ] = False,
    identity: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The private key of an encrypted backup.")
    ] = None,
) -> None:
    """Put a backup into the database. Nothing is sent until `fbsflow database resume`."""
    from fbsflow.library import environment
    from fbsflow.library.database import connect
    from fbsflow.library.opening import library_url
    from fbsflow.operations import backup

    with library_url(migrated=False) as found, connect(found) as db:
        backup.restore(db, file, replace=replace, by=acting_user(), identity=identity)
        theirs = environment.stored(db)
        print(f"Restored the {theirs} database as it was on {environment.restored_to(db):%Y-%m-%d at %H:%M}.")
    if theirs == config.environment():
        print(_HELD)
    else:
        print(f"FBSFLOW_ENVIRONMENT is {config.environment()}, so this copy sends nothing.")


@app.command()
def hold() -> None:
    """Treat the database as restored. Run it after any other kind of restore, before Airflow starts."""
    from fbsflow.library.opening import open_library
    from fbsflow.operations import resuming

    with open_library() as db:
        resuming.hold(db, by=acting_user())
    print(_HELD)


@app.command()
def resume(
    without_cpr: Annotated[
        bool,
        typer.Option(
            "--without-cpr", help="Do not fetch CPR's files first. Newer protections may be missed."
        ),
    ] = False,
) -> None:
    """Catch up with CPR, and let a restored database send again."""
    from fbsflow.library import holds, stops
    from fbsflow.library.opening import open_library
    from fbsflow.library.runs import counted
    from fbsflow.operations import resuming

    with open_library() as db:
        doubtful = resuming.resume(
            db, lambda: None if without_cpr else _apply_cpr_files(db), by=acting_user()
        )
        waiting, stopped = holds.waiting(db), stops.every(db)
    print("The database sends again.")
    if waiting:
        print(f"{counted(len(waiting), 'hold waits', 'holds wait')} for a person: `fbsflow holds list`.")
    if stopped:
        print(f"{counted(len(stopped), 'stop is', 'stops are')} still in force: `fbsflow stopped`.")
    if doubtful:
        print(f"{counted(doubtful, 'bill')} must be looked up in the debtor system: `fbsflow tasks list`.")


def _apply_cpr_files(db: "Database") -> None:
    """Apply the waiting CPR files, so that no letter goes to an address protected since the backup."""
    from fbsflow.cli.connections import local_airflow
    from fbsflow.cpr import delta_import, protection

    protection.follow_calendar(db)
    failures = []
    if groups := delta_import.groups(db):
        with local_airflow():
            from fbsflow.provider.sftp import ServiceplatformenSftpHook

            with ServiceplatformenSftpHook().session() as sftp:
                for group in groups:
                    try:
                        print(f"{', '.join(group)}: {delta_import.run(db, sftp, group).summary}")
                    except (InputError, SetupError) as error:
                        failures.append(f"{', '.join(group)}: {error}")
    if failures:
        raise InputError(f"{' '.join(failures)} The database is still held: fix it, or give --without-cpr.")
