"""Finds a file's header among its first lines, and tells which column is where."""

import re
from collections import Counter
from collections.abc import Callable, Collection
from difflib import get_close_matches

from fbsflow import words
from fbsflow.errors import mask
from fbsflow.library.catalog import Table
from fbsflow.library.importing import _names
from fbsflow.library.importing._rows import LAST_LINE_FOR_HEADER, Header, Row, Rows
from fbsflow.library.importing.report import Findings, UnreadableError

_DATA = re.compile(r"^\W*\d|\d{3}|\w@\w|^NULL$")


def find_header(rows: Rows, is_known: Callable[[str], object], examples: Collection[str]) -> Header:
    """Return the line that names the most known columns, or else the line that looks like a header.

    A title or a line of data may hold a column's name by chance, so one known word is not enough.
    """
    scored = [
        (known, known / len(_filled(cells)), -line, delimiter, cells)
        for delimiter, top in rows.top.items()
        for line, cells in top
        if (known := len({each for each in map(is_known, cells) if each}))
    ]
    guess = guess_header(rows)
    if scored:
        known, share, line, delimiter, cells = max(scored, key=lambda each: each[:3])
        is_first = guess is None or guess.line >= -line
        is_words = not any(map(_DATA.search, _filled(cells)))
        if (known > 1 and (share > 0.5 or known > 3 or (is_first and is_words))) or (share == 1 and is_first):
            return _header(-line, delimiter, cells, True)
    if guess:
        return guess
    top = next(iter(rows.top.values()))
    if len(top) < LAST_LINE_FOR_HEADER and not any(_filled(cells) for _, cells in top):
        raise UnreadableError(words.text("the file is empty. It needs a header, or else leave it out."))
    cause = words.text(
        "no header in the first {n} lines. It names the columns, such as {names}, with a comma, a semicolon "
        "or a tab between them.",
        n=LAST_LINE_FOR_HEADER,
        names=", ".join(list(examples)[:4]),
    )
    raise UnreadableError(cause)


def guess_header(rows: Rows) -> Header | None:
    """Return the first full line if it looks like a header, whatever its words are."""

    def usual_width(top: list[Row]) -> tuple[int, int]:
        widths = Counter(len(cells) for _, cells in top if len(_filled(cells)) > 1)
        return max(((count, width) for width, count in widths.items()), default=(0, 0))

    delimiter, top = max(rows.top.items(), key=lambda each: usual_width(each[1]))
    width = usual_width(top)[1]
    fullest = max((len(_filled(cells)) for _, cells in top if len(cells) == width), default=0)
    full = [row for row in top if len(_filled(row[1])) > max(1, fullest * 0.6)]
    if not full:
        return None
    line, cells = full[0]
    names, below = _filled(cells), [row for number, row in top if number > line]
    # A header may have a few columns that are named by a year.
    if any(
        _DATA.search(name) and not (len(names) > 4 and re.fullmatch(r"\D*20\d\d", name)) for name in names
    ):
        return None
    header = _header(line, delimiter, cells, False)
    others = [row for row in below if row != cells]
    if any(a.strip() and a == b for row in others for a, b in zip(cells, row, strict=False)):
        return header
    has_data_below = any(_DATA.search(cell.strip()) for row in others for cell in row)
    has_gaps = len(names) < len(header.cells) - (not cells[0].strip())
    header.is_certain = (has_data_below and not has_gaps) or any("_" in name for name in names)
    return header if below or header.is_certain else None


def words_of(header: Header) -> str:
    """Return a sentence that lists a header's words, or none if they may be personal data."""
    names = [shown(cell, place) for place, cell in enumerate(header.cells) if cell.strip()]
    listed = ", ".join(names[:20]) + (", …" if len(names) > 20 else "")
    return words.text("The header has {names}.", names=listed) if header.is_certain else ""


def shown(cell: str, place: int) -> str:
    """Return what a message calls a column."""
    name = " ".join(cell.replace("\ufeff", "").split())
    return mask(name[:60]) if name and name.isprintable() else f"number {place + 1}"


def own_header(rows: Rows, table: Table, findings: Findings, *, has_agency: bool = False) -> Header:
    """Find the header of a file in our own layout, and fill in its `names`."""
    columns = _names.columns_by_name(table.name, table.columns)
    header = find_header(rows, lambda cell: columns.get(_names.fold(cell)), table.columns)
    folded = list(map(_names.fold, header.cells))
    for place, name in enumerate(folded):
        column = columns.get(name)
        # Beside a column that has our own name, one with its Danish name is something else.
        if column and (name == _names.fold(column) or _names.fold(column) not in folded):
            if column in header.names.values():
                raise UnreadableError(words.text("the header has it twice."), header.line, column)
            header.names[place] = column
    found = set(header.names.values())
    agency = _names.agency_column(table)
    lacking = [name for name in table.key if name not in found and not (has_agency and name == agency)]
    if lacking or not found:
        raise _unknown(header, table, lacking, agency)
    for place, cell in enumerate(header.cells):
        if place not in header.names:
            name = re.sub(r"[\s-]+", "_", shown(cell, place).lower())
            cause = words.text("unknown, so it is ignored.")
            if name in table.our_columns:
                cause = words.text("only fbsflow writes it, so it is ignored.")
            alike = get_close_matches(name, set(table.columns) - found, 1, 0.75)
            hint = words.text("Is it {name}?", name=alike[0]) if alike else ""
            findings.warn(rows.name, header.line, shown(cell, place), words.joined(cause, hint))
    return header


def _unknown(header: Header, table: Table, lacking: list[str], agency: str) -> UnreadableError:
    advice = words.text("For another layout than ours, start with `fbsflow mapping draft`.")
    if not header.names:
        cause = words.text(
            "this line names none of the columns of {table}, such as {names}.",
            table=table.name,
            names=", ".join(list(table.columns)[:4]),
        )
        return UnreadableError(words.joined(cause, words_of(header), advice), header.line)
    cause = words.text("the header lacks it, and it is the key or part of it.")
    if lacking == [agency]:
        cause = words.joined(cause, words.text("Add the column, or name the agency with --agency."))
    else:
        cause = words.joined(cause, words_of(header), advice)
    return UnreadableError(cause, header.line, " and ".join(lacking))


def _header(line: int, delimiter: str, cells: list[str], is_certain: bool) -> Header:
    width = max(place for place, cell in enumerate(cells, 1) if cell.strip())
    return Header(line, delimiter, cells[:width], is_certain)


def _filled(cells: list[str]) -> list[str]:
    return [each for each in map(str.strip, cells) if each]
