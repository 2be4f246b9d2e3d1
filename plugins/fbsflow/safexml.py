"""Parses all XML from outside: without a DTD, entities or the network, and in bounded memory."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import IO, Any, cast

from lxml import etree

from fbsflow import words
from fbsflow.errors import InputError

Element = etree._Element

MAX_DEPTH = 256
"""libxml2's own limit, which it relaxes along with that on long texts."""
MAX_MARKS = 2_000_000
"""Tags and attributes. Each takes up to 350 bytes in the tree, however few it takes in the file."""
MAX_KEPT_MARKS = 200_000
MAX_KEPT_BYTES = 15_000_000
"""What may stay in the tree of a document that is read in pieces."""

# Below this size no text can reach libxml2's limit of 10 MB, in any encoding.
_MAY_HAVE_LONG_TEXT = 3_000_000
_PIECE = 250_000
_Step = tuple[Element, dict[str, Any]]
_CLOSER_OF = {b"<![CDATA[": b"]]>", b"<!--": b"-->", b"<?": b"?>"}
_CLOSERS = {each: re.compile(re.escape(each)) for each in _CLOSER_OF.values()}
_OPENER = re.compile(rb"<(?:!\[CDATA\[|!--|\?)")
_TWO_PLAIN = re.compile(rb"[A-Za-z0-9 +/]{2}")
# A document that says this can spell a DOCTYPE in one way only.
_UTF_8 = re.compile(rb"""(?:\xef\xbb\xbf)?<\?xml version=["']1\.0["'] encoding=["'](?:UTF|utf)-8["']""")
_TOO_DEEP = f"boolean({'/*' * (MAX_DEPTH + 1)})"
_DECLARATION = re.compile(rb"""(?:\xef\xbb\xbf)?\s*(<\?xml\s)(?:[^>]*?encoding\s*=\s*["']([\w.:-]*))?""")
_ERRORS = etree.ErrorTypes
_CAUSES = {
    _ERRORS.ERR_DOCUMENT_EMPTY: words.text("it does not begin with an element, so it is not XML"),
    _ERRORS.ERR_DOCUMENT_END: words.text("something follows the root element"),
    _ERRORS.ERR_TAG_NOT_FINISHED: words.text(
        "it ends before its elements are closed, so it may have been cut"
    ),
    _ERRORS.ERR_TAG_NAME_MISMATCH: words.text("an end tag does not match its start tag"),
    _ERRORS.ERR_GT_REQUIRED: words.text("a tag has no closing >"),
    _ERRORS.ERR_NAME_REQUIRED: words.text("a < or & is not followed by a name"),
    _ERRORS.ERR_INVALID_ENCODING: words.text(
        "its bytes are not UTF-8, or not in the encoding that it declares"
    ),
    _ERRORS.ERR_INVALID_CHAR: words.text("it has a character that XML does not allow"),
    _ERRORS.WAR_NS_URI: words.text("a namespace is not a valid URI"),
    _ERRORS.NS_ERR_QNAME: words.text("a name has a misplaced colon"),
    _ERRORS.NS_ERR_UNDEFINED_NAMESPACE: words.text("a namespace prefix is not declared"),
}
_NAMES = {code: name for name, code in vars(_ERRORS).items() if isinstance(code, int)}


class NotWellFormedError(InputError):
    """The XML's syntax is broken. A document past a limit raises a plain InputError."""


def parse(
    data: bytes,
    *,
    long_texts: bool = False,
    comments: bool = False,
    meanwhile: Callable[[Element], None] | None = None,
) -> Element:
    """Parse a document, or raise an InputError that quotes none of it.

    `long_texts` lifts the limit of 10 MB on one text. Comments and processing instructions are dropped
    unless `comments` is set, so that none can cut an element's text in two. `meanwhile` is as in
    `parse_file`.
    """
    if meanwhile and len(data) > _PIECE:
        return _parse_in_pieces(io.BytesIO(data), long_texts, comments, meanwhile)
    if len(data) > MAX_MARKS and _marks(data) > MAX_MARKS:
        raise _too_many(MAX_MARKS)
    data, options = _prepared(data, long_texts and len(data) > _MAY_HAVE_LONG_TEXT, comments)
    try:
        if not _UTF_8.match(data) or len(data) > _PIECE or b"<!DOCTYPE" in data:
            _root_tag(data, options)
        root = etree.fromstring(data, etree.XMLParser(**options))
    except etree.XMLSyntaxError as error:
        raise _explained(error) from None
    _refuse_depth(root, options)
    return root


def parse_file(file: IO[bytes], meanwhile: Callable[[Element], None], *, comments: bool = False) -> Element:
    """Parse a document of any size in little memory, or raise an InputError.

    `meanwhile` gets the growing root after each piece of a large document. It keeps the tree small by
    removing finished elements and clearing texts. What it leaves counts against `MAX_KEPT_MARKS` and
    `MAX_KEPT_BYTES`.
    """
    file.seek(0)
    if len(start := file.read(_PIECE + 1)) <= _PIECE:
        return parse(start, comments=comments)
    return _parse_in_pieces(file, True, comments, meanwhile)


def _parse_in_pieces(
    file: IO[bytes], long_texts: bool, comments: bool, meanwhile: Callable[[Element], None]
) -> Element:
    kept, unseen = b"", 0
    try:
        for number, (root, options) in enumerate(_growing(file, long_texts, comments)):
            _refuse_depth(root, options)
            # The parser holds a comment or an attribute outside the tree until it has all of it.
            if unseen or number % 4 == 3:
                unseen = unseen + _PIECE if _is_unchanged(root, kept) else 0
            meanwhile(root)
            kept = etree.tostring(root, encoding="utf-8")
            if _marks(kept) > MAX_KEPT_MARKS:
                raise _too_many(MAX_KEPT_MARKS)
            if len(kept) + unseen > MAX_KEPT_BYTES:
                raise InputError(
                    words.text(
                        "The XML has over {limit} bytes outside its lines and attachments, "
                        "which is the limit.",
                        limit=MAX_KEPT_BYTES,
                    )
                )
    except etree.XMLSyntaxError as error:
        raise _explained(error) from None
    return root


def _is_unchanged(root: Element, earlier: bytes) -> bool:
    """Return whether the tree is still as it was when it was serialised as `earlier`."""
    return etree.tostring(root, encoding="utf-8") == earlier


def beginning(data: bytes) -> Element | None:
    """Return what can be trusted of the start of a document that may not be well formed."""
    root = None
    with suppress(InputError, etree.XMLSyntaxError):
        pieces = _growing(io.BytesIO(data), long_texts=True, comments=False)
        for root, _ in pieces if len(data) <= MAX_KEPT_BYTES else _without_long_texts(pieces):
            if root.xpath("count(//*) + count(//@*) > 10000"):
                break
    last = root
    while last is not None and len(last):
        last = last[-1]
    if last is not None and last.tail is None:
        # It may have been cut in the middle.
        last.text = None
    return root


def _without_long_texts(pieces: Iterator[_Step]) -> Iterator[_Step]:
    """Drop attachments and the like, and stop where the parser would hold too much."""
    kept, unseen = b"", 0
    for root, options in pieces:
        unseen = unseen + _PIECE if _is_unchanged(root, kept) else 0
        for element in root.iter():
            if len(element.text or "") > 1000:
                element.text = None
        yield root, options
        kept = etree.tostring(root, encoding="utf-8")
        if len(kept) + unseen > MAX_KEPT_BYTES:
            return


def _growing(file: IO[bytes], long_texts: bool, comments: bool) -> Iterator[_Step]:
    """Yield the root and the parser's options after each piece, also after a piece that breaks the XML."""
    file.seek(0)
    first, options = _prepared(file.read(_PIECE), long_texts, comments)
    tag = _root_tag(first, options)
    # A DOCTYPE could still follow.
    if tag is None and file.read(1):
        raise _past_limit("prolog")
    parser = etree.XMLPullParser(events=("start",), tag=tag, **options)
    root = None
    for piece in chain(_with_short_cdata(chain([first], iter(partial(file.read, _PIECE), b""))), [None]):
        broken = None
        try:
            parser.close() if piece is None else parser.feed(piece)
        except etree.XMLSyntaxError as error:
            broken = error
        for _, element in parser.read_events():
            root = cast(Element, element) if root is None else root
        if root is not None:
            yield root, options
        if broken:
            raise broken


def _with_short_cdata(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """End and restart a CDATA section in each piece, since libxml2 holds all of a section in memory."""
    closer, unread = b"", b""
    for piece in pieces:
        text, at = unread + piece, 0
        while found := (_CLOSERS[closer] if closer else _OPENER).search(text, at):
            closer, at = b"" if closer else _CLOSER_OF[found[0]], found.end()
        unread = text[max(at, len(text) - len("<![CDATA")) :]
        start = max(0, at - (len(text) - len(piece)))
        # Between two ASCII letters or blanks, so that no character is cut in two.
        if closer == b"]]>" and (cut := _TWO_PLAIN.search(piece, start)):
            yield piece[: cut.start() + 1] + b"]]><![CDATA[" + piece[cut.start() + 1 :]
        else:
            yield piece


def _marks(data: bytes) -> int:
    """Count tags and attributes without parsing. The count may be too high, but never too low."""
    return data.count(b"<") + data.count(b"=")


def _too_many(limit: int) -> InputError:
    return InputError(
        words.text("The XML has over {limit} tags and attributes, which is the limit.", limit=limit)
    )


def _explained(error: etree.XMLSyntaxError) -> InputError:
    """Turn lxml's error into one of ours, which quotes nothing from the document."""
    code: int = error.code  # type: ignore[attr-defined]
    if code in (_ERRORS.ERR_RESOURCE_LIMIT, _ERRORS.ERR_NAME_TOO_LONG):
        return _past_limit(error.msg)
    cause = _CAUSES.get(code) or _NAMES.get(code, "syntax").removeprefix("ERR_").lower().replace("_", " ")
    return NotWellFormedError(
        words.text("The XML is not well formed at line {line}: {cause}.", line=str(error.lineno), cause=cause)
    )


def _refuse_depth(root: Element, options: dict[str, Any]) -> None:
    if options["huge_tree"] and root.xpath(_TOO_DEEP):
        raise _past_limit("depth")


def _prepared(data: bytes, long_texts: bool, comments: bool) -> tuple[bytes, dict[str, Any]]:
    """Return the data without blanks before its declaration, and the parser's options for it."""
    if not data or data.isspace():
        raise NotWellFormedError(words.text("The XML is empty."))
    encoding = None
    if declaration := _DECLARATION.match(data):
        if declaration[2] and _codec(declaration[2].decode()).startswith(("utf-16", "utf-32")):
            # The declaration has just been read a byte at a time, so it is left from an earlier encoding.
            encoding = "utf-8"
        if declaration[0].partition(b"<")[0][-1:].isspace():
            data = data[declaration.start(1) :]
    return data, {
        "resolve_entities": False,
        "load_dtd": False,
        "no_network": True,
        "encoding": encoding,
        "huge_tree": long_texts,
        "remove_comments": not comments,
        "remove_pis": not comments,
    }


def _codec(name: str) -> str:
    """Return an encoding's name in Python. Refuse UTF-7 and unknown ones, which could hide tags."""
    with suppress(LookupError):
        if (codec := codecs.lookup(name).name) != "utf-7":
            return codec
    raise InputError(words.text("The XML declares an encoding that is not supported. Use UTF-8."))


def _past_limit(message: str) -> InputError:
    if "depth" in message:
        return InputError(
            words.text("The XML is nested over {limit} deep, which is the limit.", limit=MAX_DEPTH)
        )
    return InputError(words.text("The XML has a name or a text that is too long."))


class _UpToTheRoot:
    """A parser target that stops at a DOCTYPE or at the root, before any entity can be expanded."""

    def doctype(self, *_: object) -> None:
        raise InputError(words.text("The XML has a DOCTYPE, which is not allowed."))

    def start(self, tag: str, *_: object) -> None:
        raise StopIteration(tag)

    def close(self) -> None:
        return None


def _root_tag(data: bytes, options: dict[str, Any]) -> str | None:
    """Return the root's tag, and refuse a DOCTYPE that comes before it."""
    prolog = etree.XMLParser(target=_UpToTheRoot(), **options)  # type: ignore[arg-type]
    try:
        for start in range(0, len(data), 512):
            prolog.feed(data[start : start + 512])
    except StopIteration as reached:
        return str(reached.value)
    return None
