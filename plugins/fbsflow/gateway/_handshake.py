"""Does the TLS handshake, and logs why one fails. asyncio and uvicorn log nothing."""

import asyncio
import logging
import re
import ssl
from collections.abc import Callable

log = logging.getLogger("fbsflow.gateway")

_SECONDS = 30
_ADVICE = {
    "PEER_DID_NOT_RETURN": "The caller sent no client certificate.",
    "CERTIFICATE_VERIFY_FAILED": (
        "We do not accept the caller's certificate. Check that FBSFLOW_GATEWAY_PINNED has its current one, "
        "and that FBSFLOW_GATEWAY_CLIENT_CA, if set, has its issuer."
    ),
    "ALERT_.*(CA$|CERT)": (
        "The caller does not accept our certificate. Check that FBSFLOW_GATEWAY_CERTIFICATE is the "
        "registered one, has not expired, has our host name and comes with its intermediate."
    ),
    "HTTP_REQUEST|PROXY_REQUEST|WRONG_VERSION": "The caller uses no TLS. Its URL must begin with https.",
    "UNSUPPORTED_PROTOCOL|NO_SHARED|VERSION_TOO_LOW": "The caller needs TLS 1.2 and a current cipher.",
}


class Handshake(asyncio.Protocol):
    """Secures a new connection, and then hands it to the protocol that `then` makes."""

    def __init__(self, context: ssl.SSLContext, then: Callable[[], asyncio.Protocol]) -> None:
        self._context, self._then = context, then
        self._early: list[bytes] = []
        self._lost = False

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        transport.pause_reading()
        self._task = asyncio.get_running_loop().create_task(self._secure(transport))

    def data_received(self, data: bytes) -> None:
        self._early.append(data)

    def connection_lost(self, error: Exception | None) -> None:
        self._lost = True

    async def _secure(self, plain: asyncio.Transport) -> None:
        address = (plain.get_extra_info("peername") or ["-"])[0]
        try:
            secured = await asyncio.get_running_loop().start_tls(
                plain, self, self._context, server_side=True, ssl_handshake_timeout=_SECONDS
            )
        except ssl.SSLError as error:
            reason = str(error.reason)
            advice = next((text for about, text in _ADVICE.items() if re.search(about, reason)), "")
            cause = getattr(error, "verify_message", None) or reason
            log.warning("%s The TLS handshake failed (%s). %s", address, cause, advice)
        except OSError:
            log.info(
                "%s The TLS handshake failed: the caller left or fell silent. "
                "It may be a port check, or a caller that does not accept our certificate.",
                address,
            )
        else:
            if secured is not None and not self._lost:
                protocol = self._then()
                secured.set_protocol(protocol)
                protocol.connection_made(secured)
                if self._early:
                    protocol.data_received(b"".join(self._early))
