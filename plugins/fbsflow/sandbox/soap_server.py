"""SOAP over two-way TLS: checks certificate, schema and agreement, then hands the request to a part."""

import hashlib
import logging
import socket
import ssl
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import TYPE_CHECKING, Any

from lxml import etree
from lxml.builder import E, ElementMaker

from fbsflow import resources
from fbsflow.sandbox.part import Fault, SoapService

if TYPE_CHECKING:
    from fbsflow.sandbox.platform import Sandbox

log = logging.getLogger(__name__)

_ENVELOPE = "http://schemas.xmlsoap.org/soap/envelope/"
_FAULT = "http://serviceplatformen.dk/xml/schemas/ServiceplatformFault/1/"
_SOAP = ElementMaker(namespace=_ENVELOPE, nsmap={"soap": _ENVELOPE})
_SP = ElementMaker(namespace=_FAULT, nsmap={"sp": _FAULT})
_CONTEXT = {
    "service_agreement": "ServiceAgreementUUID",
    "user_system": "UserSystemUUID",
    "user": "UserUUID",
    "service": "ServiceUUID",
}
_PAGES = {"unavailable": 503, "page": 200, "forbidden": 403}


class SoapServer(ThreadingHTTPServer):
    request_queue_size = 512

    def __init__(self, sandbox: "Sandbox") -> None:
        self.sandbox = sandbox
        self.stopping = threading.Event()
        self.known_client = sandbox.keys.fingerprint(sandbox.keys.client)
        self.services = {each.path: each for part in sandbox.parts for each in part.services()}
        self._schemas = {
            each.name: etree.XMLSchema(file=str(resources.CONTRACTS / each.schema))
            for each in self.services.values()
        }
        self._validating = threading.Lock()
        self._tls = sandbox.keys.context(ssl.Purpose.CLIENT_AUTH)
        super().__init__((sandbox.host, sandbox.ports.soap), _Handler)

    def finish_request(self, request: Any, client_address: Any) -> None:
        """Shake hands in the connection's own thread, so that a slow client holds up no other."""
        request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with self._tls.wrap_socket(request, server_side=True, do_handshake_on_connect=False) as secure:
            try:
                secure.do_handshake()
                super().finish_request(secure, client_address)
            except ssl.SSLError:
                # Closing with unread data resets the connection, and the client would miss our alert.
                with suppress(OSError):
                    secure.settimeout(1)
                    while socket.socket.recv(secure, 65536):
                        pass
            except OSError:
                pass

    def admit(self, service: SoapService, body: bytes) -> tuple[str, etree._Element]:
        """The agency that calls, and its valid request."""
        try:
            envelope = etree.fromstring(body, etree.XMLParser(resolve_entities=False, no_network=True))
        except etree.XMLSyntaxError as error:
            raise Fault("InvalidRequest", error.msg) from None
        request = envelope.find(f"{{{_ENVELOPE}}}Body/*")
        if request is None:
            raise Fault("InvalidRequest", "The envelope has no body")
        schema = self._schemas[service.name]
        with self._validating:
            if not schema.validate(request):
                raise Fault("InvalidRequest", schema.error_log[0].message)  # type: ignore[index]
        context = request.find("{*}InvocationContext")
        if context is None:
            agency = service.agency_without_context(request)
        else:
            uuids = {name: context.findtext(f"{{*}}{tag}") for name, tag in _CONTEXT.items()}
            agency = self.sandbox.agreements.agency_of(service.name, uuids)
        if agency is None:
            raise Fault("ServiceAgreementNotFound", "There is no active service agreement for this call")
        return agency, request


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    wbufsize = 65536
    server: SoapServer

    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        certificate = self.connection.getpeercert(binary_form=True)
        if self.server.stopping.is_set():
            self.close_connection = True
        elif hashlib.sha256(certificate).hexdigest() != self.server.known_client:
            self._page(403)
        elif self.path not in self.server.services:
            self._page(404)
        else:
            try:
                self._serve(self.server.services[self.path], body)
            except Fault as fault:
                error = _SP.Error(_SP.ErrorCode(fault.code), _SP.ErrorText(str(fault)))
                detail = E.detail(_SP.ServiceplatformFault(_SP.ErrorList(error)))
                self._soap(500, _SOAP.Fault(E.faultcode("soap:Server"), E.faultstring(str(fault)), detail))
            except Exception:
                log.exception("The sandbox failed on %s", self.path)
                self._page(502)

    def _serve(self, service: SoapService, body: bytes) -> None:
        sandbox = self.server.sandbox
        time.sleep(sandbox.troubles.latency)
        agency, request = self.server.admit(service, body)
        trouble = sandbox.troubles.take(service.name, agency)
        if trouble == "fault":
            raise Fault("Refused", "The sandbox was told to refuse this call")
        if trouble == "outage":
            raise Fault("SourceSystemError", "The call could not be completed")
        if trouble in _PAGES:
            return self._page(_PAGES[trouble])
        if trouble == "hang":
            self.server.stopping.wait(120)
        else:
            with sandbox.state.transaction():
                answer = service.answer(agency, request)
                sandbox.note_call(service.name, etree.QName(request).localname, agency, body)
            if trouble != "drop":
                return self._soap(200, answer)
        self.close_connection = True

    def _soap(self, status: int, content: etree._Element) -> None:
        envelope = etree.tostring(_SOAP.Envelope(_SOAP.Body(content)), xml_declaration=True, encoding="utf-8")
        self._reply(status, "text/xml", envelope)

    def _page(self, status: int) -> None:
        self._reply(status, "text/html", f"<html><body><h1>{status}</h1></body></html>".encode())

    def _reply(self, status: int, media_type: str, body: bytes) -> None:
        self.send_response_only(status)
        self.send_header("Content-Type", f"{media_type}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)
