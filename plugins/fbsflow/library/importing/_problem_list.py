"""Writes all of an import's problems to a CSV file, for the person who must fix them."""

import csv
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from fbsflow import words
from fbsflow.errors import InputError
from fbsflow.library.importing.report import Findings, Problem
from fbsflow.library.spreadsheet import guard


@contextmanager
def findings_listed_in(
    path: Path | str | None, *inputs: Path | str | None, translate: Callable[[str], str] = str
) -> Iterator[Findings]:
    """Yield `Findings` that are also written to `path`, if given. It must not be inside the `inputs`."""
    if not path:
        yield Findings()
        return
    if any(Path(path).resolve().is_relative_to(Path(each).resolve()) for each in inputs if each):
        raise InputError(
            words.text(
                "The list of problems, {path}, would be written into the export. Put it elsewhere.", path=path
            )
        )
    # Danish Excel needs the byte order mark and the semicolons to open it in columns.
    with Path(path).open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file, delimiter=";", quoting=csv.QUOTE_ALL)
        writer.writerow(["file", "line", "column", "severity", "cause"])

        def write(problem: Problem, is_warning: bool) -> None:
            severity = "warning" if is_warning else "error"
            cells = (problem.file, problem.line, problem.column, severity, translate(problem.cause))
            writer.writerow(guard(str(cell or "")) for cell in cells)

        yield Findings(write)
