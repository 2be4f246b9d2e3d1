"""Turns a batch of one column's cells into COPY text.

Millions of cells pass here, so each test looks at the whole batch at once, and only a batch that
holds something unusual is gone through cell by cell.
"""

import re
import unicodedata
from collections.abc import Sequence

from fbsflow.library.catalog import Column
from fbsflow.library.importing.times import RepeatedHour
from fbsflow.library.importing.values import reader_for
from fbsflow.library.spreadsheet import unguard

LONGEST_ID = 200
BLANKS = "".join(filter(str.isspace, map(chr, range(0x3001))))
"""What `str.strip` takes off."""

_ROUNDED = re.compile(r"\d([.,]\d+)?E\+\d\d")
# A bill number that came back as 700.001 would be a new bill, and be claimed again.
_FORMATTED = re.compile(r"[1-9]\d{0,2}([.,\xa0\u202f]\d{3})+([.,]0+)?|\d+[.,]0+")
_CODES = ("cvr", "pnumber", "ean", "zip_code", "municipality_code")
_ESCAPES = str.maketrans({"\\": "\\\\", "\t": "\\t", "\n": "\\n"})
_UNUSUAL = ("\\", "\t", "\n", "\0", "'", "E+")


class ColumnReader:
    def __init__(self, column: Column, repeated_hour: RepeatedHour) -> None:
        self.column = column
        self._read = reader_for(column, repeated_hour)
        self._is_code = column.is_id or column.name in _CODES

    def read(self, raw: Sequence[str]) -> tuple[list[str], dict[int, str]]:
        """The cells, and by place in the batch the cause of each that is refused and comes out empty."""
        cells = list(map(str.strip, raw))
        causes = {"": "it is empty, but must have a value."} if self.column.required and "" in cells else {}
        if self._read is None and self._are_plain(cells) and not causes:
            return cells, {}
        read = self._read if self._read and self.column.type != "text" else self._text
        meanings = {"": ""}
        for cell in set(cells) - {""}:
            try:
                meanings[cell] = read(cell)
            except ValueError as error:
                meanings[cell], causes[cell] = "", str(error)
        refused = (
            {place: causes[cell] for place, cell in enumerate(cells) if cell in causes} if causes else {}
        )
        return list(map(meanings.__getitem__, cells)), refused

    def _are_plain(self, cells: list[str]) -> bool:
        joined = " ".join(cells)
        return (
            not any(each in joined for each in _UNUSUAL)
            and unicodedata.is_normalized("NFC", joined)
            and not (self._is_code and any(each in joined for each in ".,\xa0\u202f"))
            and not (self._is_code and max(map(len, cells)) > LONGEST_ID)
        )

    def _text(self, cell: str) -> str:
        if "\0" in cell:
            raise ValueError("it holds a NUL character, which text cannot.")
        if _ROUNDED.fullmatch(cell):
            raise ValueError("a spreadsheet has rounded it, as in 5,79E+12. Format the column as text.")
        if self._is_code and _FORMATTED.fullmatch(cell):
            raise ValueError("a spreadsheet has made a number of it, as in 8.600. Format the column as text.")
        if self._is_code and len(cell) > LONGEST_ID:
            raise ValueError(f"it is longer than the limit of {LONGEST_ID} characters for an id.")
        text = unicodedata.normalize("NFC", unguard(cell).strip())
        return (self._read(text) if self._read else text).translate(_ESCAPES)
