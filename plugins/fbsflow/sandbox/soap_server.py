"""The sandbox's HTTPS server. It checks the certificate and the agreement or token, and calls a part."""

import hashlib
import json
import logging
import socket
import ssl
import threading
import time
import uuid
from contextlib import suppress
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import parse_qsl

from lxml import etree
from lxml.builder import E, ElementMaker

from fbsflow import resources
from fbsflow.sandbox import tokens
from fbsflow.sandbox.core import Core
from fbsflow.sandbox.part import Fault, RestCall, RestRoute, SoapService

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

    def __init__(self, sandbox: Core) -> None:
        self.sandbox = sandbox
        self.stopping = threading.Event()
        self.known_client = sandbox.keys.fingerprint(sandbox.keys.client)
        self.services = {each.path: each for part in sandbox.parts for each in part.services()}
        self.routes = {(each.method, each.path): each for part in sandbox.parts for each in part.routes()}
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
        """Check a SOAP request, and return the calling agency and the body's element."""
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
        path, _, query = self.path.partition("?")
        try:
            if self.server.stopping.is_set():
                self.close_connection = True
            elif hashlib.sha256(certificate).hexdigest() != self.server.known_client:
                self._page(403)
            elif route := self.server.routes.get((self.command, path)):
                self._serve_rest(route, query, body)
            elif self.command == "POST" and path in tokens.PATHS:
                self._serve_token(tokens.PATHS[path], body, certificate)
            elif self.command == "POST" and path in self.server.services:
                self._serve(self.server.services[path], body)
            else:
                self._page(404)
        except Fault as fault:
            error = _SP.Error(_SP.ErrorCode(fault.code), _SP.ErrorText(str(fault)))
            detail = E.detail(_SP.ServiceplatformFault(_SP.ErrorList(error)))
            self._soap(500, _SOAP.Fault(E.faultcode("soap:Server"), E.faultstring(str(fault)), detail))
        except tokens.DeniedError as denied:
            self._reply(denied.args[0], "text/plain", denied.args[1].encode())
        except Exception:
            log.exception("The sandbox failed on %s", path)
            self._page(502)

    do_GET = do_POST

    def _serve(self, service: SoapService, body: bytes) -> None:
        sandbox = self.server.sandbox
        time.sleep(sandbox.troubles.latency)
        agency, request = self.server.admit(service, body)
        trouble = sandbox.troubles.take(service.name, agency)
        if trouble == "fault":
            raise Fault("Refused", "The sandbox was told to refuse this call")
        if trouble == "outage":
            raise Fault("SourceSystemError", "The call could not be completed")
        if self._fails(trouble):
            return
        with sandbox.state.transaction():
            answer = service.answer(agency, request)
            sandbox.note_call(service.name, etree.QName(request).localname, agency, body)
        if trouble != "drop":
            self._soap(200, answer)

    def _serve_rest(self, route: RestRoute, query: str, body: bytes) -> None:
        sandbox = self.server.sandbox
        time.sleep(sandbox.troubles.latency)
        headers = {name.lower(): value for name, value in self.headers.items()}
        agency, cvr = sandbox.tokens.caller(headers.get("authorization", ""), route.entity_id)
        try:
            uuid.UUID(headers["x-transaktionsid"])
            datetime.fromisoformat(headers["x-transaktionstid"])
        except (KeyError, ValueError):
            raise tokens.DeniedError(
                400, "x-TransaktionsId or x-TransaktionsTid is missing or wrong"
            ) from None
        trouble = sandbox.troubles.take(route.service, agency)
        if trouble == "revoke":
            sandbox.tokens.revoke()
            raise tokens.DeniedError(401, "The token has been withdrawn")
        if self._fails(trouble):
            return
        with sandbox.state.transaction():
            answer = route.answer(RestCall(agency, cvr, dict(parse_qsl(query)), headers, body))
            sandbox.note_call(route.service, route.path.rpartition("/")[2], agency, body)
        if trouble != "drop":
            self._reply(*answer)

    def _serve_token(self, service: str, body: bytes, certificate: bytes) -> None:
        sandbox = self.server.sandbox
        time.sleep(sandbox.troubles.latency)
        if not self._fails(sandbox.troubles.take(service)):
            answer = sandbox.tokens.answer(service, self.headers.get_content_type(), body, certificate)
            self._reply(200, "application/json", json.dumps(answer).encode())

    def _fails(self, trouble: str | None) -> bool:
        """Act out a trouble that any service can have. Return True if the call's work must not be done."""
        if trouble in _PAGES:
            self._page(_PAGES[trouble])
        elif trouble == "hang":
            self.server.stopping.wait(120)
        self.close_connection |= trouble in ("hang", "drop")
        return trouble in _PAGES or trouble == "hang"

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
