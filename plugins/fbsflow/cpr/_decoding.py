"""Turns a delta file's bytes into lines, and refuses a file whose Danish letters are garbled."""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterator
from typing import IO

from fbsflow import words
from fbsflow.errors import InputError

_MAX_LINE = 10_000
_CHUNK = 1 << 18
_MISREAD_UTF8 = re.compile("Ã[\x80-\xbf…†˜]")
_CONTROLS = bytes(range(0x80, 0xA0))
_CONTROL = re.compile("[\x80-\x9f\ufffd]")
_DANISH_LETTER = re.compile("[æøåÆØÅ]")
# What æ, ø and å become in a word when a file is read or saved in another code page.
_SIGN = "?{|}®¯°µ¾¿Œ\u02c6\u0370-\u04ff\u2018\u2019\u2020-\u25ff"
_GARBLED_WORD = re.compile(f"[a-z][{_SIGN}À-Þ]|[{_SIGN}][a-z]{{2}}")


def chunks_of_lines(file: IO[bytes]) -> Iterator[list[str]]:
    """Decode a seekable file, and yield its lines in batches. Raise an InputError if it is garbled."""
    encoding = _encoding(file)
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), translate=True)
    file.seek(0)
    rest, danish, suspect = "", False, False
    while True:
        data = file.read(_CHUNK)
        try:
            text = rest + decoder.decode(data, final=not data).replace("\x1a", "")
        except UnicodeError:
            raise InputError(
                words.text(
                    "The file begins as {encoding}, but is not.", encoding=encoding.removesuffix("-sig")
                )
            ) from None
        if "\0" in text:
            raise InputError(words.text("The file holds zero bytes, so it is not a text file."))
        # Fields are found by position, which a letter stored apart from its accent would shift.
        text = text if encoding == "latin-1" else unicodedata.normalize("NFC", text)
        # An odd sign in a word may be CPR's own, so it counts only in a file with no Danish letter at all.
        danish = danish or bool(_DANISH_LETTER.search(text))
        suspect = not danish and (suspect or bool(_GARBLED_WORD.search(text)))
        if _is_garbled(text, data if encoding == "latin-1" else None) or (suspect and not data):
            raise InputError(
                words.text("The file's Danish letters were garbled when it was saved. Use the original.")
            )
        lines = text.split("\n")
        if max(map(len, lines)) > _MAX_LINE:
            raise InputError(
                words.text("A line is past {n} characters, so this is not a CPR delta file.", n=_MAX_LINE)
            )
        rest = lines.pop() if data else ""
        yield lines
        if not data:
            return


def _is_garbled(text: str, latin_1: bytes | None) -> bool:
    """Return whether the text has characters that CPR never writes, such as MS-DOS's æ, ø and å."""
    if text.isascii():
        return False
    # Searching bytes is several times faster.
    controls = _CONTROL.search(text) if latin_1 is None else latin_1.translate(None, _CONTROLS) != latin_1
    return bool(controls or ("Ã" in text and _MISREAD_UTF8.search(text)))


def _encoding(file: IO[bytes]) -> str:
    """Find a file's encoding. CPR writes ISO-8859-1, in which Danish letters are never valid UTF-8."""
    file.seek(0)
    if marked := encoding_by_mark(file.read(4)):
        return marked
    file.seek(0)
    trial = codecs.getincrementaldecoder("utf-8")()
    try:
        while data := file.read(_CHUNK):
            trial.decode(data)
        trial.decode(b"", final=True)
    except UnicodeError:
        return "latin-1"
    return "utf-8"


def encoding_by_mark(beginning: bytes) -> str | None:
    """Return the encoding that a byte order mark or a UTF-16 start record shows, or None."""
    if beginning.startswith(codecs.BOM_UTF8):
        return "utf-8-sig"
    if beginning.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if unmarked := re.match(rb"(0\x000\x00)|\x000\x000", beginning):
        return "utf-16-le" if unmarked[1] else "utf-16-be"
    return None
