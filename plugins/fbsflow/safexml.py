"""The one way XML from outside is parsed: no DTD, no entities, no network, and bounded in memory."""

import codecs
import re
from contextlib import suppress
from typing import Any

from lxml import etree

from fbsflow.errors import InputError

Element = etree._Element

MAX_DEPTH = 256
"""libxml2's own limit, which it relaxes along with that on long texts."""
MAX_MARKS = 2_000_000
"""Tags and attributes. Each takes up to 350 bytes in the tree, however few it takes in the file."""

# Below this size no text can reach libxml2's limit of 10 MB, in any encoding.
_MAY_HAVE_LONG_TEXT = 3_000_000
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
    _ERRORS.NS_ERR_UNDEFINED_NAMESPACE: "a namespace prefix is not declared",
}
_NAMES = {code: name for name, code in vars(_ERRORS).items() if isinstance(code, int)}


class NotWellFormedError(InputError):
    """The syntax is broken, as opposed to a document that is refused for what it would do."""


def parse(data: bytes, *, long_texts: bool = False, comments: bool = False) -> Element:
    """Parse a document, or raise an InputError that quotes none of it.

    `long_texts` lifts the limit of 10 MB on one text. Comments and processing instructions are dropped
    unless `comments` is set, so that none can cut an element's text in two.
    """
    data, options = _prepared(data, long_texts, comments)
    try:
        _refuse_doctype(data, options)
        root = etree.fromstring(data, etree.XMLParser(**options))
    except etree.XMLSyntaxError as error:
        if error.code in (_ERRORS.ERR_RESOURCE_LIMIT, _ERRORS.ERR_NAME_TOO_LONG):
            raise _past_limit(error.msg) from None
        cause = _CAUSES.get(error.code) or _NAMES.get(error.code, "syntax").removeprefix("ERR_").lower()
        raise NotWellFormedError(
            f"The XML is not well formed at line {error.lineno}: {cause.replace('_', ' ')}."
        ) from None
    if options["huge_tree"] and root.xpath(_TOO_DEEP):
        raise _past_limit("depth")
    return root


def beginning(data: bytes) -> Element | None:
    """What can be trusted of a document that is not well formed: all before the element that breaks."""
    try:
        data, options = _prepared(data, long_texts=True, comments=False)
        _refuse_doctype(data, options)
    except (InputError, etree.XMLSyntaxError):
        return None
    parser = etree.XMLPullParser(events=("start",), **options)
    root = None
    with suppress(etree.XMLSyntaxError):
        for start in range(0, len(data), 65536):
            try:
                parser.feed(data[start : start + 65536])
            finally:
                for _, element in parser.read_events():
                    root = element if root is None else root
    last = root
    while last is not None and len(last):
        last = last[-1]
    if last is not None and last.tail is None:
        last.text = None
    return root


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

    def start(self, *_: object) -> None:
        raise StopIteration

    def close(self) -> None:
        return None


def _refuse_doctype(data: bytes, options: dict[str, Any]) -> None:
    prolog = etree.XMLParser(target=_UpToTheRoot(), **options)  # type: ignore[arg-type]
    with suppress(StopIteration):
        for start in range(0, len(data), 512):
            prolog.feed(data[start : start + 512])
