"""Reads an open CSV file in our own layout row by row. The import itself reads by column, in `_rows`."""

from collections.abc import Iterator
from typing import TextIO

from fbsflow.library.catalog import Table
from fbsflow.library.importing._header import own_header
from fbsflow.library.importing._rows import LAST_LINE_FOR_HEADER, Dialect, TextRows
from fbsflow.library.importing.report import Findings

__all__ = ["LAST_LINE_FOR_HEADER", "Sheet"]


class Sheet:
    """A CSV file whose header has been found. `places` tells where in a row each known column is."""

    def __init__(self, file: TextIO, name: str, table: Table, findings: Findings) -> None:
        self._rows = TextRows(file, name, findings, Dialect(), lambda: 0)
        self._header = own_header(self._rows, table, findings)
        self.header_line = self._header.line
        self.places = {column: place for place, column in self._header.names.items()}

    def batches(self) -> Iterator[tuple[list[int], list[list[str]]]]:
        """Give the rows in batches, with their line numbers."""
        for lines, columns in self._rows.batches(self._header):
            yield list(lines), list(map(list, zip(*columns, strict=True)))
