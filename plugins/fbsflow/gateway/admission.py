"""Admits only the holder of a pinned certificate, as seen by our own TLS or by a trusted proxy."""

import base64
import re
import ssl
from ipaddress import ip_address
from urllib.parse import unquote

from cryptography.hazmat.primitives.serialization import Encoding
from starlette.requests import Request

from fbsflow import clock
from fbsflow.errors import SetupError
from fbsflow.gateway.settings import GatewaySettings
from fbsflow.serviceplatform import tls


class Admission:
    def __init__(self, settings: GatewaySettings) -> None:
        self._settings = settings
        # A file may hold a whole chain. Only its first certificate is the caller's own.
        pinned = [tls.certificates(file, "pinned certificate")[0] for file in settings.pinned]
        self._pinned = {each.public_bytes(Encoding.DER): each for each in pinned}

    def tls_context(self) -> ssl.SSLContext | None:
        """Make the server's TLS context, or return None if a proxy does all the TLS."""
        identity = self._settings.identity
        if identity is None:
            return None
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        try:
            tls.present(context, identity)
        except SetupError as error:
            raise SetupError(f"FBSFLOW_GATEWAY_CERTIFICATE cannot be used. {error}") from None
        if not self._settings.proxies:
            trusted = list(self._pinned.values())
            if identity.ca_certificate:
                trusted = tls.certificates(identity.ca_certificate, "client CA certificate")
            context.load_verify_locations(
                cadata=b"".join(each.public_bytes(Encoding.DER) for each in trusted)
            )
            context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
            context.verify_mode = ssl.CERT_REQUIRED
        return context

    def may_stay(self, address: str, certificate: bytes | None) -> bool:
        """Return whether a connection could carry a request that is admitted."""
        return self._is_proxy(address) or certificate in self._pinned

    def objection(self, request: Request) -> str | None:
        """Return why the request is not admitted, or None if it is."""
        certificate = request.state.certificate
        if self._settings.proxies:
            if not self._is_proxy(request.client.host if request.client else ""):
                return "The request did not come through a trusted proxy."
            # Two headers mean that the proxy let the caller's own through.
            headers = request.headers.getlist(self._settings.proxy_header)
            certificate = _forwarded(headers[0]) if len(headers) == 1 else None
        if not certificate:
            return "A client certificate is required."
        pinned = self._pinned.get(certificate)
        if pinned is None:
            return "The client certificate is not pinned."
        if not pinned.not_valid_before_utc <= clock.now() <= pinned.not_valid_after_utc:
            return "The client certificate has expired, or is not valid yet."
        return None

    def _is_proxy(self, address: str) -> bool:
        return bool(address) and any(ip_address(address) in network for network in self._settings.proxies)


def _forwarded(header: str) -> bytes | None:
    """Decode a certificate from a proxy's header: URL-encoded PEM, base64, or base64 between colons."""
    text = unquote(header).partition("-----END")[0]
    try:
        return base64.b64decode(re.sub(r"-----BEGIN CERTIFICATE-----|[\s:]", "", text), validate=True)
    except ValueError:
        return None
