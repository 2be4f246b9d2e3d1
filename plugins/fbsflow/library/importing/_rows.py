"""Reads a text file or a sheet as batches of columns, with the line that each row is on."""

import csv
import io
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain, filterfalse, islice
from typing import IO, Any, TextIO

from fbsflow import words
from fbsflow.library.importing._sources import Source
from fbsflow.library.importing._workbook import MERGED, Day
from fbsflow.library.importing.encoding import _encoding_of
from fbsflow.library.importing.report import Findings, UnreadableError

LAST_LINE_FOR_HEADER = 50

Row = tuple[int, list[str]]
Batch = tuple[Sequence[int], Sequence[Sequence[str]]]
"""The rows' line numbers, and the cells column by column."""

_TOTAL = re.compile(
    r"(?i)(i ?alt|(sub|grand |hoved)?totalt?|sum|samlet|antal)\b[^\d]{0,40}[\d.,]*[^\d]{0,20}"
    r"|\(\d+ r\D{2,25}\)"
)
_UNDERLINE = re.compile(r"[-=+\s]{2,}")
_MAY_BE_NO_DATA = re.compile(r"(?i)\s*(?:i ?alt|su[bm]|grand |hovedt|total|samlet|antal|[(#]|--|==|$)").match
_NUMBER = re.compile(r"(?i)(kr\.?|dkk)?\s*-?(?!\d\d?\.\d\d?\.)[\d.,\s]*-?\s*(kr\.?|dkk)?")
_LINE_END = "\x1e"
_ESCAPED = {"t": "\t", "n": "\n", "\\": "\\"}


@dataclass(frozen=True)
class Dialect:
    """How a text file is written, where that cannot be seen from it."""

    encoding: str | None = None
    delimiter: str | None = None
    quotes: bool = True
    """If False, a quotation mark is text, and a tab or a line break in a cell is written with a backslash."""


@dataclass
class Header:
    """The line that names a file's columns."""

    line: int
    delimiter: str
    cells: list[str]
    is_certain: bool = True
    """If False the line may be data, so its words must not be quoted."""
    names: dict[int, str] = field(default_factory=dict)
    """What messages call the columns that are read, by their place."""


class Rows:
    """The rows of one source. `top` has its first rows, as each possible delimiter splits them."""

    top: dict[str, list[Row]]

    def __init__(self, name: str, findings: Findings, share: Callable[[], float]) -> None:
        self.name, self._findings, self.share = name, findings, share

    def batches(self, header: Header) -> Iterator[Batch]:
        """Give the rows below the header, without empty rows, underlines, totals and repeated headers."""
        raise NotImplementedError

    def _fitted(self, rows: Iterable[Row], header: Header) -> Batch:
        width, first = len(header.cells), header.cells[0]
        kept = [
            (line, row)
            for line, row in rows
            if (len(row) == width and row[0] != first and row[-1] and not _MAY_BE_NO_DATA(row[0]))
            or self._fit(row, line, header)
        ]
        return [line for line, _ in kept], list(zip(*(row for _, row in kept), strict=True))

    def _fit(self, row: list[str], line: int, header: Header) -> bool:
        """Make a row as wide as the header. Return False if it is no row of data, or has been reported."""
        # Some Windows programs end a file with Ctrl-Z.
        filled = [cell for cell in row if cell.strip() and cell != MERGED]
        width, first = len(header.cells), next(iter(filled), "").strip()
        if first in ("", "\x1a") or [row[0].lstrip("\ufeff"), *row[1:width]] == header.cells:
            return False
        if _UNDERLINE.fullmatch(first) and _UNDERLINE.fullmatch("".join(filled)):
            return False
        if _TOTAL.fullmatch(first) and len(filled) < width and all(map(_NUMBER.fullmatch, filled[1:])):
            self._findings.warn(self.name, line, None, words.text("a totals row, so it is ignored."))
            return False
        if len(row) < width:
            lacking = next((name for place, name in sorted(header.names.items()) if place >= len(row)), None)
            cause = words.text("the line ends too soon: the header has {n} cells.", n=width)
            self._findings.add(self.name, line, lacking, cause)
            return False
        if len(row) > width and "".join(row[width:]).strip():
            cause = words.text("more cells than the header's {n}.", n=width)
            hint = words.text("Quote a value that holds {delimiter}.", delimiter=repr(header.delimiter))
            self._findings.add(self.name, line, None, words.joined(cause, hint if header.delimiter else ""))
            return False
        del row[width:]
        return True


class TextRows(Rows):
    """The rows of a CSV file."""

    def __init__(
        self, file: TextIO, name: str, findings: Findings, dialect: Dialect, share: Callable[[], float]
    ) -> None:
        super().__init__(name, findings, share)
        self._file, self._quotes = file, dialect.quotes
        self._top = list(islice(file, LAST_LINE_FOR_HEADER))
        self.top = {
            delimiter: [(number, self._split(line, delimiter)) for number, line in enumerate(self._top, 1)]
            for delimiter in dialect.delimiter or ",;\t|"
        }

    def batches(self, header: Header) -> Iterator[Batch]:
        text, first, size = "".join(self._top[header.line :]), header.line + 1, 8000
        while text := text + self._file.read(size) + self._file.readline():
            if columns := self._plain_columns(text, header):
                count = len(columns[0])
                yield range(first, first + count), columns
            else:
                rows: list[Row] = []
                try:
                    count = self._parse(io.StringIO(text).readlines(), first, header.delimiter, rows)
                except UnreadableError:
                    yield self._fitted(rows, header)
                    raise
                yield self._fitted(rows, header)
            text, first, size = "", first + count, min(size * 2, 120_000)

    def _split(self, line: str, delimiter: str) -> list[str]:
        quoting: Any = csv.QUOTE_MINIMAL if self._quotes else csv.QUOTE_NONE
        line = line[: csv.field_size_limit()]
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, quoting=quoting), [])

    def _plain_columns(self, text: str, header: Header) -> Sequence[Sequence[str]] | None:
        """Split a whole batch in one call, which is fastest. Return None if some line needs a closer look."""
        delimiter, width = header.delimiter, len(header.cells)
        if len(text) > csv.field_size_limit() or _LINE_END in text or (not self._quotes and "\\" in text):
            return None
        # As one long row, since a list for each line would keep the garbage collector busy.
        marked = text.replace("\n", f"{delimiter}{_LINE_END}{delimiter}")
        count = (len(marked) - len(text)) // 2
        if self._quotes and '"' in text:
            try:
                [cells] = csv.reader([marked], delimiter=delimiter, skipinitialspace=True, strict=True)
            except csv.Error:
                return None
        else:
            cells = marked.split(delimiter)
        if cells[-1] or len(cells) != count * (width + 1) + 1:
            return None
        if cells[width :: width + 1].count(_LINE_END) != count:
            return None
        columns = [cells[place : -1 : width + 1] for place in range(width)]
        firsts = set(columns[0])
        has_header = not firsts.isdisjoint((header.cells[0], "\ufeff" + header.cells[0]))
        return None if has_header or any(map(_MAY_BE_NO_DATA, filterfalse(str.isdigit, firsts))) else columns

    def _parse(self, lines: list[str], first: int, delimiter: str, rows: list[Row]) -> int:
        """Add the lines to `rows`, and return how many were read: a quoted cell may go on below them."""
        if not self._quotes:
            for number, text in enumerate(lines, first):
                cells = text.removesuffix("\n").split(delimiter)
                rows.append((number, list(map(_unescaped, cells)) if "\\" in text else cells))
            return len(lines)
        reader = csv.reader(chain(lines, self._file), delimiter=delimiter, skipinitialspace=True, strict=True)
        count = 0
        try:
            for row in reader:
                rows.append((first + count, row))
                if (count := reader.line_num) >= len(lines):
                    break
        except csv.Error as error:
            cause = words.text(
                'a quotation mark is not closed, or one inside a quoted cell is not doubled ("").'
            )
            if "field limit" in str(error):
                cause = words.text(
                    "a cell is longer than the limit of {n} characters, or a quotation mark is not closed.",
                    n=csv.field_size_limit(),
                )
            raise UnreadableError(cause, first + count) from None
        return count


class _SheetRows(Rows):
    def __init__(self, file: IO[bytes], name: str, findings: Findings, share: Callable[[], float]) -> None:
        super().__init__(name, findings, share)
        self._batches: Iterator[list[Row]] = (
            json.loads(line, object_hook=lambda cell: Day(cell["day"])) for line in file
        )
        self._first: list[Row] = []
        while len(self._first) < LAST_LINE_FOR_HEADER and (batch := next(self._batches, None)):
            self._first += batch
        top = self._first[:LAST_LINE_FOR_HEADER]
        width = max((len(row) for _, row in top), default=0)
        self.top = {"": [(line, row + [""] * (width - len(row))) for line, row in top]}

    def batches(self, header: Header) -> Iterator[Batch]:
        width = len(header.cells)
        for batch in chain([self._first], self._batches):
            rows = ((line, row + [""] * (width - len(row))) for line, row in batch if line > header.line)
            yield self._fitted(rows, header)


@contextmanager
def rows_of(source: Source, findings: Findings, dialect: Dialect) -> Iterator[Rows]:
    """Open a source. Raise UnreadableError if it cannot be read, or if it changes while it is open."""
    before = _stamp(source)
    if source.sheet is not None:
        with source.open() as (file, share):
            yield _SheetRows(file, source.name, findings, share)
    else:
        if (key := (dialect.encoding, before)) not in source.encodings:
            source.encodings[key] = _encoding_of(source, dialect.encoding)
        with source.open() as (file, share):
            text = io.TextIOWrapper(file, source.encodings[key], errors="replace")
            yield TextRows(text, source.name, findings, dialect, share)
            text.detach()
    if _stamp(source) != before:
        raise UnreadableError(
            words.text("it changed while it was read. Import it when it has been written in full.")
        )


def _stamp(source: Source) -> tuple[int, int] | None:
    status = source.path.stat() if source.path and source.path.exists() else None
    return status and (status.st_size, status.st_mtime_ns)


def _unescaped(cell: str) -> str:
    return re.sub(r"\\([tn\\])", lambda found: _ESCAPED[found[1]], cell)
