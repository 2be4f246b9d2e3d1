"""Our side of two-way TLS. Keys and certificates are given as a path, as PEM text, or as base64."""

import base64
import secrets
import ssl
import tempfile
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes
from cryptography.hazmat.primitives.serialization import pkcs12

from fbsflow import words
from fbsflow.errors import SetupError
from fbsflow.serviceplatform import _encodings

_LONGEST_PATH = 500
_SMALLEST_KEY = 48


@dataclass(frozen=True)
class Credentials:
    private_key: str = field(repr=False)
    """A PEM key or a PKCS#12 file; either may hold the certificate too."""
    certificate: str = ""
    password: str = field(default="", repr=False)
    ca_certificate: str = ""
    """The issuers that may have signed the server's certificate. If empty, the system's list is used."""


def material(value: str, what: str) -> bytes:
    """Return the bytes that a connection's field stands for. `what` names the field in an error."""
    value = value.strip()
    if "-----BEGIN" in value:
        return _encodings.repaired_pem(value)
    with suppress(ValueError):
        decoded = base64.b64decode("".join(value.split()), validate=True)
        if len(decoded) >= _SMALLEST_KEY and decoded.startswith((b"0", b"-----", b"Bag ", b"openssh-key")):
            return decoded
        if len(value) > _LONGEST_PATH:
            return decoded
    # Such a value is not quoted, as it may be a damaged key.
    if len(value) > _LONGEST_PATH or "\n" in value or value.startswith("PuTTY"):
        raise SetupError(words.text("The {what} is not a path, PEM text or base64.", what=what))
    try:
        return Path(value).expanduser().read_bytes()
    except OSError as error:
        raise SetupError(
            words.text(
                "Cannot read the {what} at {value}: {strerror}.",
                what=what,
                value=repr(value),
                strerror=error.strerror,
            )
        ) from None


def certificates(value: str, what: str) -> list[x509.Certificate]:
    """Read the certificates in a connection's field. `what` names the field in an error."""
    data = material(value, what)
    try:
        if b"-----BEGIN" in data:
            return x509.load_pem_x509_certificates(data)
        return [x509.load_der_x509_certificate(data)]
    except ValueError:
        raise SetupError(words.text("The {what} holds no certificate that can be read.", what=what)) from None


def identity(credentials: Credentials) -> tuple[PrivateKeyTypes, list[x509.Certificate]]:
    """Open our key, and return it with our chain, which begins with our own certificate."""
    if not credentials.private_key:
        raise SetupError(
            words.text("The connection has no private key. Give it a PEM key or a PKCS#12 file.")
        )
    key, found = _opened(material(credentials.private_key, words.text("private key")), credentials.password)
    given = (
        certificates(credentials.certificate, words.text("client certificate"))
        if credentials.certificate
        else []
    )
    public = key.public_key()
    own = [each for each in given if each.public_key() == public]
    # The certificate field may hold only the issuers, but not another key's own certificate.
    if not own and all(map(_is_authority, given)):
        own = [each for each in found if each.public_key() == public]
    if not own:
        raise SetupError(
            words.text("The connection has no client certificate that belongs to its private key.")
        )
    chain, others = own[:1], [each for each in dict.fromkeys(given + found) if each.public_key() != public]
    # Some servers want each certificate to be followed by its issuer.
    while issuer := next((each for each in others if each.subject == chain[-1].issuer), None):
        chain.append(issuer)
        others.remove(issuer)
    return key, chain


def _is_authority(certificate: x509.Certificate) -> bool:
    """Return whether a certificate is an issuer's."""
    return any(
        isinstance(each.value, x509.BasicConstraints) and each.value.ca for each in certificate.extensions
    )


def _opened(data: bytes, password: str) -> tuple[PrivateKeyTypes, list[x509.Certificate]]:
    """Read the key and any certificates from PEM, PKCS#12 or a DER key."""
    secret = password.encode() or None
    if b"-----BEGIN" in data:
        if b"PRIVATE KEY-----" not in data:
            raise SetupError(
                words.text("The private key's file or text holds no private key. Is it the certificate?")
            )
        if b"ENCRYPTED" in data and not secret:
            raise SetupError(words.text("The private key is encrypted, and no password is given."))
        with suppress(ValueError, TypeError):
            key = serialization.load_pem_private_key(data, secret if b"ENCRYPTED" in data else None)
            return key, x509.load_pem_x509_certificates(data) if b"BEGIN CERTIFICATE" in data else []
    else:
        with suppress(ValueError):
            inside, own, others = pkcs12.load_key_and_certificates(_encodings.as_der(data), secret)
            if inside is None:
                raise SetupError(
                    words.text("The PKCS#12 file holds no private key. Export it again with its key.")
                )
            return inside, [own, *others] if own else others
        for each in {None, secret}:
            with suppress(ValueError, TypeError):
                return serialization.load_der_private_key(data, each), []
    raise SetupError(
        words.text("Cannot open the private key: the password is wrong, or it is not PEM or PKCS#12.")
    )


def client_context(credentials: Credentials) -> ssl.SSLContext:
    """Make a context that presents our certificate, and always verifies the server's certificate and name."""
    pem = serialization.Encoding.PEM
    trusted = None
    if credentials.ca_certificate:
        issuers = certificates(credentials.ca_certificate, words.text("CA certificate"))
        trusted = b"".join(each.public_bytes(pem) for each in issuers).decode()
    context = ssl.create_default_context(cadata=trusted)
    present(context, credentials)
    return context


def present(context: ssl.SSLContext, credentials: Credentials) -> None:
    """Make a client's or a server's context present our certificate."""
    pem = serialization.Encoding.PEM
    key, chain = identity(credentials)
    # The ssl module loads keys only from files, so ours goes through one under a throwaway password.
    password = secrets.token_hex(32).encode()
    encryption = serialization.BestAvailableEncryption(password)
    with tempfile.NamedTemporaryFile() as file:
        file.write(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, encryption))
        file.writelines(each.public_bytes(pem) for each in chain)
        file.flush()
        try:
            context.load_cert_chain(file.name, password=password)
        except ssl.SSLError as error:
            raise SetupError(
                words.text("TLS cannot use the certificate ({reason}). Get a new one.", reason=error.reason)
            ) from None
