"""Tells which encoding a file is in, and refuses one that would be misread."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from fbsflow.library.importing.report import UnreadableError

LONGEST_LINE = 1_000_000

_RESAVE = "Save it as CSV UTF-8."
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF")
# What windows-1252 makes of a letter in UTF-8, and of æ, ø and å from MS-DOS or an old Mac.
_UTF8_MISREAD = re.compile("Ã[¦¸¥†˜…©¼¶¤]")
_CODE_PAGE_MISREAD = re.compile("[›†‘Œ](?<=[A-Za-z].)[a-z]|[¾¿](?<=[A-Za-z].)|Œ(?<=[a-z].)")


def encoding_of(path: Path) -> str:
    """Reads the whole file, since the one letter that tells may be on its last line."""
    with path.open("rb") as file:
        head = file.read(4096)
    if head.startswith(_NOT_TEXT):
        raise UnreadableError(f"it is a workbook, an archive or a PDF, not text. {_RESAVE}")
    encoding = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    line = _first_undecodable_line(path, encoding or "utf-8")
    if line is None:
        return encoding or "utf-8"
    if encoding is not None:
        raise UnreadableError(
            f"the file begins as {encoding[:6].rstrip('-').upper()}, but this line is not. {_RESAVE}", line
        )
    _require_windows_1252(path, line)
    return "cp1252"


def _require_windows_1252(path: Path, not_utf8: int) -> None:
    for first, text in _pieces(path, "cp1252"):
        if found := _UTF8_MISREAD.search(text):
            line = first + text.count("\n", 0, found.start())
            raise UnreadableError(
                f"the file mixes encodings: line {line} is UTF-8, this is not. {_RESAVE}", not_utf8
            )
        if found := _CODE_PAGE_MISREAD.search(text) or re.search("[\udc80-\udcff]", text):
            line = first + text.count("\n", 0, found.start())
            raise UnreadableError(f"the text is not UTF-8, UTF-16 or windows-1252. {_RESAVE}", line)


def _first_undecodable_line(path: Path, encoding: str) -> int | None:
    for first, text in _pieces(path, encoding):
        try:
            text.encode()
        except UnicodeEncodeError as error:
            return first + text.count("\n", 0, error.start)
    return None


def _pieces(path: Path, encoding: str) -> Iterator[tuple[int, str]]:
    """Whole lines, and the number of the first. What cannot be decoded comes as a lone surrogate."""
    first = 1
    with path.open(encoding=encoding, errors="fbsflow.mark") as file:
        while text := file.read(LONGEST_LINE):
            text += file.readline(LONGEST_LINE + 1)
            last = text.rfind("\n", 0, -1) + 1
            if len(text) - last > LONGEST_LINE:
                cause = f"the line is longer than the limit of {LONGEST_LINE:,} characters."
                raise UnreadableError(cause, first + text.count("\n", 0, last))
            yield first, text
            first += text.count("\n")


# `surrogateescape` gives up on broken UTF-16, and then the line is not known.
codecs.register_error("fbsflow.mark", lambda error: ("\udc80", error.end))
