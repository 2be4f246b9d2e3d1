"""What the benchmarks share: a scratch database, a demo library at any size, timing and recording."""

import hashlib
import json
import multiprocessing
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, timedelta
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import psutil
from psycopg.sql import SQL, Identifier

from fbsflow import clock, resources
from fbsflow.library import catalog, postgres_programs
from fbsflow.library.database import Database, connect
from fbsflow.library.embedded import EmbeddedPostgres
from fbsflow.library.migrations import migrate

COPENHAGEN = 200_000
"""Loaners. With them come 1,000,000 materials, and 3,000,000 loans a year."""
RESULTS = Path(__file__).parent / "results"
_SPAWN = multiprocessing.get_context("spawn")


def home() -> Path:
    path = Path(os.environ.get("FBSFLOW_BENCH_HOME") or ".fbsflow/benchmarks").resolve()
    path.mkdir(parents=True, exist_ok=True)
    return path


@contextmanager
def scratch_database() -> Iterator[str]:
    """Start a PostgreSQL server like the embedded one, and give the URL of a migrated database."""
    with tempfile.TemporaryDirectory(dir=home(), prefix="postgres-") as folder:
        server = EmbeddedPostgres(Path(folder))
        with server.running():
            url = server.ensure_database("benchmark")
            with connect(url) as db:
                migrate(db)
            yield url
            server.stop("immediate")


def demo_files(loaners: int, *, agencies: int = 1, days: int = 365, today: date | None = None) -> Path:
    """Return the folder of a demo library with `days` of loans. It is written once, and kept."""
    from fbsflow.sandbox.demo import write_library

    today = today or clock.today()
    source = b"".join(path.read_bytes() for path in sorted(resources.PACKAGE.glob("sandbox/demo/*.py")))
    folder = home() / f"demo-{agencies}x{loaners}-{days}-{today}-{hashlib.sha256(source).hexdigest()[:8]}"
    if not folder.exists():
        with tempfile.TemporaryDirectory(dir=home(), prefix="draft-") as draft:
            since = today - timedelta(days=days - 1)
            write_library(Path(draft, "files"), agencies=agencies, loaners=loaners, today=today, since=since)
            shutil.move(Path(draft, "files"), folder)
    return folder


def copy_files(db: Database, folder: Path) -> None:
    """Load clean files with a bare COPY, in one transaction."""
    with db.transaction():
        for table in catalog.tables(db):
            if (path := folder / f"{table}.csv").exists():
                with path.open("rb") as file:
                    columns = SQL(", ").join(map(Identifier, file.readline().decode().strip().split(",")))
                    query = SQL("COPY {} ({}) FROM STDIN (FORMAT csv)")
                    with db.cursor().copy(query.format(Identifier("library", table), columns)) as copy:
                        while block := file.read(1 << 20):
                            copy.write(block)


def load_demo(db: Database, folder: Path) -> list[str]:
    """Fill an empty database as fast as can be, with no foreign key checked and no trigger fired."""
    db.execute("SET session_replication_role = replica")
    copy_files(db, folder)
    db.execute("RESET session_replication_role")
    db.execute("VACUUM ANALYZE")
    db.execute("CHECKPOINT")
    return [row.isil for row in db.execute("SELECT isil FROM library.agencies ORDER BY isil")]


@dataclass(frozen=True)
class Measured:
    seconds: float
    result: Any
    megabytes: float
    """The most memory that the process has held so far."""


def timed(work: Callable[..., Any], *arguments: Any) -> Measured:
    started = time.perf_counter()
    result = work(*arguments)
    return Measured(time.perf_counter() - started, result, peak_megabytes())


def in_child(work: Callable[..., Any], *arguments: Any) -> Measured:
    """Time a module-level function in a new process, so that the memory is its own."""
    with ProcessPoolExecutor(1, mp_context=_SPAWN) as pool:
        return pool.submit(timed, work, *arguments).result()


def peak_megabytes() -> float:
    """Return this process's peak memory, from /proc. `getrusage` would include the parent's peak."""
    [kilobytes] = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(kilobytes) * 1024 / 1e6


@contextmanager
def sandbox_process() -> Iterator[Any]:
    """Serve a `Sandbox` from another process, so that it shares no interpreter lock with ours."""
    from fbsflow.sandbox.platform import Sandbox

    with tempfile.TemporaryDirectory(dir=home(), prefix="sandbox-") as folder:
        ours, theirs = _SPAWN.Pipe()
        process = _SPAWN.Process(target=_serve, args=(Path(folder), theirs), daemon=True)
        process.start()
        theirs.close()
        try:
            ours.recv()
            yield Sandbox(Path(folder))
        finally:
            ours.close()
            process.join(10)
            process.kill()


@contextmanager
def empty_stack() -> Iterator[Any]:
    """Start a real `fbsflow up --empty`, and wait until it is ready."""
    from tests.support.stack import Stack

    with tempfile.TemporaryDirectory(dir=home(), prefix="stack-") as folder:
        stack = Stack(Path(folder, "home"), "--empty")
        try:
            yield stack.wait_for("Ctrl-C stops everything")
        finally:
            stack.stop()


def _serve(folder: Path, parent: Connection) -> None:
    from fbsflow.sandbox.platform import Sandbox

    with Sandbox(folder).serving():
        parent.send("serving")
        parent.poll(None)


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str
    """As `s`, `MB`, or `times` for a ratio."""
    at_most: float | None = None
    at_least: float | None = None

    @property
    def target(self) -> str | None:
        if self.at_most is not None:
            return f"at most {self.at_most:g}"
        return None if self.at_least is None else f"at least {self.at_least:g}"

    @property
    def met(self) -> bool | None:
        if self.at_most is not None:
            return self.value <= self.at_most
        return None if self.at_least is None else self.value >= self.at_least


@dataclass(frozen=True)
class Sized:
    """What was measured at one size, and our own time for it."""

    seconds: float
    figures: list[Figure]


def record(name: str, title: str, method: str, figures: list[Figure]) -> None:
    """Print the figures, and keep them in `results/<name>.json` with how and where they were measured."""
    result = {
        "title": title,
        "command": f"python -m benchmarks.{name}",
        "method": " ".join(method.split()),
        "measured_on": clock.today().isoformat(),
        "hardware": _hardware(),
        "load_average": round(os.getloadavg()[1], 1),
        "figures": [
            {"name": f.name, "value": round(f.value, 3), "unit": f.unit, "target": f.target, "met": f.met}
            for f in figures
        ],
    }
    RESULTS.mkdir(exist_ok=True)
    (RESULTS / f"{name}.json").write_text(json.dumps(result, indent=2, ensure_ascii=False) + "\n", "utf-8")
    show(figures)


def at_two_sizes(name: str, title: str, method: str, measure: Callable[[str, int], Sized]) -> None:
    """Record a tenth of Copenhagen and all of it, or only show the number of loaners on the command line."""
    if sys.argv[1:]:
        show(measure(f"{sys.argv[1]} loaners", int(sys.argv[1])).figures)
        return
    tenth, whole = measure("A tenth of Copenhagen", COPENHAGEN // 10), measure("Copenhagen", COPENHAGEN)
    growth = Figure("Ten times the data", whole.seconds / tenth.seconds, "times", at_most=12)
    record(name, title, method, [*tenth.figures, *whole.figures, growth])


def show(figures: list[Figure]) -> None:
    """Print the figures, and exit with an error if one has missed its target."""
    for each in figures:
        verdict = f"  ({each.target}: {'met' if each.met else 'MISSED'})" if each.target else ""
        print(f"{each.name:<64}{each.value:>14,.2f} {each.unit}{verdict}")
    if missed := [each.name for each in figures if each.met is False]:
        sys.exit(f"Missed: {'; '.join(missed)}")


def _hardware() -> str:
    models = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    cores, memory = len(os.sched_getaffinity(0)), psutil.virtual_memory().total / 2**30
    processor = models[0] if models else platform.machine()
    postgres = subprocess.check_output([postgres_programs.find("pg_ctl"), "--version"], text=True).split()[2]
    software = f"Linux, Python {platform.python_version()}, PostgreSQL {postgres}"
    return f"{cores} cores of {processor}, {memory:.0f} GB, {software}"
