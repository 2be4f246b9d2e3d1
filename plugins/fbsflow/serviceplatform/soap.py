"""SOAP calls: zeep writes and reads the messages, and a pool of TLS connections carries them."""

import math
import threading
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlparse

import urllib3
import zeep
from lxml import etree

from fbsflow import resources
from fbsflow.errors import PassingError, SetupError
from fbsflow.safexml import Element
from fbsflow.serviceplatform import faults, tls
from fbsflow.serviceplatform.endpoint import Endpoint, Service

MAX_ANSWER_BYTES = 100_000_000


class _LocalFilesOnly(zeep.Transport):
    def load(self, url: str) -> bytes:
        if urlparse(url).scheme:
            raise SetupError(f"A contract refers to {url}. Contracts are read from local files only.")
        return Path(url).read_bytes()


class SoapSession:
    """Safe to share between threads. Every call raises PassingError, SetupError or RefusedError."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self._clients: dict[Service, zeep.Client] = {}
        self._loading = threading.Lock()
        self._pool = urllib3.PoolManager(
            ssl_context=tls.client_context(endpoint.credentials),
            maxsize=endpoint.calls_at_a_time * 4,
            retries=False,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.clear()

    def call(self, service: Service, operation: str, /, **parts: Any) -> Any:
        """Build a request, send it, and return the answer as zeep reads it."""
        envelope = self.send(service, operation, self.build(service, operation, **parts))
        try:
            return self._operation(service, operation).process_reply(envelope)
        except (zeep.exceptions.Error, ValueError, TypeError):
            raise PassingError(f"The answer from {service.name} does not fit its contract.") from None

    def build(self, service: Service, operation: str, /, **parts: Any) -> bytes:
        """The request's bytes, to keep in the outbox."""
        message = self._operation(service, operation).create(**parts)
        return etree.tostring(message.content, xml_declaration=True, encoding="utf-8")

    def send(self, service: Service, operation: str, request: bytes, *, within: float = math.inf) -> Element:
        """Send bytes as they are, and return the answer's envelope.

        `within` is in seconds, and shortens the connection's timeout for this call.
        """
        timeout = urllib3.Timeout(total=max(0.001, min(within, self.endpoint.timeout)))
        action = self._operation(service, operation).soapaction or ""
        headers = {
            "Content-Type": "text/xml; charset=utf-8",
            "SOAPAction": f'"{action}"'.encode().decode("latin-1"),
        }
        url = self.endpoint.url.rstrip("/") + self.endpoint.paths.get(service.name, service.path)
        try:
            answer = self._pool.request(
                "POST", url, body=request, headers=headers, timeout=timeout, preload_content=False
            )
            body = answer.read(MAX_ANSWER_BYTES)
            if answer.read(1):
                answer.close()
                raise PassingError(f"The answer from {service.name} is past {MAX_ANSWER_BYTES:,} bytes.")
        except (urllib3.exceptions.HTTPError, OSError) as error:
            raise faults.of_connection(error, service.name) from None
        return faults.envelope_of(
            answer.status,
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
            raise SetupError(f"The WSDL of {service.name} has no operation {name}.") from None


def client_for(wsdl: str) -> zeep.Client:
    """A zeep client for a WSDL on disk. It can build messages without a connection."""
    try:
        return zeep.Client(wsdl, transport=_LocalFilesOnly())
    except (OSError, zeep.exceptions.Error) as error:
        raise SetupError(f"Cannot load the WSDL {wsdl}: {error}") from None
