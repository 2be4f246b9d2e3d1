"""The doctor's checks of the gateway's certificates."""

from collections.abc import Iterator
from dataclasses import replace

from cryptography import x509
from cryptography.x509.oid import ExtendedKeyUsageOID

from fbsflow import words
from fbsflow.gateway.admission import Admission
from fbsflow.gateway.settings import GatewaySettings
from fbsflow.operations.findings import Finding, of_certificate
from fbsflow.serviceplatform import tls


def certificates() -> Iterator[Finding]:
    """Check the gateway's own and pinned certificates. Raise what would keep it from starting."""
    settings = GatewaySettings.from_environment()
    Admission(settings).tls_context()
    if settings.identity:
        renew = words.text("Put a new one in FBSFLOW_GATEWAY_CERTIFICATE, and restart the gateway.")
        own = tls.identity(settings.identity)[1][0]
        found = of_certificate(words.text("Gateway certificate"), own, renew)
        if not _is_for(own, ExtendedKeyUsageOID.SERVER_AUTH):
            text = words.text("It is not issued for use by a server, so callers will refuse it.")
            found = replace(found, state="broken", text=words.joined(text, renew))
        yield found
    renew = words.text("Add the caller's next one to FBSFLOW_GATEWAY_PINNED, and then remove this one.")
    for number, file in enumerate(settings.pinned, 1):
        pinned, *issuers = tls.certificates(file, "pinned certificate")
        found = of_certificate(words.text("Pinned certificate {number}", number=number), pinned, renew)
        objection = found.state != "broken" and _objection(settings, pinned, issuers)
        yield replace(found, state="broken", text=objection) if objection else found


def _objection(
    settings: GatewaySettings, pinned: x509.Certificate, issuers: list[x509.Certificate]
) -> str | None:
    """Say why the handshake with the holder of a pinned certificate would fail, or return None."""
    if tls._is_authority(pinned) and pinned.subject != pinned.issuer:
        return words.text("It is an issuer's certificate. Put the caller's own first in the file.")
    if settings.proxies or settings.identity is None:
        return None
    if not _is_for(pinned, ExtendedKeyUsageOID.CLIENT_AUTH):
        return words.text(
            "It is not issued for use by a client. Pin the certificate that the caller presents."
        )
    if settings.identity.ca_certificate:
        trusted = tls.certificates(settings.identity.ca_certificate, "client CA certificate")
        if pinned not in trusted and not {each.issuer for each in (pinned, *issuers)} & {
            each.subject for each in trusted
        }:
            return words.text(
                "Its issuer is not in FBSFLOW_GATEWAY_CLIENT_CA. Add the issuer, or leave that variable out."
            )
    return None


def _is_for(certificate: x509.Certificate, purpose: x509.ObjectIdentifier) -> bool:
    limits = [each.value for each in certificate.extensions if isinstance(each.value, x509.ExtendedKeyUsage)]
    return not limits or purpose in limits[0]
