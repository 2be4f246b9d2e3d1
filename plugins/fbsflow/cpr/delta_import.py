"""The daily job: fetch delta files over SFTP and apply them, oldest first."""

import re
import tempfile
from contextlib import suppress
from datetime import date
from typing import TYPE_CHECKING

from fbsflow.cpr import delta, files, store
from fbsflow.cpr.settings import CprSettings
from fbsflow.errors import InputError, SetupError
from fbsflow.library import agencies, environment, locks, settings, staff_tasks
from fbsflow.library.database import Database
from fbsflow.library.runs import Outcome

if TYPE_CHECKING:
    from fbsflow.serviceplatform.sftp import Incoming, SftpSession


def groups(db: Database) -> list[list[str]]:
    """The enabled agencies, with those together that share a folder and a task number."""
    found: dict[object, list[str]] = {}
    for agency in agencies.every(db):
        if agency.cpr_enabled:
            key: object = agency.isil
            # An agency with wrong settings is a group of its own, and fails alone when its turn comes.
            with suppress(SetupError):
                key = _place(db, agency.isil)
            found.setdefault(key, []).append(agency.isil)
    return list(found.values())


def run(db: Database, sftp: "SftpSession", group: list[str]) -> Outcome:
    """A refused file holds back no other, but is raised as an InputError once they are applied."""
    environment.require_match(db)
    folder, task_number = _place(db, group[0])
    senders = {settings.load(db, agency, CprSettings).sender for agency in group} - {""}
    tally = files.Tally()
    refusals = []
    with locks.exclusive(db, f"cpr files {folder} {task_number}", wait=True):
        ours = re.compile(rf"D[0-9]{{6}}\.L{task_number}", re.IGNORECASE)
        present = [file for file in sftp.incoming(folder) if ours.fullmatch(file.name)]
        applied = store.column(db, "files.sources", agencies=group, days=0)
        new = [file for file in present if _source(file) not in applied]
        for file in sorted(new, key=lambda file: (_produced_on(sftp, file, folder), file.name)):
            name = file.name
            try:
                _require_sender(sftp, file, folder, senders)
                _apply(db, group, _fetch(sftp, file, folder), tally, _source(file))
            except InputError as error:
                refusals.append(f"{name} was refused, and is tried again on the next run. {error}")
                for agency in group:
                    text = f"CPR's file {refusals[-1]} If it stays so, ask Serviceplatformen for it again."
                    staff_tasks.open_task(db, agency, "cpr.refused_file", name, text)
            else:
                for agency in group:
                    staff_tasks.resolve(db, agency, "cpr.refused_file", name)
        _remove_expired(db, sftp, group, present, folder)
    outcome = tally.outcome()
    if refusals:
        raise InputError(" ".join(refusals + [outcome.summary] * bool(tally.counts["files"])))
    return outcome


def _place(db: Database, agency: str) -> tuple[str, str]:
    saved = settings.load(db, agency, CprSettings)
    if saved.task_number is None:
        raise SetupError(
            f"{agency} has no task number for delta files. Enter it in the setting cpr.task_number."
        )
    return saved.folder.rstrip("/"), saved.task_number


def _source(file: "Incoming") -> str:
    return f"{file.name} {file.size} {file.modified}"


def _produced_on(sftp: "SftpSession", file: "Incoming", folder: str) -> date:
    header = delta.header_of(sftp.beginning(file.name, 256, folder))
    return header.produced_on if header else date.max


def _require_sender(sftp: "SftpSession", file: "Incoming", folder: str, senders: set[str]) -> None:
    """Other users of the platform can send us files too, and a file can move a loaner or end a protection."""
    if senders and not file.has_metadata:
        raise InputError("Its metadata has not come, so its sender is unknown.")
    if senders and senders != {sender := sftp.sender_of(file.name, folder)}:
        raise InputError(f"It is from {str(sender)[:80]!r}, which is not the setting cpr.sender.")


def _fetch(sftp: "SftpSession", file: "Incoming", folder: str) -> delta.Delta:
    delta.require_within_limit(file.size)
    # A temporary file has no name, so nothing is left of it if this process is killed.
    with tempfile.TemporaryFile() as copy:
        sftp.download(file, copy, folder)
        return delta.read(copy)


def _apply(db: Database, group: list[str], found: delta.Delta, tally: files.Tally, source: str) -> None:
    # A miscounted file that someone has forced through is done with, like any other that is applied.
    if found.wrong_count and files.still_due(db, group, found):
        raise InputError(found.wrong_count)
    files.apply(db, group, found, tally, source=source)


def _remove_expired(
    db: Database, sftp: "SftpSession", group: list[str], present: list["Incoming"], folder: str
) -> None:
    """The files hold protected addresses, so they stay no longer than the strictest agency allows."""
    days = min(settings.load(db, agency, CprSettings).keep_files_days for agency in group)
    expired = store.column(db, "files.sources", agencies=group, days=days)
    for file in present:
        if _source(file) in expired:
            sftp.remove(file.name, folder)
