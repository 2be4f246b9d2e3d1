"""Finds the header of a CSV file, and gives its rows in batches with their line numbers."""

import csv
import re
from collections.abc import Iterator
from difflib import get_close_matches
from itertools import chain, islice
from typing import TextIO

from fbsflow.errors import mask
from fbsflow.library.catalog import Table
from fbsflow.library.importing.report import Findings, UnreadableError

LAST_LINE_FOR_HEADER = 50
_ROWS_IN_A_BATCH = 2000


class Sheet:
    def __init__(self, file: TextIO, name: str, table: Table, findings: Findings) -> None:
        self._name, self._findings = name, findings
        top = list(islice(file, LAST_LINE_FOR_HEADER))
        self.header_line, self._delimiter, header = _find_header(top, table)
        self._lines = chain(top[self.header_line :], file)
        self._width = max(place for place, cell in enumerate(header, 1) if cell.strip())
        self.places = self._places(header[: self._width], table)
        """Where in a row each column that we read is."""

    def batches(self) -> Iterator[tuple[list[int], list[list[str]]]]:
        """Rows as wide as the header. Empty ones are left out, and those of another width reported."""
        reader = csv.reader(self._lines, delimiter=self._delimiter, skipinitialspace=True, strict=True)
        lines: list[int] = []
        rows: list[list[str]] = []
        line = first = self.header_line + 1
        try:
            for row in reader:
                if (len(row) == self._width and row[0].strip()) or self._fit(row, line):
                    lines.append(line)
                    rows.append(row)
                line = first + reader.line_num
                if (line - first) % _ROWS_IN_A_BATCH == 0 or len(rows) == _ROWS_IN_A_BATCH:
                    yield lines, rows
                    lines, rows = [], []
        except csv.Error as error:
            yield lines, rows
            cause = 'a quotation mark is not closed, or one inside a quoted cell is not doubled ("").'
            if "field limit" in str(error):
                cause = (
                    f"a cell is longer than the limit of {csv.field_size_limit():,} characters, or {cause}"
                )
            raise UnreadableError(cause, line) from None
        yield lines, rows

    def _fit(self, row: list[str], line: int) -> bool:
        # Some Windows programs end a file with Ctrl-Z.
        if not "".join(row).strip().strip("\x1a"):
            return False
        if len(row) < self._width:
            lacking = next((name for name, place in self.places.items() if place >= len(row)), None)
            cause = f"the line ends too soon: the header has {self._width} cells."
            self._findings.add(self._name, line, lacking, cause)
            return False
        if "".join(row[self._width :]).strip():
            cause = (
                f"more cells than the header's {self._width}. Quote a value that holds {self._delimiter!r}."
            )
            self._findings.add(self._name, line, None, cause)
            return False
        del row[self._width :]
        return True

    def _places(self, header: list[str], table: Table) -> dict[str, int]:
        places: dict[str, int] = {}
        names = [_column_name(cell) for cell in header]
        for place, name in enumerate(names):
            if name in places:
                raise UnreadableError("the header has it twice.", self.header_line, name)
            if name in table.columns:
                places[name] = place
                continue
            cause = "only fbsflow writes it" if name in table.our_columns else "unknown"
            alike = get_close_matches(name, set(table.columns) - set(names), 1, 0.75)
            hint = f" Is it {alike[0]}?" if alike else ""
            shown = mask(name[:60]) if name and name.isprintable() else f"number {place + 1}"
            self._findings.warn(self._name, self.header_line, shown, f"{cause}, so it is ignored.{hint}")
        return places


def _find_header(top: list[str], table: Table) -> tuple[int, str, list[str]]:
    """The line and delimiter that name the most columns: a title may well name one."""
    best: tuple[int, str, list[str]] = (0, ",", [])
    known: set[str] = set()
    for number, line in enumerate(top, 1):
        for delimiter in ",;\t":
            cells = next(
                csv.reader([line[: csv.field_size_limit()]], delimiter=delimiter, skipinitialspace=True), []
            )
            names = table.columns.keys() & map(_column_name, cells)
            if len(names) > len(known):
                best, known = (number, delimiter, cells), names
    if len(top) < LAST_LINE_FOR_HEADER and not "".join(top).strip():
        raise UnreadableError("the file is empty. It needs a header, or else leave it out.")
    if not known:
        raise UnreadableError(
            f"no header in the first {LAST_LINE_FOR_HEADER} lines. It names the columns, such as "
            f"{', '.join(list(table.columns)[:4])}, with a comma, a semicolon or a tab between them."
        )
    if lacking := [name for name in table.key if name not in known]:
        raise UnreadableError(
            "the header lacks it, and it is the key or part of it.", best[0], " and ".join(lacking)
        )
    return best


def _column_name(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", cell.replace("\ufeff", "").strip().lower())
