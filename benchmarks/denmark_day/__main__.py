"""Load the country, live through the day, and record the figures. Run it again to resume it."""

import argparse
import json
import math
import os
import shutil
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from functools import partial
from pathlib import Path

from benchmarks import harness
from benchmarks.denmark_day import country
from benchmarks.denmark_day.day import ALL_DAY, PARTS, Day
from benchmarks.denmark_day.steady import Readings, Steady, unpaid
from benchmarks.harness import Figure
from fbsflow.library.database import Database, connect, value
from fbsflow.library.opening import embedded, open_library
from fbsflow.sandbox.platform import Sandbox
from fbsflow.stack import local

METHOD = """
{agencies} agencies of uneven size, {loaners:,} loaners and {loans:,} loans, on the real scheduler, with 50 ms
of latency in the sandbox. The DAGs run two at a time: the reconcile and each agency's whole export (four runs
at once); CPR files and annual reports; reminders and statements. Meanwhile a fee is written and paid each
second, and a console page is fetched every other second. One machine runs everything.
"""
_GIGABYTES, _GIGABYTES_AT_ANY_SIZE = 30, 3
_LOADS_AT_A_TIME = 2


class Progress:
    """The seconds that each finished step took, and the readings. It is saved after each step."""

    def __init__(self, file: Path) -> None:
        saved = json.loads(file.read_text()) if file.exists() else {}
        self._file, self._saving = file, threading.Lock()
        self.seconds: dict[str, float] = saved.get("seconds", {})
        self.readings = Readings(**saved.get("readings", {}))

    def step(self, name: str, work: Callable[[], object]) -> None:
        """Do a step, unless an earlier run has finished it."""
        if name not in self.seconds:
            print(f"{time.strftime('%H:%M:%S')} {name}\n", end="", flush=True)  # One write: threads share it.
            seconds = harness.timed(work).seconds
            with self._saving:
                self.seconds[name] = seconds
                draft = self._file.with_suffix(".draft")
                draft.write_text(json.dumps({"seconds": self.seconds, "readings": asdict(self.readings)}))
                draft.replace(self._file)


def _load(folder: Path, sizes: list[int], progress: Progress) -> list[Path]:
    """Write and load each agency's export, and return the exports' folders, the largest first."""
    write = partial(harness.in_child, country.write_exports, folder / "exports", sizes)
    progress.step("Making up the exports", write)
    exports = sorted((folder / "exports").iterdir(), key=lambda each: -(each / "loaners.csv").stat().st_size)
    sandbox = Sandbox.at_home()

    def load(export: Path) -> None:
        progress.step(f"Loading {export.name}", partial(harness.in_child, country.load, export))

    with open_library() as db, ThreadPoolExecutor(_LOADS_AT_A_TIME) as pool:
        list(pool.map(load, exports))
        for export in exports:
            progress.step(
                f"Enrolling {export.name}", partial(country.connect_to_sandbox, db, sandbox, export.name)
            )
        progress.step("Vacuuming", lambda: db.execute("VACUUM ANALYZE"))
    return exports


def _live(day: Day, progress: Progress) -> None:
    progress.step("Sending the open balances", day.send_open_balances)
    day.sandbox.troubles.latency = 0.05
    day.switch_on(ALL_DAY)
    steady = Steady(day.stack, day.sandbox, progress.readings, day.exports[0].name)
    day.check = steady.check
    with steady.going_on():
        for name, dags in PARTS.items():
            progress.step(name, partial(day.run, dags))
        steady.billing = False
        day.wait_until(lambda: not steady.unclaimed and not unpaid(day.db), "the last payments", hours=0.2)
    if faults := day.faults():
        sys.exit(f"The day went wrong. {'; '.join(faults)}.")


def _figures(db: Database, progress: Progress, *, timed: bool) -> list[Figure]:
    seconds, readings = progress.seconds, progress.readings
    waits = sorted(readings.waits)
    page = max(readings.pages, key=readings.pages.__getitem__)
    loading = sum(each for name, each in seconds.items() if name.startswith("Loading"))
    return [
        Figure("The first load, two agencies at a time", loading / _LOADS_AT_A_TIME / 60, "minutes"),
        Figure("The day's runs", sum(seconds[name] for name in PARTS) / 60, "minutes"),
        Figure(
            f"From fee to claim, 99th percentile of {len(waits):,}",
            waits[math.ceil(len(waits) * 0.99) - 1],
            "s",
            at_most=75 if timed else None,
        ),
        Figure("Longest write of a fee and its loaner", readings.longest_write, "s"),
        Figure(f"Slowest console page ({page})", readings.pages[page], "s"),
        Figure("Most memory, all processes", readings.megabytes, "MB"),
        Figure("The database on disk", value(db, "SELECT pg_database_size(current_database())") / 1e9, "GB"),
    ]


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.denmark_day", description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="the share of Denmark, as 0.01")
    parser.add_argument("--agencies", type=int, help="98 times the scale by default, and at least 3")
    parser.add_argument(
        "--check", action="store_true", help="only check that the work is done: judge no time, record nothing"
    )
    arguments = parser.parse_args()
    if not 0.001 <= arguments.scale <= 1 or not 1 <= (arguments.agencies or 1) <= 98:
        parser.error("the scale is from 0.001 to 1, and there are from 1 to 98 agencies")
    return arguments


def _require_disk(folder: Path, scale: float) -> None:
    fits = (shutil.disk_usage(folder).free / 1e9 - _GIGABYTES_AT_ANY_SIZE) / _GIGABYTES
    if scale > fits:
        sys.exit(f"The disk of {folder} is too small. The largest scale that fits is {max(fits, 0):.2f}.")


def main() -> None:
    arguments = _arguments()
    sizes = country.sizes(arguments.scale, arguments.agencies)
    folder = harness.home() / f"denmark-{len(sizes)}x{sum(sizes)}"
    if not folder.exists():
        _require_disk(folder.parent, arguments.scale)
    (folder / "home").mkdir(parents=True, exist_ok=True)
    # The shell's own settings could point at a real database.
    for name in [each for each in os.environ if each.startswith("FBSFLOW_") and each != "FBSFLOW_BENCH_HOME"]:
        del os.environ[name]
    os.environ["FBSFLOW_HOME"] = str(folder / "home")
    os.environ["FBSFLOW_IMPORT_PARALLEL_RUNS"] = "4"
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("Stopped. Run it again to resume."))

    progress = Progress(folder / "progress.json")
    exports = _load(folder, sizes, progress)
    with (
        local.running(local.Options(empty=True, port=0), print) as stack,
        connect(stack.database_url) as db,
        connect(embedded().url("airflow")) as airflow_db,
    ):
        _live(Day(stack, Sandbox.at_home(), db, airflow_db, exports), progress)
        figures = _figures(db, progress, timed=not arguments.check)
        loans = value(db, "SELECT count(*) FROM library.loans")
    shutil.rmtree(folder)
    method = METHOD.format(agencies=len(sizes), loaners=sum(sizes), loans=loans)
    print(method)
    if arguments.check:
        harness.show(figures)
    else:
        harness.record("denmark_day", "A day in Denmark", method, figures)


if __name__ == "__main__":
    main()
