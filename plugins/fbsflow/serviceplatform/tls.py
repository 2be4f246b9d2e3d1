"""Our side of two-way TLS. Keys and certificates are given as a path, as PEM text, or as base64."""

import base64
import binascii
import re
import secrets
import ssl
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes
from cryptography.hazmat.primitives.serialization import pkcs12

from fbsflow.errors import SetupError

_PEM = re.compile(r"(-----BEGIN [A-Z ]+-----)([A-Za-z0-9+/=\s]+)(-----END [A-Z ]+-----)")


@dataclass(frozen=True)
class Credentials:
    private_key: str = field(repr=False)
    """A PEM key or a PKCS#12 file; either may hold the certificate too."""
    certificate: str = ""
    password: str = field(default="", repr=False)
    ca_certificate: str = ""
    """Who may have signed the server's certificate; the system's list if empty."""


def material(value: str, what: str) -> bytes:
    """The bytes that a connection's field stands for."""
    if "-----BEGIN" in value:
        # A one-line form field turns the line breaks of pasted PEM into blanks.
        return _PEM.sub(lambda m: "\n".join(["", m[1], *m[2].split(), m[3], ""]), value).encode()
    if len(value) > 500:
        try:
            return base64.b64decode("".join(value.split()), validate=True)
        except binascii.Error:
            raise SetupError(f"The {what} is not a path, PEM text or base64.") from None
    try:
        return Path(value).expanduser().read_bytes()
    except OSError as error:
        raise SetupError(f"Cannot read the {what} at {value!r}: {error.strerror}.") from None


def certificates(value: str, what: str) -> list[x509.Certificate]:
    data = material(value, what)
    try:
        if b"-----BEGIN" in data:
            return x509.load_pem_x509_certificates(data)
        return [x509.load_der_x509_certificate(data)]
    except ValueError:
        raise SetupError(f"The {what} holds no certificate that can be read.") from None


def identity(credentials: Credentials) -> tuple[PrivateKeyTypes, list[x509.Certificate]]:
    """Our key, and our chain with our own certificate first."""
    if not credentials.private_key:
        raise SetupError("The connection has no private key. Give it a PEM key or a PKCS#12 file.")
    data = material(credentials.private_key, "private key")
    password = credentials.password.encode() or None
    key: PrivateKeyTypes | None
    try:
        if b"-----BEGIN" in data:
            key = serialization.load_pem_private_key(data, password if b"ENCRYPTED" in data else None)
            chain = x509.load_pem_x509_certificates(data) if b"BEGIN CERTIFICATE" in data else []
        else:
            key, own, others = pkcs12.load_key_and_certificates(data, password)
            chain = [own, *others] if own else others
    except (ValueError, TypeError):
        key = None
    if key is None:
        raise SetupError("Cannot open the private key: the password is wrong, or it is not PEM or PKCS#12.")
    if credentials.certificate:
        chain = certificates(credentials.certificate, "client certificate")
    chain.sort(key=lambda certificate: certificate.public_key() != key.public_key())
    if not chain or chain[0].public_key() != key.public_key():
        raise SetupError("The connection has no client certificate that belongs to its private key.")
    return key, chain


def client_context(credentials: Credentials) -> ssl.SSLContext:
    """Presents our certificate, and always verifies the server's certificate and name."""
    pem = serialization.Encoding.PEM
    trusted = None
    if credentials.ca_certificate:
        issuers = certificates(credentials.ca_certificate, "CA certificate")
        trusted = b"".join(each.public_bytes(pem) for each in issuers).decode()
    context = ssl.create_default_context(cadata=trusted)
    present(context, credentials)
    return context


def present(context: ssl.SSLContext, credentials: Credentials) -> None:
    """Have a client's or a server's context present our certificate."""
    pem = serialization.Encoding.PEM
    key, chain = identity(credentials)
    # The ssl module loads keys only from files, so ours goes through one under a throwaway password.
    password = secrets.token_hex(32).encode()
    encryption = serialization.BestAvailableEncryption(password)
    with tempfile.NamedTemporaryFile() as file:
        file.write(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, encryption))
        file.writelines(each.public_bytes(pem) for each in chain)
        file.flush()
        context.load_cert_chain(file.name, password=password)
