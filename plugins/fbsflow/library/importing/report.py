"""An import's progress, counts and problems. No cell's value is ever quoted."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, astuple, dataclass, field

from fbsflow import words
from fbsflow.errors import InputError
from fbsflow.library.runs import Outcome

LISTED_OF_A_KIND = 10
"""How often the same problem is listed, so that a mistake on every line does not hide the others."""
MOST_PROBLEMS_IN_A_FILE = 1000


@dataclass(frozen=True)
class Progress:
    """How far an import has come."""

    step: str
    """Opening, Reading, Checking or Writing."""
    file: str
    share: float
    """How much of this step is done for this file, from 0 to 1."""


Watcher = Callable[[Progress], None]


def now_and_then(say: Callable[[str], None], seconds: float = 3) -> Watcher:
    """Return a watcher that logs a line every few seconds, and none for a short import."""
    said = time.monotonic()

    def watch(now: Progress) -> None:
        nonlocal said
        if time.monotonic() - said >= seconds:
            said = time.monotonic()
            say(f"{now.step} {now.file}: {now.share:.0%}")

    return watch


@dataclass(frozen=True)
class Counts:
    """What became of one table's rows."""

    inserted: int = 0
    updated: int = 0
    unchanged: int = 0
    set_aside: int = 0
    """Rows that contradict what was sent to the debtor system, and were left out."""
    deleted: int = 0
    """Loaners whom a complete export lacks."""


@dataclass(frozen=True)
class Report:
    """What an import did, or what a dry run would have done."""

    tables: dict[str, Counts]
    warnings: list[str]
    dry_run: bool
    id: int | None = None
    """The row in `fbsflow.imports`. A dry run has none."""
    agencies: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    """The reasons to refuse it that `force` overruled."""
    files: int = 0
    """How many files were read. Without it, each table counts as one."""

    @property
    def total(self) -> Counts:
        """The sum over all tables."""
        return Counts(*map(sum, zip(*map(astuple, self.tables.values()), strict=True)))

    @property
    def changed(self) -> bool:
        """Whether any row was inserted, updated or deleted."""
        return bool(self.total.inserted or self.total.updated or self.total.deleted)

    def as_table(self) -> list[str]:
        """Return the counts as lines for a terminal or a log, and then the import's id."""
        lines = [f"{'Table':<24}{'Inserted':>12}{'Updated':>12}{'Unchanged':>12}{'Set aside':>12}"]
        for name, counts in self.tables.items():
            lines.append(f"{name:<24}" + "".join(f"{count:>12,}" for count in astuple(counts)[:4]))
        return lines if self.id is None else [*lines, f"This is import {self.id}."]

    @property
    def outcome(self) -> Outcome:
        """The totals as one sentence."""
        total, files = self.total, words.plural("{n} file", "{n} files", self.files or len(self.tables))
        parts = [
            words.plural("{n} row inserted", "{n} rows inserted", total.inserted),
            words.text("{n} updated", n=total.updated),
            words.text("{n} unchanged", n=total.unchanged),
        ]
        if total.set_aside:
            parts.append(words.text("{n} set aside", n=total.set_aside))
        if total.deleted:
            parts.append(
                words.plural("{n} absent loaner deleted", "{n} absent loaners deleted", total.deleted)
            )
        rows = words.joined(*parts, separator=", ")
        counts = {name: n for name, n in asdict(total).items() if n or name not in ("set_aside", "deleted")}
        if self.dry_run:
            said = words.text(
                "Dry run, nothing was changed. {files} would give {rows}.", files=files, rows=rows
            )
            return Outcome(said, counts)
        return Outcome(words.text("Imported {files}: {rows}.", files=files, rows=rows), counts)


@dataclass(frozen=True)
class Problem:
    """Something wrong in an export, and where it is."""

    file: str
    line: int | None
    column: str | None
    cause: str

    @property
    def text(self) -> str:
        """The place and the cause as one sentence, which the console can translate."""
        line = words.text("line {line}", line=str(self.line)) if self.line else ""
        column = words.text("column {column}", column=self.column) if self.column else ""
        return words.joined(words.joined(self.file, line, column, separator=", "), self.cause, separator=": ")

    def __str__(self) -> str:
        return str(self.text)


class UnreadableError(Exception):
    """Raised when the rest of a file cannot be read."""

    def __init__(self, cause: str, line: int | None = None, column: str | None = None) -> None:
        super().__init__(cause)
        self.cause, self.line, self.column = cause, line, column


class ImportRefusedError(InputError):
    """Raised when nothing was imported. `problems` has the first of each kind; `total` counts all."""

    def __init__(self, problems: list[Problem], total: int, warnings: list[str]) -> None:
        heading = words.plural(
            "Nothing was imported, because of {n} problem:",
            "Nothing was imported, because of {n} problems:",
            total,
        )
        lines = [heading, *(each.text for each in problems)]
        if more := total - len(problems):
            lines.append(words.text("… and {n} more like these. --problems FILE lists them all.", n=more))
        lines += [words.text("Warning: {cause}", cause=each) for each in warnings]
        super().__init__(words.joined(*lines, separator="\n  "))
        self.problems, self.total, self.warnings = problems, total, warnings


class Findings:
    """Collects problems and warnings, so that one try shows them all.

    `every` gets each of them as it is found, with whether it is a warning. No file is then given up early.
    """

    def __init__(self, every: Callable[[Problem, bool], None] | None = None) -> None:
        self.warnings: list[str] = []
        self.in_file: Counter[str] = Counter()
        self.wanted = None if every else LISTED_OF_A_KIND
        """How many problems of one kind are worth finding. None means all."""
        self._every = every or (lambda problem, is_warning: None)
        self._problems: list[Problem] = []
        self._of_kind: Counter[tuple[str, str | None, str]] = Counter()

    def add(self, file: str, line: int | None, column: str | None, cause: str, *, kind: str = "") -> None:
        """Add a problem. Give a `kind` to problems that are alike although their causes differ."""
        problem, alike = Problem(file, line, column, cause), (file, column, kind or cause)
        self._every(problem, False)
        self.in_file[file] += 1
        self._of_kind[alike] += 1
        if self._of_kind[alike] <= LISTED_OF_A_KIND:
            self._problems.append(problem)

    def add_unlisted(self, file: str, count: int) -> None:
        """Count problems that are like those already added."""
        self.in_file[file] += count

    def warn(self, file: str, line: int | None, column: str | None, cause: str) -> None:
        """Add a warning, which does not stop the import."""
        problem = Problem(file, line, column, cause)
        self._every(problem, True)
        self.warnings.append(problem.text)

    def list_only(self, file: str, line: int | None, column: str | None, cause: str) -> None:
        """Pass a warning to `every` alone. Use it for the repeats of one that is added with `warn`."""
        self._every(Problem(file, line, column, cause), True)

    def is_full(self, file: str) -> bool:
        """Tell whether a file has so many problems that reading on is of no use."""
        return self.wanted is not None and self.in_file[file] > MOST_PROBLEMS_IN_A_FILE

    def refuse_if_any(self) -> None:
        """Raise ImportRefusedError if a problem has been added."""
        if self._problems:
            files = list(self.in_file)
            listed = sorted(self._problems, key=lambda each: (files.index(each.file), each.line or 0))
            raise ImportRefusedError(listed, self.in_file.total(), self.warnings)
