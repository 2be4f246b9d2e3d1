"""SOAP calls: zeep writes and reads the messages, and a pool of TLS connections carries them."""

import math
import threading
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlparse

import zeep
from lxml import etree

from fbsflow import resources, words
from fbsflow.errors import SetupError
from fbsflow.safexml import Element
from fbsflow.serviceplatform import _https, faults
from fbsflow.serviceplatform.endpoint import Endpoint, Service

MAX_ANSWER_BYTES = _https.MAX_ANSWER_BYTES


class _LocalFilesOnly(zeep.Transport):
    def load(self, url: str) -> bytes:
        if urlparse(url).scheme:
            raise SetupError(
                words.text("A contract refers to {url}. Contracts are read from local files only.", url=url)
            )
        return Path(url).read_bytes()


class SoapSession:
    """Calls SOAP services, from any thread. A failure is a PassingError, SetupError or RefusedError."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self._clients: dict[Service, zeep.Client] = {}
        self._loading = threading.Lock()
        self._https = _https.Https(endpoint)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._https.close()

    def call(self, service: Service, operation: str, /, **parts: Any) -> Any:
        """Build a request, send it, and return the answer as zeep reads it."""
        envelope = self.send(service, operation, self.build(service, operation, **parts))
        try:
            return self._operation(service, operation).process_reply(envelope)
        except (zeep.exceptions.Error, ValueError, TypeError):
            raise faults.misfit(service.name) from None

    def build(self, service: Service, operation: str, /, **parts: Any) -> bytes:
        """Build a request's bytes, to keep in the outbox."""
        message = self._operation(service, operation).create(**parts)
        return etree.tostring(message.content, xml_declaration=True, encoding="utf-8")

    def send(self, service: Service, operation: str, request: bytes, *, within: float = math.inf) -> Element:
        """Send bytes as they are, and return the answer's envelope.

        `within` is in seconds, and shortens the connection's timeout for this call.
        """
        action = self._operation(service, operation).soapaction or ""
        headers = {
            "Content-Type": "text/xml; charset=utf-8",
            "SOAPAction": f'"{action}"'.encode().decode("latin-1"),
        }
        url = self.endpoint.url.rstrip("/") + self.endpoint.paths.get(service.name, service.path)
        status, body = self._https.request(service.name, "POST", url, request, headers, within)
        return faults.envelope_of(
            status,
            body,
            service.name,
            request,
            passing_codes=self.endpoint.passing_codes,
            record_codes=self.endpoint.record_codes,
        )

    def _operation(self, service: Service, name: str) -> Any:
        with self._loading:
            if service not in self._clients:
                wsdl = self.endpoint.wsdls.get(service.name) or str(resources.CONTRACTS / service.wsdl)
                self._clients[service] = client_for(wsdl)
            binding = self._clients[service].service._binding
        try:
            return binding.get(name)
        except ValueError:
            raise SetupError(
                words.text("The WSDL of {service} has no operation {name}.", service=service.name, name=name)
            ) from None


def client_for(wsdl: str) -> zeep.Client:
    """Make a zeep client for a WSDL on disk. It can build messages without a connection."""
    try:
        return zeep.Client(wsdl, transport=_LocalFilesOnly())
    except (OSError, zeep.exceptions.Error) as error:
        raise SetupError(
            words.text("Cannot load the WSDL {wsdl}: {error}", wsdl=wsdl, error=str(error))
        ) from None
