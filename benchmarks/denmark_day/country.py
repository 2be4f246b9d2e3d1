"""Makes up the country's libraries, and loads them as if fbsflow had served them for a while."""

import shutil
from collections.abc import Callable, Iterable
from datetime import date, timedelta
from functools import partial
from pathlib import Path

from benchmarks.library_import import write_changed
from fbsflow import clock
from fbsflow.library import settings
from fbsflow.library.database import Database
from fbsflow.library.importing import import_folder
from fbsflow.library.opening import open_library
from fbsflow.library.safeguards import SafeguardSettings
from fbsflow.sandbox.demo import FEWEST_LOANERS
from fbsflow.sandbox.demo.agency import Agency, write_agency
from fbsflow.sandbox.demo.calendar import Calendar
from fbsflow.sandbox.demo.circulation import LOANS_PER_LOANER_AND_YEAR, Circulation
from fbsflow.sandbox.demo.collection import write_collection
from fbsflow.sandbox.demo.files import open_files
from fbsflow.sandbox.demo.people import CprNumbers, write_loaners
from fbsflow.sandbox.demo.places import MUNICIPALITIES
from fbsflow.sandbox.parts.cpr import Cpr
from fbsflow.sandbox.platform import Sandbox
from fbsflow.stack.enrolment import enrol

LOANERS, LOANS = 2_000_000, 25_000_000
_FEWEST_AGENCIES = 3
_LARGEST_FIRST = sorted(MUNICIPALITIES, key=lambda each: each.name not in ("København", "Aarhus"))
_DUE_ON, _RETURNED_AT = 7, 8

# The safeguards are on. With no usual day to compare with, their limits would hold the whole first day.
_SAFEGUARDS = {
    "enforce": True,
    "balance_age_days": 800,
    "claims_a_day": 10**7,
    "claims_amount_a_day": 10**9,
    "notices_a_run": 10**7,
}
# Calls for everyone would take a night of their own. One loaner in 500 is left for the reconcile.
_KNOWN_TO_CPR = """
WITH known AS (
    UPDATE library.loaners SET cpr_looked_up_on = current_date - 1
    WHERE agency = %(agency)s AND number !~ '[05]03$'
      AND number IN (SELECT loaner FROM fbsflow.cpr_followed_loaners WHERE agency = %(agency)s)
    RETURNING agency, cpr
), subscribed AS (
    INSERT INTO fbsflow.cpr_subscriptions (agency, cpr, subscribed, lookup_owed)
    SELECT agency, cpr, true, false FROM known ON CONFLICT DO NOTHING
)
SELECT cpr FROM known
"""


def sizes(scale: float, agencies: int | None = None) -> list[int]:
    """Return each agency's number of loaners. At full size the largest has a ninth of all, as Copenhagen."""
    count = agencies or max(_FEWEST_AGENCIES, round(len(MUNICIPALITIES) * scale))
    weights = [rank**-0.75 for rank in range(1, count + 1)]
    return [max(FEWEST_LOANERS, round(LOANERS * scale * each / sum(weights))) for each in weights]


def write_exports(folder: Path, loaners: list[int]) -> None:
    """Write tonight's export of each agency into a folder named by its ISIL.

    Only a year that has ended can be reported, so the loans are last year's.
    """
    shutil.rmtree(folder, ignore_errors=True)
    last = date(clock.today().year - 1, 12, 31)
    days = round(365 * LOANS / LOANERS / LOANS_PER_LOANER_AND_YEAR)
    calendar, numbers = Calendar(last, last - timedelta(days=days)), CprNumbers()
    for place, size in enumerate(loaners):
        agency = Agency(_LARGEST_FIRST[place], size, 1, calendar)
        with open_files(folder / agency.isil) as files:
            files["loans"] = _falling_due_this_month(files["loans"])
            write_agency(files, agency, by_branch=place % 3 == 1)
            shelves = write_collection(files, agency)
            Circulation(files, agency, write_loaners(files, agency, numbers), shelves).write()


def _falling_due_this_month(write: Callable[[Iterable[object]], object]) -> Callable[..., object]:
    """Wrap the writer of loans, so that those still out fall due in the next 30 days."""
    today = clock.today()

    def write_loan(loan: Iterable[object]) -> object:
        row = list(loan)
        if not row[_RETURNED_AT]:
            row[_DUE_ON] = today + timedelta(days=date.fromisoformat(str(row[_DUE_ON])).toordinal() % 30)
        return write(row)

    return write_loan


def load(export: Path) -> None:
    """Import yesterday's export of an agency, which differs from tonight's in one row in a hundred."""
    scratch = export.parent.with_name(f"yesterday-{export.name}")
    shutil.rmtree(scratch, ignore_errors=True)
    write_changed(export, scratch)
    with open_library() as db:
        limits = partial(settings.save, db, export.name, SafeguardSettings, _SAFEGUARDS, by="benchmark")
        import_folder(db, scratch, review=lambda _: limits())
    shutil.rmtree(scratch)


def connect_to_sandbox(db: Database, sandbox: Sandbox, agency: str) -> None:
    """Make the agency's agreements and settings, and subscribe to nearly all of its loaners."""
    enrol(db, sandbox, agency)
    with db.transaction(), sandbox.state.transaction():
        db.execute("SET LOCAL fbsflow.cpr_writing = 'on'")
        for (cpr,) in db.execute(_KNOWN_TO_CPR, {"agency": agency}):
            sandbox.part(Cpr).subscribe(agency, cpr)
