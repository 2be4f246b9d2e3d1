"""A made-up library that looks like a Danish one, as the CSV files that `fbsflow import` reads."""

from datetime import date
from pathlib import Path

from fbsflow.errors import InputError
from fbsflow.sandbox.demo.agency import Agency, write_agency
from fbsflow.sandbox.demo.calendar import Calendar
from fbsflow.sandbox.demo.circulation import Circulation
from fbsflow.sandbox.demo.collection import write_collection
from fbsflow.sandbox.demo.files import open_files
from fbsflow.sandbox.demo.people import CprNumbers, write_loaners
from fbsflow.sandbox.demo.places import MUNICIPALITIES

FEWEST_LOANERS = 10


def write_library(
    folder: Path,
    *,
    agencies: int = 3,
    loaners: int = 150,
    seed: int = 1,
    today: date | None = None,
    since: date | None = None,
) -> list[str]:
    """Write the files, and return the agencies' ISILs.

    Each agency has `loaners` loaners, and for each of them 5 materials and about 15 loans a year, as
    Copenhagen has. Loans run from `since`, by default 1 January three years ago, until the evening of
    `today`, or without it until this minute. With `today`, the same arguments give the same bytes.
    """
    if not 1 <= agencies <= len(MUNICIPALITIES):
        raise InputError(f"The demo library has from 1 to {len(MUNICIPALITIES)} agencies.")
    if loaners < FEWEST_LOANERS:
        raise InputError(f"A demo agency has at least {FEWEST_LOANERS} loaners.")
    calendar, numbers = Calendar(today, since), CprNumbers()
    written = [Agency(municipality, loaners, seed, calendar) for municipality in MUNICIPALITIES[:agencies]]
    with open_files(Path(folder)) as files:
        for place, agency in enumerate(written):
            write_agency(files, agency, by_branch=place % 3 == 1)
            shelves = write_collection(files, agency)
            Circulation(files, agency, write_loaners(files, agency, numbers), shelves).write()
    return [agency.isil for agency in written]
