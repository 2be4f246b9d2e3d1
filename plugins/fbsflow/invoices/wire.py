"""The two SOAP operations. Their official contracts are not public, so every name here can be set."""

import os
import re
from dataclasses import dataclass, fields
from typing import Any, Self
from uuid import UUID

from lxml import etree

from fbsflow import safexml
from fbsflow.errors import InputError, SetupError
from fbsflow.invoices.document import from_base64
from fbsflow.invoices.ubl import CBC, ENVELOPE, UBL, document_type
from fbsflow.safexml import Element
from fbsflow.serviceplatform.endpoint import Service

RECEIPTS = Service(
    "InvoiceHandling", "invoices/InvoiceHandling.wsdl", "/service/InvoiceHandling/InvoiceHandling/1"
)

_DECLARED_ENCODING = re.compile(r"""\A(<\?xml\s[^>]*?encoding\s*=\s*["'])[^"']*""")


@dataclass(frozen=True)
class Names:
    """Each is set by the variable `FBSFLOW_INVOICES_<NAME>`."""

    path: str = "/invoices"
    uuid_element: str = "SPIInvoiceUUID"
    invoice_element: str = "Invoice"
    answer_element: str = "receiveInvoiceResponse"
    receipt_operation: str = "deliverReceipt"
    receipt_element: str = "ApplicationResponse"
    receipt_form: str = "xml"

    def __post_init__(self) -> None:
        forms = {"path": r"/\S+", "receipt_form": "xml|text|base64"}
        for name, value in vars(self).items():
            if not re.fullmatch(form := forms.get(name, r"[^\W\d][\w.-]*"), value):
                raise SetupError(f"FBSFLOW_INVOICES_{name.upper()} is {value!r}; it must match {form}.")

    @classmethod
    def from_environment(cls) -> Self:
        given = {
            each.name: os.environ.get(f"FBSFLOW_INVOICES_{each.name.upper()}", "") for each in fields(cls)
        }
        return cls(**{name: value.strip() for name, value in given.items() if value.strip()})


@dataclass(frozen=True)
class Arrival:
    id: UUID
    id_as_sent: str
    document: bytes
    answer: Element
    problem: str | None = None
    """Set where the request itself is broken, so that `document` is only the beginning of the invoice."""


def arrival(body: bytes, names: Names) -> Arrival:
    """Raises an InputError only for a request that is past a limit, or has no id for a receipt to name."""
    try:
        return _unpack(safexml.parse(body, long_texts=True, comments=True), names)
    except safexml.NotWellFormedError as error:
        # An invoice that is pasted in as XML breaks the envelope along with itself.
        broken = error
    try:
        return _unpack(safexml.beginning(body), names, str(broken))
    except (InputError, ValueError):
        # lxml's ValueError: what is broken is the namespace that we would answer in.
        raise broken from None


def _unpack(envelope: Element | None, names: Names, problem: str | None = None) -> Arrival:
    request = None if envelope is None else envelope.find("{*}Body/{*}*")
    if request is None:
        raise InputError("The request is not a SOAP envelope with a body.")
    id_as_sent = _text(request.find(f"{{*}}{names.uuid_element}"))
    if not re.fullmatch(r"\{?[0-9A-Fa-f]{8}(-?[0-9A-Fa-f]{4}){3}-?[0-9A-Fa-f]{12}\}?", id_as_sent):
        raise InputError(f"The request has no {names.uuid_element} that is a UUID.")
    carrier = _carrier(request, names)
    namespace = request.tag.rpartition("}")[0] + "}" if request.tag.startswith("{") else ""
    answer = etree.Element(namespace + names.answer_element)
    etree.SubElement(answer, namespace + names.uuid_element).text = id_as_sent
    return Arrival(
        UUID(id_as_sent), id_as_sent, b"" if carrier is None else _document(carrier), answer, problem
    )


def _is_document(element: Element) -> bool:
    return element.tag == ENVELOPE or document_type(element.tag) is not None


def _carrier(request: Element, names: Names) -> Element | None:
    """Find the element that holds the document, or that is the document."""
    name = names.invoice_element
    return next(
        (
            each
            for each in request.iterchildren("{*}*")
            if _is_document(each) or etree.QName(each).localname == name
        ),
        None,
    )


def _document(carrier: Element) -> bytes:
    if carrier.tag == ENVELOPE:
        return _serialised(carrier)
    if carrier.find(f"{{{CBC}}}*") is not None:
        # The element is the invoice itself, perhaps under the service's own name for it.
        carrier.tag = carrier.tag if _is_document(carrier) else f"{{{UBL}Invoice-2}}Invoice"
        return _serialised(carrier)
    if (child := carrier.find("{*}*")) is not None:
        return _serialised(child)
    text = _text(carrier).removeprefix("\ufeff").lstrip()
    if text.startswith("<"):
        # The text was decoded with the envelope, so what it declares no longer holds.
        return _DECLARED_ENCODING.sub(r"\1UTF-8", text).encode()
    try:
        return from_base64(text)
    except ValueError:
        return text.encode()


def _text(element: Element | None) -> str:
    """All of it, also where a comment cuts it in two."""
    return (
        ""
        if element is None
        else "".join([element.text or "", *(each.tail or "" for each in element)]).strip()
    )


def _serialised(element: Element) -> bytes:
    return etree.tostring(element, xml_declaration=True, encoding="UTF-8", with_tail=False)


def receipt_parts(names: Names, id_as_sent: str, receipt: bytes) -> dict[str, Any]:
    """What `deliverReceipt` takes besides the InvocationContext."""
    content: object = receipt
    if names.receipt_form == "xml":
        content = {"_value_1": safexml.parse(receipt, long_texts=True)}
    elif names.receipt_form == "text":
        content = receipt.decode()
    return {names.uuid_element: id_as_sent, names.receipt_element: content}
