"""Checks of the gateway's certificates."""

from collections.abc import Iterator

from fbsflow.gateway.admission import Admission
from fbsflow.gateway.settings import GatewaySettings
from fbsflow.operations.findings import Finding, of_certificate
from fbsflow.serviceplatform import tls


def certificates() -> Iterator[Finding]:
    """Raises whatever would keep the gateway from starting."""
    settings = GatewaySettings.from_environment()
    Admission(settings).tls_context()
    if settings.identity:
        renew = "Put a new one in FBSFLOW_GATEWAY_CERTIFICATE, and restart the gateway."
        yield of_certificate("Gateway certificate", tls.identity(settings.identity)[1][0], renew)
    renew = "Have Serviceplatformen's next one in FBSFLOW_GATEWAY_PINNED, then take this one out."
    for number, file in enumerate(settings.pinned, 1):
        pinned = tls.certificates(file, "pinned certificate")[0]
        yield of_certificate(f"Pinned certificate {number}", pinned, renew)
