"""What an import tells: its progress, its counts and its problems. No cell's value is ever quoted."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass

from fbsflow.errors import InputError
from fbsflow.library.runs import Outcome, counted

LISTED_OF_A_KIND = 10
"""So that one mistake, repeated on every line, does not hide the others."""
MOST_PROBLEMS_IN_A_FILE = 1000


@dataclass(frozen=True)
class Progress:
    step: str
    """Reading, Checking or Writing."""
    file: str
    share: float
    """Of this step of this file, from 0 to 1."""


Watcher = Callable[[Progress], None]


def now_and_then(say: Callable[[str], None], seconds: float = 3) -> Watcher:
    """Progress for a log: a line every few seconds, and none for a short import."""
    said = time.monotonic()

    def watch(now: Progress) -> None:
        nonlocal said
        if time.monotonic() - said >= seconds:
            said = time.monotonic()
            say(f"{now.step} {now.file}: {now.share:.0%}")

    return watch


@dataclass(frozen=True)
class Counts:
    inserted: int = 0
    updated: int = 0
    unchanged: int = 0


@dataclass(frozen=True)
class Report:
    tables: dict[str, Counts]
    warnings: list[str]
    dry_run: bool

    @property
    def total(self) -> Counts:
        every = self.tables.values()
        return Counts(
            sum(each.inserted for each in every),
            sum(each.updated for each in every),
            sum(each.unchanged for each in every),
        )

    def as_table(self) -> list[str]:
        return [f"{'Table':<24}{'Inserted':>12}{'Updated':>12}{'Unchanged':>12}"] + [
            f"{name:<24}{counts.inserted:>12,}{counts.updated:>12,}{counts.unchanged:>12,}"
            for name, counts in self.tables.items()
        ]

    @property
    def outcome(self) -> Outcome:
        total, files = self.total, counted(len(self.tables), "file")
        rows = f"{counted(total.inserted, 'row')} inserted, {total.updated:,} updated"
        rows += f", {total.unchanged:,} unchanged"
        if self.dry_run:
            return Outcome(f"Dry run, nothing was changed. {files} would give {rows}.", asdict(total))
        return Outcome(f"Imported {files}: {rows}.", asdict(total))


@dataclass(frozen=True)
class Problem:
    file: str
    line: int | None
    column: str | None
    cause: str

    def __str__(self) -> str:
        line = f", line {self.line}" if self.line else ""
        column = f", column {self.column}" if self.column else ""
        return f"{self.file}{line}{column}: {self.cause}"


class UnreadableError(Exception):
    """The rest of a file cannot be read."""

    def __init__(self, cause: str, line: int | None = None, column: str | None = None) -> None:
        super().__init__(cause)
        self.cause, self.line, self.column = cause, line, column


class ImportRefusedError(InputError):
    def __init__(self, problems: list[Problem], total: int, warnings: list[str]) -> None:
        lines = [f"Nothing was imported, because of {counted(total, 'problem')}:", *map(str, problems)]
        if total > len(problems):
            lines.append(f"… and {total - len(problems):,} more like these.")
        super().__init__("\n  ".join([*lines, *(f"Warning: {each}" for each in warnings)]))
        self.problems, self.total = problems, total


class Findings:
    """Gathers problems and warnings, so that one try shows them all."""

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self.in_file: Counter[str] = Counter()
        self._problems: list[Problem] = []
        self._of_kind: Counter[tuple[str, str | None, str]] = Counter()

    def add(self, file: str, line: int | None, column: str | None, cause: str) -> None:
        self.in_file[file] += 1
        self._of_kind[file, column, cause] += 1
        if self._of_kind[file, column, cause] <= LISTED_OF_A_KIND:
            self._problems.append(Problem(file, line, column, cause))

    def add_unlisted(self, file: str, count: int) -> None:
        self.in_file[file] += count

    def warn(self, file: str, line: int | None, column: str | None, cause: str) -> None:
        self.warnings.append(str(Problem(file, line, column, cause)))

    def refuse_if_any(self) -> None:
        if self._problems:
            files = list(self.in_file)
            listed = sorted(self._problems, key=lambda each: (files.index(each.file), each.line or 0))
            raise ImportRefusedError(listed, self.in_file.total(), self.warnings)
