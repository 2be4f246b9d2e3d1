"""The daily job, in three steps: `fetch` the delta files over SFTP, `apply` them, and `clear_server`.

A file holds protected addresses and is never stored, so `fetch` only notes that it is whole, and `apply`
downloads it again. An operator's stop does not apply here, since a protection must always arrive.
"""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date
from typing import IO, TYPE_CHECKING

from fbsflow import clock, words
from fbsflow.cpr import delta, files, rules, store
from fbsflow.cpr.settings import CprSettings
from fbsflow.errors import InputError, SetupError
from fbsflow.library import agencies, environment, locks, settings, staff_tasks
from fbsflow.library.database import Database
from fbsflow.library.runs import Outcome

if TYPE_CHECKING:
    from fbsflow.serviceplatform.sftp import Incoming, SftpSession

_SILENT_DAYS = 5
_NAMES_SHOWN = 5


def groups(db: Database) -> list[list[str]]:
    """Group the enabled agencies by the folder and the task number of their files."""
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
    """Fetch and apply new delta files, and clear the server. A refused file raises an InputError last."""
    with _opened(db, sftp, group) as folder:
        fetched = folder.fetch()
        applied = folder.apply()
        folder.clear()
        warnings = {name: count for name, count in fetched.counts.items() if count and name != "fetched"}
        return Outcome(words.joined(applied.summary, *folder.warnings), {**applied.counts, **warnings})


def fetch(db: Database, sftp: "SftpSession", group: list[str]) -> Outcome:
    """Download and check the new delta files, and record the good ones as ready for `apply`.

    Unknown files are reported, and so are five working days without a file. A refused file raises an
    InputError after the others are recorded.
    """
    with _opened(db, sftp, group) as folder:
        return folder.fetch()


def apply(db: Database, sftp: "SftpSession", group: list[str]) -> Outcome:
    """Apply the delta files that `fetch` has checked to the loaners, oldest first."""
    with _opened(db, sftp, group) as folder:
        return folder.apply()


def clear_server(db: Database, sftp: "SftpSession", group: list[str]) -> Outcome:
    """Remove the applied files that have stayed on the server for `keep_files_days`."""
    with _opened(db, sftp, group) as folder:
        return folder.clear()


@contextmanager
def _opened(db: Database, sftp: "SftpSession", group: list[str]) -> Iterator["_Folder"]:
    """Lock and list a group's folder. Afterwards, raise an InputError if a file was refused."""
    environment.require_match(db)
    path, task_number = _place(db, group[0])
    with locks.exclusive(db, f"cpr files {path} {task_number}", wait=True):
        folder = _Folder(db, sftp, group, path, task_number)
        yield folder
    if folder.refusals:
        applied = folder.tally.outcome().summary if folder.tally.counts["files"] else ""
        raise InputError(words.joined(*folder.refusals, applied, *folder.warnings))


class _Folder:
    """One IN folder on the SFTP server, and the steps for the agencies that share its task number."""

    def __init__(
        self, db: Database, sftp: "SftpSession", group: list[str], path: str, task_number: str
    ) -> None:
        self._db, self._sftp, self._group, self._path, self._task_number = db, sftp, group, path, task_number
        self._settings = [settings.load(db, agency, CprSettings) for agency in group]
        self._present = sftp.incoming(path)
        self.tally = files.Tally()
        self.refusals: list[str] = []
        self.warnings: list[str] = []

    def fetch(self) -> Outcome:
        db, group = self._db, self._group
        new, strange = self._sort()
        store.run(db, "files.forget_fetched", agencies=group, new=[_source(file) for file in new])
        fetched = self._fetched()
        for file in new:
            if _source(file) not in fetched:
                with self._refusing(file), self._downloaded(file) as copy:
                    day = self._checked(delta.read(copy, keep=lambda _: ())).header.produced_on
                    store.run(db, "files.note_fetched", agencies=group, source=_source(file), produced_on=day)
        ready = len(self._fetched())
        self._report_strange(strange)
        silent_days = 0 if ready else self._report_silence()
        said = words.plural("{n} file is ready to be applied.", "{n} files are ready to be applied.", ready)
        counts = {"fetched": ready, "strange": len(strange), "silent_days": silent_days}
        return Outcome(words.joined(said, *self.warnings), counts)

    def apply(self) -> Outcome:
        fetched = self._fetched()
        due = [file for file in self._not_applied() if _source(file) in fetched]
        for file in sorted(due, key=lambda file: (fetched[_source(file)], file.name)):
            with self._refusing(file), self._downloaded(file) as copy:
                found = self._checked(files.read_for_loaners(self._db, copy))
                files.apply(self._db, self._group, found, self.tally, source=_source(file))
        return self.tally.outcome()

    def clear(self) -> Outcome:
        # The files hold protected addresses, so they stay no longer than the strictest agency allows.
        days = min(saved.keep_files_days for saved in self._settings)
        expired = set(store.column(self._db, "files.sources", agencies=self._group, days=days))
        names = [file.name for file in self._present if _source(file) in expired]
        left = sum(not self._sftp.remove(name, self._path) for name in names)
        removed = len(names) - left
        said = words.plural(
            "{n} file removed from the server.", "{n} files removed from the server.", removed
        )
        if not left:
            return Outcome(said, {"removed": removed})
        warning = words.plural(
            "The server does not let us delete {n} applied file. Ask Serviceplatformen to remove it.",
            "The server does not let us delete {n} applied files. Ask Serviceplatformen to remove them.",
            left,
        )
        self.warnings.append(warning)
        return Outcome(words.joined(said, warning), {"removed": removed, "left": left})

    def _not_applied(self) -> list["Incoming"]:
        applied = set(store.column(self._db, "files.sources", agencies=self._group, days=0))
        return [file for file in self._present if _source(file) not in applied]

    def _fetched(self) -> dict[str, date]:
        return dict(store.run(self._db, "files.fetched", agencies=self._group).fetchall())

    def _sort(self) -> tuple[list["Incoming"], list["Incoming"]]:
        """Return two lists of unapplied files: those with our task number, and those of no known agency."""
        known = set()
        for agency in agencies.every(self._db):
            with suppress(SetupError):
                known.add(_place(self._db, agency.isil))
        ours, strange = [], []
        for file in self._not_applied():
            task_number = self._task_number_of(file)
            if task_number == self._task_number:
                ours.append(file)
            elif (self._path, task_number) not in known:
                strange.append(file)
        return ours, strange

    def _task_number_of(self, file: "Incoming") -> str | None:
        """Read the task number in the start record. A file that has none is judged by its name."""
        # A file that we may not read, or that is gone, must not hold back the others.
        with suppress(SetupError):
            if header := delta.header_of(self._sftp.beginning(file.name, 256, self._path)):
                return header.task_number
        named = re.fullmatch(r"D[0-9]{6}\.L([0-9]{6})", file.name, re.IGNORECASE)
        return named[1] if named else None

    @contextmanager
    def _refusing(self, file: "Incoming") -> Iterator[None]:
        """Turn an InputError about the file into a staff task, and close that task when the file passes."""
        name = _shown(file)
        try:
            yield
        except InputError as error:
            refusal = words.text(
                "{name} was refused, and is tried again on the next run. {cause}",
                name=name,
                cause=words.of_error(error),
            )
            self.refusals.append(refusal)
            advice = words.text(
                "If it stays so, remove it from the server and ask Serviceplatformen for it again."
            )
            self._tell_staff("cpr.refused_file", name, words.joined(refusal, advice))
        else:
            self._tell_staff("cpr.refused_file", name, None)

    @contextmanager
    def _downloaded(self, file: "Incoming") -> Iterator[IO[bytes]]:
        self._require_sender(file)
        delta.require_within_limit(file.size)
        # A temporary file has no name, so nothing is left of it if this process is killed.
        with tempfile.TemporaryFile() as copy:
            self._sftp.download(file, copy, self._path)
            yield copy

    def _require_sender(self, file: "Incoming") -> None:
        """Refuse a file from anyone but `cpr.sender`. Any user of the platform can send us a file."""
        senders = {saved.sender for saved in self._settings} - {""}
        if senders and not file.has_metadata:
            raise InputError(words.text("Its metadata has not come, so its sender is unknown."))
        if senders and senders != {sender := self._sftp.sender_of(file.name, self._path)}:
            named = repr(str(sender)[:80])
            raise InputError(
                words.text("It is from {sender}, which is not the setting cpr.sender.", sender=named)
            )

    def _checked(self, found: delta.Delta) -> delta.Delta:
        """Return the file, or raise an InputError if its date or its record count is wrong."""
        files._require_possible_date(found.header)
        # A miscounted file that someone has forced through counts as applied.
        if found.wrong_count and files.still_due(self._db, self._group, found):
            raise InputError(found.wrong_count)
        return found

    def _report_strange(self, strange: list["Incoming"]) -> None:
        """Open a staff task that names the unknown files, or close it if there are none."""
        text = None
        if strange:
            text = words.plural(
                "{n} file in IN is not a delta file of task {task}, and was not applied: {names}. "
                "If it is from CPR, check the setting cpr.task_number. If not, remove it from the server.",
                "{n} files in IN are not delta files of task {task}, and were not applied: {names}. "
                "If they are from CPR, check the setting cpr.task_number. "
                "If not, remove them from the server.",
                len(strange),
                task=self._task_number,
                names=", ".join(map(_shown, strange[:_NAMES_SHOWN])) + ", …" * (len(strange) > _NAMES_SHOWN),
            )
            self.warnings.append(text)
        self._tell_staff("cpr.strange_files", "IN", text)

    def _report_silence(self) -> int:
        """Open a staff task if no file has come for five working days. Return the days, or else 0."""
        today = clock.today()
        last = max(
            store.column(self._db, "files.last_came", agency=each, today=today)[0] for each in self._group
        )
        days = rules._working_days(last, today)
        if days < _SILENT_DAYS:
            return 0
        text = words.text(
            "No file has come from CPR for {n} working days, so new address protections may be missing. "
            "Check the settings cpr.folder and cpr.task_number, and ask Serviceplatformen.",
            n=days,
        )
        self.warnings.append(text)
        for agency in self._group:
            staff_tasks.open_task(self._db, agency, "cpr.no_files", agency, text)
        return days

    def _tell_staff(self, kind: str, subject: str, text: str | None) -> None:
        """Open a task in each agency, or close it if `text` is None."""
        for agency in self._group:
            if text:
                staff_tasks.open_task(self._db, agency, kind, subject, text)
            else:
                staff_tasks.resolve(self._db, agency, kind, subject)


def _place(db: Database, agency: str) -> tuple[str, str]:
    """Return the agency's SFTP folder and task number. Raise a SetupError if it has no task number."""
    saved = settings.load(db, agency, CprSettings)
    if saved.task_number is None:
        raise SetupError(
            words.text(
                "{agency} has no task number for delta files. Enter it in the setting cpr.task_number.",
                agency=agency,
            )
        )
    return saved.folder.rstrip("/"), saved.task_number


def _source(file: "Incoming") -> str:
    """Identify a file on the server by its name, size and time."""
    return f"{file.name} {file.size} {file.modified}"


def _shown(file: "Incoming") -> str:
    """Make a file's name safe for a task or a log. Its sender chose it, and it may hold a CPR number."""
    name = re.sub(r"(?<![0-9])[0-9]{6}[- ]?[0-9]{4}(?![0-9])", "******-****", file.name)
    return "".join(each if each.isprintable() else "?" for each in name)[:120]
