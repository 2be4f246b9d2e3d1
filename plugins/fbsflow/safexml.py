"""The one way XML from outside is parsed: no DTD, no entities, no network."""

from lxml import etree

from fbsflow.errors import InputError

Element = etree._Element


class _RefuseDoctype:
    """A parser target that stops at a DOCTYPE or at the root, before any entity can be expanded."""

    def doctype(self, *_: object) -> None:
        raise InputError("The XML has a DOCTYPE, which is not allowed.")

    def start(self, *_: object) -> None:
        raise StopIteration

    def close(self) -> None:
        return None


def _parser(**options: object) -> etree.XMLParser:
    return etree.XMLParser(resolve_entities=False, load_dtd=False, no_network=True, **options)  # type: ignore[arg-type]


def parse(data: bytes, *, long_texts: bool = False) -> Element:
    """Parse a document, or raise an InputError that quotes none of it.

    `long_texts` lifts libxml2's limit of 10 MB on one text, and raises that on depth from 256 to 2048.
    """
    if not data.strip():
        raise InputError("The XML is empty.")
    try:
        prolog = _parser(target=_RefuseDoctype())
        try:
            for start in range(0, len(data), 512):
                prolog.feed(data[start : start + 512])
        except StopIteration:
            pass
        return etree.fromstring(data, _parser(huge_tree=long_texts))
    except etree.XMLSyntaxError as error:
        entry = error.error_log.last_error  # type: ignore[attr-defined]
        cause = entry.type_name.removeprefix("ERR_").replace("_", " ").lower() if entry else "syntax"
        raise InputError(f"The XML is not well formed at line {error.lineno}: {cause}.") from None
