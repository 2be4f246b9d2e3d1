"""The one way XML from outside is parsed: no DTD, no entities, no network, and bounded in memory."""

import codecs
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, cast

from lxml import etree

from fbsflow.errors import InputError

Element = etree._Element

MAX_DEPTH = 256
"""libxml2's own limit, which it relaxes along with that on long texts."""
MAX_MARKS = 2_000_000
"""Tags and attributes. Each takes up to 350 bytes in the tree, however few it takes in the file."""

# Below this size no text can reach libxml2's limit of 10 MB, in any encoding.
_MAY_HAVE_LONG_TEXT = 3_000_000
_PIECE = 250_000
# A document that says this can spell a DOCTYPE in one way only.
_UTF_8 = re.compile(rb"""(?:\xef\xbb\xbf)?<\?xml version=["']1\.0["'] encoding=["'](?:UTF|utf)-8["']""")
_TOO_DEEP = f"boolean({'/*' * (MAX_DEPTH + 1)})"
_DECLARATION = re.compile(rb"""(?:\xef\xbb\xbf)?\s*(<\?xml\s)(?:[^>]*?encoding\s*=\s*["']([\w.:-]*))?""")
_ERRORS = etree.ErrorTypes
_CAUSES = {
    _ERRORS.ERR_DOCUMENT_EMPTY: "it does not begin with an element, so it is not XML",
    _ERRORS.ERR_DOCUMENT_END: "something follows the root element",
    _ERRORS.ERR_TAG_NOT_FINISHED: "it ends before its elements are closed, so it may have been cut",
    _ERRORS.ERR_TAG_NAME_MISMATCH: "an end tag does not match its start tag",
    _ERRORS.ERR_GT_REQUIRED: "a tag has no closing >",
    _ERRORS.ERR_NAME_REQUIRED: "a < or & is not followed by a name",
    _ERRORS.ERR_INVALID_ENCODING: "its bytes are not UTF-8, or not in the encoding that it declares",
    _ERRORS.ERR_INVALID_CHAR: "it has a character that XML does not allow",
    _ERRORS.WAR_NS_URI: "a namespace is not a valid URI",
    _ERRORS.NS_ERR_QNAME: "a name has a misplaced colon",
    _ERRORS.NS_ERR_UNDEFINED_NAMESPACE: "a namespace prefix is not declared",
}
_NAMES = {code: name for name, code in vars(_ERRORS).items() if isinstance(code, int)}


class NotWellFormedError(InputError):
    """The syntax is broken, as opposed to a document that is refused for what it would do."""


def parse(
    data: bytes,
    *,
    long_texts: bool = False,
    comments: bool = False,
    meanwhile: Callable[[Element], None] | None = None,
) -> Element:
    """Parse a document, or raise an InputError that quotes none of it.

    `long_texts` lifts the limit of 10 MB on one text. Comments and processing instructions are dropped
    unless `comments` is set, so that none can cut an element's text in two. `meanwhile` gets the root now
    and then while a large document is read, and may keep the tree small by emptying any child but the last.
    """
    data, options = _prepared(data, long_texts, comments)
    try:
        if meanwhile and len(data) > _PIECE:
            for root in _growing(data, options):
                _refuse_depth(root, options)
                meanwhile(root)
            return root
        if not _UTF_8.match(data) or len(data) > _PIECE or b"<!DOCTYPE" in data:
            _root_tag(data, options)
        root = etree.fromstring(data, etree.XMLParser(**options))
    except etree.XMLSyntaxError as error:
        code: int = error.code  # type: ignore[attr-defined]
        if code in (_ERRORS.ERR_RESOURCE_LIMIT, _ERRORS.ERR_NAME_TOO_LONG):
            raise _past_limit(error.msg) from None
        cause = _CAUSES.get(code) or _NAMES.get(code, "syntax").removeprefix("ERR_").lower()
        raise NotWellFormedError(
            f"The XML is not well formed at line {error.lineno}: {cause.replace('_', ' ')}."
        ) from None
    _refuse_depth(root, options)
    return root


def beginning(data: bytes) -> Element | None:
    """What can be trusted of the start of a document that may not be well formed."""
    root = None
    with suppress(InputError, etree.XMLSyntaxError):
        for root in _growing(*_prepared(data, long_texts=True, comments=False)):
            if root.xpath("count(//*) > 10000"):
                break
    last = root
    while last is not None and len(last):
        last = last[-1]
    if last is not None and last.tail is None:
        # It may have been cut in the middle.
        last.text = None
    return root


def _growing(data: bytes, options: dict[str, Any]) -> Iterator[Element]:
    """The root after each piece of the document, also after a piece that breaks it."""
    parser = etree.XMLPullParser(events=("start",), tag=_root_tag(data, options), **options)
    size = max(_PIECE, len(data) // 32)
    root = None
    for start in range(0, len(data), size):
        broken = None
        try:
            parser.feed(data[start : start + size])
            if start + size >= len(data):
                parser.close()
        except etree.XMLSyntaxError as error:
            broken = error
        for _, element in parser.read_events():
            root = cast(Element, element) if root is None else root
        if root is not None:
            yield root
        if broken:
            raise broken


def _refuse_depth(root: Element, options: dict[str, Any]) -> None:
    if options["huge_tree"] and root.xpath(_TOO_DEEP):
        raise _past_limit("depth")


def _prepared(data: bytes, long_texts: bool, comments: bool) -> tuple[bytes, dict[str, Any]]:
    if not data or data.isspace():
        raise NotWellFormedError("The XML is empty.")
    if len(data) > MAX_MARKS and data.count(b"<") + data.count(b"=") > MAX_MARKS:
        raise InputError(f"The XML has over {MAX_MARKS:,} tags and attributes, which is the limit.")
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
        "huge_tree": long_texts and len(data) > _MAY_HAVE_LONG_TEXT,
        "remove_comments": not comments,
        "remove_pis": not comments,
    }


def _codec(name: str) -> str:
    """UTF-7, and escape schemes that only iconv knows, could hide tags from our count of them."""
    with suppress(LookupError):
        if (codec := codecs.lookup(name).name) != "utf-7":
            return codec
    raise InputError("The XML declares an encoding that is not supported. Use UTF-8.")


def _past_limit(message: str) -> InputError:
    if "depth" in message:
        return InputError(f"The XML is nested over {MAX_DEPTH} deep, which is the limit.")
    return InputError("The XML has a name or a text that is too long.")


class _UpToTheRoot:
    """A parser target that stops at a DOCTYPE or at the root, before any entity can be expanded."""

    def doctype(self, *_: object) -> None:
        raise InputError("The XML has a DOCTYPE, which is not allowed.")

    def start(self, tag: str, *_: object) -> None:
        raise StopIteration(tag)

    def close(self) -> None:
        return None


def _root_tag(data: bytes, options: dict[str, Any]) -> str | None:
    """Refuses a DOCTYPE on the way."""
    prolog = etree.XMLParser(target=_UpToTheRoot(), **options)  # type: ignore[arg-type]
    try:
        for start in range(0, len(data), 512):
            prolog.feed(data[start : start + 512])
    except StopIteration as reached:
        return str(reached.value)
    return None
