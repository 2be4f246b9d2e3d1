"""The ten annual reports beside the usual way with pandas. Give a number of loaners for a trial run."""

import io
import sys
import zipfile
from datetime import date
from functools import partial

from benchmarks import dst_the_usual_way, harness
from benchmarks.harness import Figure, Sized
from fbsflow.dst import building
from fbsflow.dst.period import Period
from fbsflow.library.database import connect

YEAR = 2025
METHOD = """
One agency with a year of loans, grouped by branch. Each way runs in its own process and must give the same
bytes. Ours includes the checks and the ZIP, and is the median of three runs. The pandas way reads the tables
with read_sql, merges and groups; its lean form reads only the columns that it needs.
"""


def _ours(url: str, agency: str) -> dict[str, bytes]:
    with connect(url) as db:
        package = building.build(db, agency, Period(YEAR), recount=False)
    with zipfile.ZipFile(io.BytesIO(package.archive)) as zipped:
        return {name.split("_")[2]: zipped.read(name) for name in zipped.namelist()}


def _usual(url: str, agency: str, lean: bool = False) -> dict[str, bytes]:
    with connect(url) as db:
        return dst_the_usual_way.ten_reports(db, agency, YEAR, by_branch=True, lean=lean)


def measure(size: str, loaners: int) -> Sized:
    with harness.scratch_database() as url:
        with connect(url) as db:
            [agency] = harness.load_demo(db, harness.demo_files(loaners, today=date(YEAR, 12, 31)))
            db.execute("UPDATE library.agencies SET dst_grouping = 'branch'")
        before, usual, between, lean, after = (
            harness.in_child(work, url, agency)
            for work in (_ours, _usual, _ours, partial(_usual, lean=True), _ours)
        )
    ours = sorted((before, between, after), key=lambda each: each.seconds)[1]
    if not ours.result == usual.result == lean.result:
        sys.exit("The reports differ, so their times cannot be compared.")
    is_whole = loaners >= harness.COPENHAGEN
    against = f"{size}: speed against pandas"
    figures = [Figure(against, usual.seconds / ours.seconds, "times", at_least=12 if is_whole else 5)]
    if is_whole:
        figures += [
            Figure(f"{against}' lean form", lean.seconds / ours.seconds, "times", at_least=8),
            Figure(f"{size}: time", ours.seconds, "s"),
            Figure(f"{size}: memory", ours.megabytes, "MB", at_most=300),
        ]
    return Sized(ours.seconds, figures)


if __name__ == "__main__":
    harness.at_two_sizes("dst", "The ten annual reports", METHOD, measure)
