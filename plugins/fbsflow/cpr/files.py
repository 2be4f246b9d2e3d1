"""Applies one delta file exactly once, and reports earlier files that are missing."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from datetime import date, timedelta
from typing import IO

from fbsflow import clock, words
from fbsflow.cpr import loaners, store
from fbsflow.cpr.delta import Delta, Header, read
from fbsflow.errors import InputError
from fbsflow.library import audit, staff_tasks
from fbsflow.library.database import Database
from fbsflow.library.runs import Outcome

_MAX_READINGS = 5


@dataclass
class Tally:
    """What the files of one run have changed, and the days whose file is missing."""

    counts: Counter[str] = field(default_factory=Counter)
    missing: set[date] = field(default_factory=set)

    def outcome(self) -> Outcome:
        counts = self.counts
        said = {
            "files": words.plural(
                "{n} file from CPR: {changes}.",
                "{n} files from CPR: {changes}.",
                counts["files"],
                changes=loaners.in_words(counts),
            ),
            "unknown": words.plural(
                "Left out {n} person with no loaner.",
                "Left out {n} persons with no loaner.",
                counts["unknown"],
            ),
            "errors": _error_records(counts["errors"]),
            "repeated": words.plural(
                "Skipped {n} file applied before.", "Skipped {n} files applied before.", counts["repeated"]
            ),
        }
        sentences = [sentence for name, sentence in said.items() if counts[name]]
        sentences += [words.text("The file of {day} is missing.", day=day) for day in sorted(self.missing)]
        numbers = {"files": 0, "updated": 0, **+counts, "missing": len(self.missing)}
        return Outcome(words.joined(*sentences) or words.text("No new file from CPR."), numbers)


def read_for_loaners(db: Database, file: IO[bytes]) -> Delta:
    """Read a delta file, and keep in memory only the people whom the database knows."""
    successors: set[str] = set()

    def keep(numbers: set[str]) -> set[str]:
        return {*store.column(db, "loaners.known", numbers=list(numbers)), *(numbers & successors)}

    for _ in range(_MAX_READINGS):
        delta = read(file, keep=keep)
        # A loaner's new number is not in the database yet, and its records may have come first.
        new = {each.replaced_by for each in delta.persons if each.replaced_by} - successors
        if not (new and delta.left_out):
            break
        successors |= new
    return delta


def apply(
    db: Database,
    agencies: Sequence[str],
    delta: Delta,
    tally: Tally,
    *,
    source: str = "",
    by: str = audit.SYSTEM,
) -> None:
    """Apply a file, in one transaction, to those of the agencies that have not had it."""
    header = delta.header
    _require_possible_date(header)
    with store.writing_loaners(db, *agencies):
        due = still_due(db, agencies, delta)
        known_gaps = {agency: _gaps(db, agency, header) for agency in due}
        store.run(
            db, "files.record", agencies=list(agencies), digest=delta.digest, source=source, **asdict(header)
        )
        counts: Counter[str] = Counter()
        if due:
            counts = loaners.update(db, due, delta.persons, header.produced_on)
            counts.update(unknown=delta.left_out, errors=delta.errors)
        applied = words.plural(
            "applied {n} person", "applied {n} persons", len(delta.persons) + delta.left_out
        )
        outcome = words.joined(applied, _error_records(delta.errors) if delta.errors else "", separator=". ")
        for agency in due:
            audit.record(
                db, agency, "cpr.file", _subject(header.task_number, header.produced_on), outcome, by=by
            )
            staff_tasks.resolve(db, agency, "cpr.no_files", agency)
        missing = {day for agency in due for day in _report_gaps(db, agency, header, known_gaps[agency])}
    tally.counts.update(counts, files=bool(due), repeated=not due)
    tally.missing = (tally.missing - {header.produced_on}) | missing


def _require_possible_date(header: Header) -> None:
    if header.produced_on > clock.today() + timedelta(days=1):
        raise InputError(
            words.text(
                "The file is dated {day}, which is after tomorrow. It would make every later file look old.",
                day=header.produced_on,
            )
        )


def _error_records(number: int) -> str:
    return words.plural("CPR added {n} error record (910).", "CPR added {n} error records (910).", number)


def still_due(db: Database, agencies: Sequence[str], delta: Delta) -> list[str]:
    """List those of the agencies that have not had this file."""
    before = store.column(db, "files.applied_to", digest=delta.digest)
    return [agency for agency in agencies if agency not in before]


def _gaps(db: Database, agency: str, header: Header) -> set[date]:
    """Return the days whose file a later file names, but which never came."""
    return set(store.column(db, "files.gaps", agency=agency, task_number=header.task_number))


def _report_gaps(db: Database, agency: str, header: Header, known: set[date]) -> set[date]:
    """Open a task for each newly missing file, and return their days. Close any task about this file."""
    staff_tasks.resolve(db, agency, "cpr.missing_file", _subject(header.task_number, header.produced_on))
    shown = {day for day in _gaps(db, agency, header) if day == header.previous_on or day not in known}
    for day in shown:
        text = words.text(
            "CPR's file of {day} (task {task}) never came, so some loaners may be out of "
            "date. Ask Serviceplatformen for it again, or run cpr_subscription_reconcile with look_up_all.",
            day=day,
            task=header.task_number,
        )
        staff_tasks.open_task(db, agency, "cpr.missing_file", _subject(header.task_number, day), text)
    return shown


def _subject(task_number: str, day: date) -> str:
    return f"{task_number}/{day}"
