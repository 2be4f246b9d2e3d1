"""Applies one delta file, once, and notices the files that are missing before it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from datetime import date

from fbsflow.cpr import loaners, store
from fbsflow.cpr.delta import Delta, Header
from fbsflow.library import audit, staff_tasks
from fbsflow.library.database import Database
from fbsflow.library.runs import Outcome, counted


@dataclass
class Tally:
    counts: Counter[str] = field(default_factory=Counter)
    missing: set[date] = field(default_factory=set)

    def outcome(self) -> Outcome:
        counts = self.counts
        sentences = []
        if counts["files"]:
            sentences.append(f"{counted(counts['files'], 'file')} from CPR: {loaners.in_words(counts)}.")
        if counts["unknown"]:
            sentences.append(f"Left out {counted(counts['unknown'], 'person')} with no loaner.")
        if counts["repeated"]:
            sentences.append(f"Skipped {counted(counts['repeated'], 'file')} applied before.")
        sentences += [f"The file of {day} is missing." for day in sorted(self.missing)]
        numbers = {"files": 0, "updated": 0, **+counts, "missing": len(self.missing)}
        return Outcome(" ".join(sentences) or "No new file from CPR.", numbers)


def apply(
    db: Database,
    agencies: Sequence[str],
    delta: Delta,
    tally: Tally,
    *,
    source: str = "",
    by: str = audit.SYSTEM,
) -> None:
    header = delta.header
    with store.writing_loaners(db):
        due = still_due(db, agencies, delta)
        known_gaps = {agency: _gaps(db, agency, header) for agency in due}
        store.run(
            db, "files.record", agencies=list(agencies), digest=delta.digest, source=source, **asdict(header)
        )
        counts = loaners.update(db, due, delta.persons, header.produced_on) if due else Counter()
        for agency in due:
            subject = _subject(header.task_number, header.produced_on)
            audit.record(
                db, agency, "cpr.file", subject, f"applied {counted(len(delta.persons), 'person')}", by=by
            )
        missing = {day for agency in due for day in _mind_the_gaps(db, agency, header, known_gaps[agency])}
    tally.counts.update(counts, files=bool(due), repeated=not due)
    tally.missing = (tally.missing - {header.produced_on}) | missing


def still_due(db: Database, agencies: Sequence[str], delta: Delta) -> list[str]:
    """Those of the agencies that have not had this file."""
    before = store.column(db, "files.applied_to", digest=delta.digest)
    return [agency for agency in agencies if agency not in before]


def _gaps(db: Database, agency: str, header: Header) -> set[date]:
    return set(store.column(db, "files.gaps", agency=agency, task_number=header.task_number))


def _mind_the_gaps(db: Database, agency: str, header: Header, known: set[date]) -> set[date]:
    """The missing files that this one shows: the one before it, or a later one if it came late itself."""
    staff_tasks.resolve(db, agency, "cpr.missing_file", _subject(header.task_number, header.produced_on))
    shown = {day for day in _gaps(db, agency, header) if day == header.previous_on or day not in known}
    for day in shown:
        text = (
            f"CPR's file of {day} (task {header.task_number}) never came, so some loaners may be out of "
            "date. Ask Serviceplatformen for it again, or run cpr_subscription_reconcile with look_up_all."
        )
        staff_tasks.open_task(db, agency, "cpr.missing_file", _subject(header.task_number, day), text)
    return shown


def _subject(task_number: str, day: date) -> str:
    return f"{task_number}/{day}"
