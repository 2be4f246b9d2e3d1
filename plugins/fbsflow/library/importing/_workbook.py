"""Reads a workbook on standard input, and prints its sheets as lines of JSON.

This file runs as a program of its own under a memory limit, because a small workbook can make its parser use
any amount. A line is `{"sheet": name}` or a list of `[row number, cells]`. A date is `{"day": text}`.

The parsers are openpyxl and xlrd. Calamine is faster, but it gives no number formats, which hold an id's
leading zeros, and it reads an error value as an empty cell.
"""

import io
import json
import re
import resource
import sys
import zipfile
from collections.abc import Iterator
from datetime import date, time, timedelta
from functools import lru_cache
from typing import IO, Any

MOST_MEMORY = 512 * 2**20
MOST_ROWS = 1_048_576
MOST_COLUMNS = 1000
MOST_CELLS = 20_000_000
MOST_CHARACTERS = 500_000_000
TOO_LARGE = 3
"""The exit code for a workbook that is past a limit."""
MERGED = "#MERGED!"
"""Stands for a cell that is merged with the one above it."""

_Rows = Iterator[tuple[int, list[str]]]
_Merges = dict[int, list[tuple[int, int]]]
"""By the number of their first row, the merged cells: the place in the row, and the last row's number."""
_OFFICE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("office", "table", "text")
)


class _TooLargeError(Exception):
    pass


class Day(str):
    """The text of a cell that the workbook stores as a date."""

    __slots__ = ()


def _day_or_time(text: str) -> str:
    return text if "T" in (day := text.removesuffix("T00:00:00")) else Day(day)


def _text(value: Any, number_format: str | None = None) -> str:
    """Return a cell's value in a form that a CSV file could have."""
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, date):
        return _day_or_time(value.isoformat())
    if isinstance(value, time | timedelta):
        return str(value)
    # A spreadsheet keeps 15 digits. The E of a longer number makes the import refuse it.
    digits = f"{value:.15G}"
    mask = _mask(number_format or "")
    if not mask or not digits.isdigit():
        return digits
    rest, shown = list(digits), []
    first = next(place for place, part in enumerate(mask) if part in ("0", "#"))
    for place, part in reversed(list(enumerate(mask))):
        if part in ("0", "#"):
            shown.append(rest.pop() if rest else part.strip("#"))
            shown += reversed(rest) if place == first else ()
        else:
            shown.append(part.strip('"').removeprefix("\\"))
    text = "".join(reversed(shown)).strip()
    return text if mask.count("0") > 1 or (text.startswith("0") and value) else digits


@lru_cache(maxsize=1000)
def _mask(number_format: str) -> tuple[str, ...]:
    """Return the digits and literals of a format such as `000000-0000`, or nothing if it shows no zeros."""
    plain = number_format.partition(";")[0].replace("General", "#")
    found = re.findall(r'"[^"]*"|\\.|\[[^]<>=]*]|[_*].|.', plain)
    parts = tuple(each for each in found if len(each) == 1 or each[0] not in "[_*")
    is_plain = all(len(each) > 1 or each in "0#- " for each in parts)
    return parts if is_plain and {"0", "#"} & set(parts) and parts != ("0",) and "0" in "".join(parts) else ()


def _xlsx(file: IO[bytes]) -> Iterator[tuple[str, _Rows]]:
    import openpyxl

    @lru_cache
    def book(results: bool) -> Any:
        return openpyxl.load_workbook(file, read_only=True, data_only=results, keep_links=False)

    def numbered(name: str, results: bool) -> Iterator[tuple[int, Any]]:
        sheet = book(results)[name]
        sheet.reset_dimensions()  # Some programs write a wrong size, which would cut rows off.
        yield from enumerate(sheet.iter_rows(), 1)

    def rows(name: str) -> _Rows:
        with_results = numbered(name, True)
        for number, row in numbered(name, False):
            if any(cell.data_type == "f" for cell in row):
                results = next(cells for at, cells in with_results if at == number)
                yield number, [_result(*pair) for pair in zip(row, results, strict=True)]
            else:
                yield number, [_text(cell.value, cell.number_format) for cell in row]

    for sheet in book(False).worksheets:
        with sheet._get_source() as content:
            merges = _xlsx_merges(content)
        yield sheet.title, _with_merges_marked(rows(sheet.title), merges)


def _xlsx_merges(content: IO[bytes]) -> _Merges:
    """Find a sheet's merged cells. They are listed after its rows, and openpyxl's streaming skips them."""
    from openpyxl.utils import column_index_from_string

    merges: _Merges = {}
    block = b""
    while more := content.read(2**20):
        block = block[-100:] + more
        for column, first, last in re.findall(
            rb"""mergeCell\s+ref=["']([A-Z]+)(\d+):[A-Z]+(\d+)["']""", block
        ):
            place = column_index_from_string(column.decode()) - 1
            merges.setdefault(int(first), []).append((place, int(last)))
    return merges


def _with_merges_marked(rows: _Rows, merges: _Merges) -> _Rows:
    """Mark the empty cells that show the value of a cell above them.

    The value is not copied down, since one amount over three bills would then be claimed three times.
    """
    covered_until: dict[int, int] = {}
    for number, cells in rows:
        marked = cells
        covered_until = {place: last for place, last in covered_until.items() if number <= last}
        if covered_until and any(cells):
            marked = cells + [""] * (max(covered_until) + 1 - len(cells))
            for place in covered_until:
                marked[place] = marked[place] or MERGED
        covered_until |= {
            place: last for place, last in merges.pop(number, ()) if any(cells[place : place + 1])
        }
        yield number, marked


def _result(cell: Any, result: Any) -> str:
    """Return a formula's stored result. A program that does not calculate stores none."""
    if cell.data_type == "f" and result.value is None and result.data_type != "str":
        return str(cell.value) if re.fullmatch(r'="[^"]*"', str(cell.value)) else "#N/A"
    return _text(result.value, result.number_format)


def _xls(file: IO[bytes]) -> Iterator[tuple[str, _Rows]]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=file.read(),
        formatting_info=True,
        on_demand=True,
        ragged_rows=True,
        logfile=io.StringIO(),
    )

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return "#N/A"
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 2_958_466:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return _text(moment.time() if cell.value < 1 else moment)
        number_format = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        value = bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
        return _text(value, number_format and number_format.format_str)

    for name in book.sheet_names():
        sheet, merges = book.sheet_by_name(name), _Merges()
        for above, last, place, _ in sheet.merged_cells:
            merges.setdefault(above + 1, []).append((place, last))
        yield name, _with_merges_marked(enumerate(([text(cell) for cell in row] for row in sheet), 1), merges)
        book.unload_sheet(name)


def _ods(content: IO[bytes]) -> Iterator[tuple[str, _Rows]]:
    """Stream the rows. The libraries for this format build the whole document in memory."""
    from lxml import etree

    tags = (f"{_TABLE}table", f"{_TABLE}table-row")
    events = etree.iterparse(content, ("start", "end"), tag=tags, resolve_entities=False)

    def rows(merges: _Merges) -> _Rows:
        number = 0
        for event, element in events:
            if event == "end" and element.tag == tags[0]:
                return
            if event == "end":
                (cells, heights), times = (
                    _ods_row(element),
                    int(element.get(f"{_TABLE}number-rows-repeated", 1)),
                )
                if heights:
                    merges[number + 1] = [(place, number + height) for place, height in heights.items()]
                if cells and number + times > MOST_ROWS:
                    raise _TooLargeError
                yield from ((number + each + 1, cells) for each in range(times if cells else 0))
                number += times
                element.getparent().remove(element)

    for _, table in events:
        merges = _Merges()
        yield table.get(f"{_TABLE}name", ""), _with_merges_marked(rows(merges), merges)


def _ods_row(row: Any) -> tuple[list[str], dict[int, int]]:
    """Return a row's cells, and by place the height in rows of each merged cell."""
    cells: list[str] = []
    place, heights = 0, {}
    for cell in row:
        times = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        if text := _ods_cell(cell):
            if place + times > MOST_COLUMNS:
                raise _TooLargeError
            cells += [""] * (place - len(cells)) + [text] * times
            if height := cell.get(f"{_TABLE}number-rows-spanned"):
                heights[place] = int(height)
        place += times
    return cells, heights


def _ods_cell(cell: Any) -> str:
    kind, shown = cell.get(f"{_OFFICE}value-type"), "\n".join(map(_ods_text, cell.iterfind(f"{_TEXT}p")))
    if kind in ("float", "currency", "percentage") and not shown.startswith(("#", "Err:")):
        digits = _text(float(cell.get(f"{_OFFICE}value")))
        is_id = re.fullmatch(r"[A-Z-]*\d[\d-]*", shown) and re.sub(r"\D", "", shown).lstrip("0") == digits
        return shown if is_id else digits
    if kind == "time" and (clock := re.match(r"PT(\d+)H(\d+)M(\d+)", cell.get(f"{_OFFICE}time-value", ""))):
        return ":".join(each.zfill(2) for each in clock.groups())
    if kind == "date":
        return _day_or_time(str(cell.get(f"{_OFFICE}date-value")))
    if kind == "boolean":
        return str(cell.get(f"{_OFFICE}boolean-value"))
    return shown or cell.get(f"{_OFFICE}string-value", "")


def _ods_text(element: Any) -> str:
    if element.tag == f"{_TEXT}s":
        return " " * int(element.get(f"{_TEXT}c", 1))
    own = {f"{_TEXT}tab": "\t", f"{_TEXT}line-break": "\n"}.get(element.tag, element.text or "")
    return own + "".join(_ods_text(child) + (child.tail or "") for child in element)


def _sheets(file: IO[bytes]) -> Iterator[tuple[str, _Rows]]:
    is_zip = file.read(2) == b"PK"
    file.seek(0)
    if not is_zip:
        return _xls(file)
    archive = zipfile.ZipFile(file)
    return _ods(archive.open("content.xml")) if "content.xml" in archive.namelist() else _xlsx(file)


def _print_sheets(file: IO[bytes]) -> None:
    count = characters = 0
    for name, rows in _sheets(file):
        print(json.dumps({"sheet": name}))
        batch, size = [], 0
        for number, cells in rows:
            count += len(cells)
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                batch.append((number, [{"day": each} if type(each) is Day else each for each in cells]))
                size += sum(map(len, cells)) + len(cells)
            if number > MOST_ROWS or len(cells) > MOST_COLUMNS or count > MOST_CELLS:
                raise _TooLargeError
            if size > 100_000:
                print(json.dumps(batch))
                batch, size, characters = [], 0, characters + size
                if characters > MOST_CHARACTERS:
                    raise _TooLargeError
        if batch:
            print(json.dumps(batch))


def _main() -> None:
    # openpyxl imports these if it can, and numpy alone reserves much of the memory that we allow.
    sys.modules.update(numpy=None, PIL=None)  # type: ignore[call-overload]
    if sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_AS, (MOST_MEMORY, MOST_MEMORY))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    try:
        _print_sheets(sys.stdin.buffer)
    except (MemoryError, _TooLargeError):
        sys.exit(TOO_LARGE)


if __name__ == "__main__":
    _main()
