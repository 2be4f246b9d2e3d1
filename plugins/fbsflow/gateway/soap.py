"""SOAP 1.1 envelopes, for the routes that speak it."""

from lxml import etree
from lxml.builder import E, ElementMaker

from fbsflow import safexml
from fbsflow.errors import InputError
from fbsflow.gateway.reply import Reply
from fbsflow.safexml import Element

_ENVELOPE = "http://schemas.xmlsoap.org/soap/envelope/"
_SOAP = ElementMaker(namespace=_ENVELOPE, nsmap={"soap": _ENVELOPE})


def request_of(body: bytes) -> Element:
    """Return the element in a SOAP envelope's body, or raise an InputError."""
    envelope = safexml.parse(body)
    request = envelope.find("{*}Body/*")
    if envelope.tag.rpartition("}")[2] != "Envelope" or request is None:
        raise InputError("The request is not a SOAP envelope with a body.")
    return request


def reply(content: Element, status: int = 200) -> Reply:
    """Wrap an element in a SOAP envelope."""
    envelope = _SOAP.Envelope(_SOAP.Body(content))
    return Reply(etree.tostring(envelope, xml_declaration=True, encoding="utf-8"), status)


def refusal(text: str) -> Reply:
    """Make a client fault, which tells the sender not to send the same again."""
    return _fault(400, "soap:Client", text)


def _fault(status: int, code: str, text: str) -> Reply:
    return reply(_SOAP.Fault(E.faultcode(code), E.faultstring(text)), status)


NOT_STORED = _fault(503, "soap:Server", "The message could not be stored. Send it again later.")
