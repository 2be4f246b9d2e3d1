"""Copies an invoice out of its SOAP request while the request is parsed, so that only one copy is held."""

import io
import re
from xml.sax.saxutils import escape

from lxml import etree

from fbsflow.invoices.document import from_base64
from fbsflow.invoices.ubl import CBC, ENVELOPE, UBL, document_type
from fbsflow.safexml import Element

_DECLARED_ENCODING = re.compile(r"""\A(<\?xml\s[^>]*?encoding\s*=\s*["'])[^"']*""")
_DECLARATION = b"<?xml version='1.0' encoding='UTF-8'?>\n"
_ENOUGH_TO_TELL = 1000


def is_document(element: Element) -> bool:
    """Return whether the element is the root of a UBL document or of its envelope."""
    return element.tag == ENVELOPE or document_type(element.tag) is not None


class Unpacker:
    """Empties the element that carries an invoice as child XML, text or base64, and keeps the invoice."""

    def __init__(self) -> None:
        self._out = io.BytesIO()
        self._root: Element | None = None
        self._end_tags: dict[Element, bytes] = {}
        self._is_base64: bool | None = None
        self._pending = ""

    def take(self, carrier: Element, *, whole: bool) -> None:
        """Take what has been parsed so far. `whole` says that nothing more will come."""
        if self._root is None and self._is_base64 is None:
            self._root = _root_in(carrier, whole)
            if self._root is not None:
                self._out.write(_DECLARATION)
        if self._root is not None:
            self._copy(self._root, whole)
        elif self._is_base64 is not None or carrier.find("{*}*") is None:
            self._take_text(carrier, whole)

    def document(self) -> bytes:
        return self._out.getvalue()

    def _copy(self, element: Element, whole: bool) -> None:
        """Write the part of an element that has not been written, and remove it from the tree."""
        if element not in self._end_tags:
            written = self._serialised(element)
            if whole:
                self._out.write(written)
                return
            start = written.partition(b">")[0].removesuffix(b"/")
            self._out.write(start + b">")
            self._end_tags[element] = b"</%s>" % start[1:].split()[0]
        self._write_text(element.text)
        element.text = None
        for child in list(element):
            finished = whole or child.tail is not None or child.getnext() is not None
            if not finished:
                if isinstance(child.tag, str):
                    self._copy(child, whole=False)
                return
            self._copy(child, whole=True)
            self._write_text(child.tail)
            if isinstance(child.tag, str):
                child.clear()
            element.remove(child)
        if whole:
            self._out.write(self._end_tags.pop(element))

    def _serialised(self, element: Element) -> bytes:
        written = etree.tostring(element, encoding="utf-8", with_tail=False)
        parent = element.getparent()
        if element is self._root or parent is None or not isinstance(element.tag, str):
            return written
        # lxml repeats the namespaces of all ancestors.
        start, _, rest = written.partition(b">")
        for prefix, name in parent.nsmap.items():
            start = start.replace(f' xmlns{f":{prefix}" if prefix else ""}="{name}"'.encode(), b"", 1)
        return start + b">" + rest

    def _write_text(self, text: str | None) -> None:
        if text:
            self._out.write(escape(text, {"\r": "&#13;"}).encode())

    def _take_text(self, carrier: Element, whole: bool) -> None:
        text = self._pending + "".join([carrier.text or "", *(each.tail or "" for each in carrier)])
        self._pending, carrier.text = "", None
        for each in carrier:
            each.tail = None
        if self._is_base64 is None:
            text = text.lstrip().removeprefix("\ufeff").lstrip()
            if len(text) < _ENOUGH_TO_TELL and not whole:
                self._pending = text
                return
            self._is_base64 = not text.startswith("<")
            # The text was decoded with the envelope, so the encoding that it declares no longer holds.
            text = _DECLARED_ENCODING.sub(r"\1UTF-8", text)
        if self._is_base64:
            compact = "".join(text.split())
            usable = len(compact) if whole else len(compact) // 4 * 4
            try:
                self._out.write(from_base64(compact[:usable]))
            except ValueError:
                self._is_base64 = False
            else:
                self._pending = compact[usable:]
                return
        stripped = text.rstrip()
        self._out.write(stripped.encode())
        self._pending = text[len(stripped) :][:_ENOUGH_TO_TELL]


def _root_in(carrier: Element, whole: bool) -> Element | None:
    """Find the document's root if it is carried as XML. Return None if it is not, or cannot be told yet."""
    if carrier.tag == ENVELOPE:
        return carrier
    if carrier.find(f"{{{CBC}}}*") is not None:
        # The element is the invoice itself, perhaps under the service's own name for it.
        carrier.tag = carrier.tag if is_document(carrier) else f"{{{UBL}Invoice-2}}Invoice"
        return carrier
    child = carrier.find("{*}*")
    extensions = child is not None and etree.QName(child).localname == "UBLExtensions"
    return None if extensions and not whole else child
