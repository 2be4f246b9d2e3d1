"""Reads and builds the two SOAP operations. Their contracts are not public, so each name can be set."""

import io
import os
import re
from dataclasses import dataclass, fields
from typing import IO, Any, Self
from uuid import UUID

from lxml import etree

from fbsflow import safexml, words
from fbsflow.errors import InputError, SetupError
from fbsflow.invoices._unpacking import Unpacker, is_document
from fbsflow.safexml import Element
from fbsflow.serviceplatform.endpoint import Service

RECEIPTS = Service(
    "InvoiceHandling", "invoices/InvoiceHandling.wsdl", "/service/InvoiceHandling/InvoiceHandling/1"
)


@dataclass(frozen=True)
class Names:
    """The provisional contracts' names. Each is set by the variable `FBSFLOW_INVOICES_<NAME>`."""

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
    """An invoice as it came out of its request, with the answer that acknowledges it."""

    id: UUID
    id_as_sent: str
    document: bytes
    answer: Element
    problem: str | None = None
    """Set where the request itself is broken, so that `document` is only the beginning of the invoice."""


def arrival(body: bytes, names: Names) -> Arrival:
    """Read a `receiveInvoice` request.

    Raise an InputError only if it is past a limit, or has no id that a receipt could name.
    """
    return _arrival(io.BytesIO(body), names)


def _arrival(body: IO[bytes], names: Names) -> Arrival:
    try:
        return _read(body, names)
    except safexml.NotWellFormedError as error:
        problem = words.of_error(error)
    # An invoice that is pasted in as XML breaks the envelope too.
    body.seek(0)
    try:
        return _unpack(safexml.beginning(body.read(safexml.MAX_KEPT_BYTES)), names, Unpacker(), problem)
    except (InputError, ValueError):
        # lxml raises the ValueError if the broken part is the namespace that we would answer in.
        raise safexml.NotWellFormedError(problem) from None


def _read(body: IO[bytes], names: Names) -> Arrival:
    unpacker = Unpacker()

    def unpack_so_far(envelope: Element) -> None:
        request = envelope.find("{*}Body/{*}*")
        if request is not None and (carrier := _carrier(request, names)) is not None:
            unpacker.take(carrier, whole=False)

    return _unpack(safexml.parse_file(body, unpack_so_far, comments=True), names, unpacker)


def _unpack(
    envelope: Element | None, names: Names, unpacker: Unpacker, problem: str | None = None
) -> Arrival:
    """Take the id and the rest of the document from a parsed request, and build the answer."""
    request = None if envelope is None else envelope.find("{*}Body/{*}*")
    if request is None:
        raise InputError("The request is not a SOAP envelope with a body.")
    id_as_sent = _text(request.find(f"{{*}}{names.uuid_element}"))
    if not re.fullmatch(r"\{?[0-9A-Fa-f]{8}(-?[0-9A-Fa-f]{4}){3}-?[0-9A-Fa-f]{12}\}?", id_as_sent):
        raise InputError(f"The request has no {names.uuid_element} that is a UUID.")
    if (carrier := _carrier(request, names)) is not None:
        unpacker.take(carrier, whole=True)
    namespace = request.tag.rpartition("}")[0] + "}" if request.tag.startswith("{") else ""
    answer = etree.Element(namespace + names.answer_element)
    etree.SubElement(answer, namespace + names.uuid_element).text = id_as_sent
    return Arrival(UUID(id_as_sent), id_as_sent, unpacker.document(), answer, problem)


def _carrier(request: Element, names: Names) -> Element | None:
    """Find the element that holds the document, or that is the document."""
    for each in request.iterchildren("{*}*"):
        if is_document(each) or each.tag.rpartition("}")[2] == names.invoice_element:
            return each
    return None


def _text(element: Element | None) -> str:
    """Return an element's whole text, also where a comment cuts it in two."""
    return (
        ""
        if element is None
        else "".join([element.text or "", *(each.tail or "" for each in element)]).strip()
    )


def receipt_parts(names: Names, id_as_sent: str, receipt: bytes) -> dict[str, Any]:
    """Return what `deliverReceipt` takes besides the InvocationContext."""
    content: object = receipt
    if names.receipt_form == "xml":
        content = {"_value_1": safexml.parse(receipt, long_texts=True)}
    elif names.receipt_form == "text":
        content = receipt.decode()
    return {names.uuid_element: id_as_sent, names.receipt_element: content}
