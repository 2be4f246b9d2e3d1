"""Tells which encoding a file is in, and spots letters that were garbled before it was saved."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path

from fbsflow import words
from fbsflow.library.importing._sources import Source, file_at
from fbsflow.library.importing.report import UnreadableError

LONGEST_LINE = 1_000_000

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
# ftfy knows what becomes of UTF-8, but not of one 8-bit code page that is read as another.
_GARBLED = re.compile(
    "[\ufffd\x80-\x9f]|ï¿½|Ã[¦¸¥†˜…]|[A-Za-z][›†¾¿µ°][a-z]|[a-z][ŒÊÕÂ]|[A-Za-z]¯[a-z]|[j-np-tv]‘[b-df-hj-np-tv]|[┼╪╞][a-z]|√[¶∏•ÜòÖ]"
)
_MAY_BE_UTF8 = re.compile("[^\0-\x7f]{2}|Ã")


def encoding_of(path: Path) -> str:
    """Return a file's encoding. All of it is read, since the one letter that tells may come last."""
    return _encoding_of(file_at(path))


def _is_garbled(text: str) -> bool:
    if _GARBLED.search(text):
        return True
    if not _MAY_BE_UTF8.search(text):
        return False
    import ftfy  # Most imports never get here, and loading it takes a tenth of a second.

    return ftfy.fix_encoding(text) != text


def _encoding_of(source: Source, stated: str | None = None) -> str:
    with source.open() as (file, _):
        head = file.read(4096)
    if head.startswith(_NOT_TEXT):
        cause = words.text("it is a workbook, an archive or a PDF, not text. Give its name the right ending.")
        raise UnreadableError(cause)
    encoding = next((name for mark, name in _MARKS.items() if head.startswith(mark)), stated)
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    line = _first_undecodable_line(source, encoding or "utf-8")
    if line is None:
        return encoding or "utf-8"
    if encoding is not None:
        name = encoding[:6].rstrip("-").upper()
        raise _save_again(
            words.text("the file begins as {encoding}, but this line is not.", encoding=name), line
        )
    _require_windows_1252(source, line)
    return "cp1252"


def _require_windows_1252(source: Source, not_utf8: int) -> None:
    for first, text in _pieces(source, "cp1252"):
        if found := _UTF8_MISREAD.search(text):
            line = str(first + text.count("\n", 0, found.start()))
            cause = words.text("the file mixes encodings: line {line} is UTF-8, this is not.", line=line)
            raise _save_again(cause, not_utf8)
        if found := _CODE_PAGE_MISREAD.search(text) or re.search("[\udc80-\udcff]", text):
            cause = words.text("the text is not UTF-8, UTF-16 or windows-1252.")
            raise _save_again(cause, first + text.count("\n", 0, found.start()))


def _save_again(cause: str, line: int) -> UnreadableError:
    return UnreadableError(words.joined(cause, words.text("Save it as CSV UTF-8.")), line)


def _first_undecodable_line(source: Source, encoding: str) -> int | None:
    for first, text in _pieces(source, encoding):
        if (place := text.find("\udc80")) >= 0:
            return first + text.count("\n", 0, place)
    return None


def _pieces(source: Source, encoding: str) -> Iterator[tuple[int, str]]:
    """Yield whole lines and the number of the first. What cannot be decoded comes as a lone surrogate."""
    first = 1
    with source.open() as (raw, _), io.TextIOWrapper(raw, encoding, "fbsflow.mark") as file:
        while text := file.read(LONGEST_LINE):
            text += file.readline(LONGEST_LINE + 1)
            last = text.rfind("\n", 0, -1) + 1
            if len(text) - last > LONGEST_LINE:
                cause = words.text("the line is longer than the limit of {n} characters.", n=LONGEST_LINE)
                raise UnreadableError(cause, first + text.count("\n", 0, last))
            yield first, text
            first += text.count("\n")


# `surrogateescape` gives up on broken UTF-16, and then the line is not known.
codecs.register_error("fbsflow.mark", lambda error: ("\udc80", error.end))
