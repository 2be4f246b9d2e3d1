"""Reads SSH keys as people paste them, and logs in to a server whose host key is pinned."""

import base64
import io
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, ClassVar

import paramiko
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

from fbsflow import words
from fbsflow.errors import SetupError
from fbsflow.serviceplatform import tls


def host_keys(text: str) -> list[paramiko.PKey]:
    """Read public keys from `.pub` files, `known_hosts` lines or the output of `ssh-keyscan`."""
    if "BEGIN SSH2" in text:
        text = re.sub(r"---- .*? ----|Comment: *(\"[^\"]*\"|.*)|\s", "", text)
    keys = []
    for encoded in re.findall(r"(?<!\S)AAAA[A-Za-z0-9+/=]+", re.sub(r"@revoked.*", "", text)):
        with suppress(ValueError, paramiko.SSHException, paramiko.pkey.UnknownKeyType):
            blob = base64.b64decode(encoded)
            keys.append(paramiko.PKey.from_type_string(paramiko.Message(blob).get_text(), blob))
    return keys


def private_key(value: str, passphrase: str) -> tuple[paramiko.PKey, bool]:
    """Open an OpenSSH, PEM or PKCS#8 key, given as text or a path. Also return whether it was encrypted."""
    data = b"" if value.lstrip().startswith("PuTTY") else tls.material(value, words.text("private key"))
    if b"PRIVATE KEY-----" not in data:
        raise SetupError(
            words.text(
                "It is not a private key in OpenSSH, PEM or PKCS#8 format. Give the file without "
                ".pub, or export a PuTTY key as OpenSSH."
            )
        )
    load = serialization.load_ssh_private_key if b"OPENSSH" in data else serialization.load_pem_private_key
    for secret in (None, passphrase.encode() or None):
        with suppress(ValueError, TypeError, UnsupportedAlgorithm):
            return _for_paramiko(load(data, secret)), secret is not None
    raise SetupError(
        words.text("Cannot open the private key. Put its passphrase in Password, or check that it is whole.")
    )


def _for_paramiko(key: object) -> paramiko.PKey:
    if isinstance(key, rsa.RSAPrivateKey):
        return _RsaKey(key=key)
    if isinstance(key, ec.EllipticCurvePrivateKey):
        return paramiko.ECDSAKey(vals=(key, key.public_key()))
    if isinstance(key, ed25519.Ed25519PrivateKey):
        text = key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.OpenSSH, serialization.NoEncryption()
        )
        return paramiko.Ed25519Key(file_obj=io.StringIO(text.decode()))
    raise SetupError(words.text("The private key must be RSA, ECDSA or Ed25519."))


class _RsaKey(paramiko.RSAKey):
    """An RSA key that can also use SHA-1, which paramiko has dropped. The transport decides if it does."""

    HASHES: ClassVar = {**paramiko.RSAKey.HASHES, "ssh-rsa": hashes.SHA1}  # type: ignore[misc]

    @classmethod
    def identifiers(cls) -> list[str]:
        # Keeps paramiko from choosing this class for other keys.
        return []


class OtherHostKeyError(Exception):
    """The server's key is not pinned. The argument names its type and fingerprint."""


class _OnlyPinned(paramiko.MissingHostKeyPolicy):
    def __init__(self, pinned: Sequence[paramiko.PKey]) -> None:
        self._pinned = [each.asbytes() for each in pinned]

    def missing_host_key(self, client: paramiko.SSHClient, hostname: str, key: paramiko.PKey) -> None:
        if key.asbytes() not in self._pinned:
            raise OtherHostKeyError(f"{key.get_name()} {key.fingerprint}")


def log_in(
    pinned: Sequence[paramiko.PKey], *, allow_sha1: bool, ciphers: Sequence[str] | None, **options: Any
) -> paramiko.SSHClient:
    """Connect with paramiko's `options`. The host key is checked before any credential is sent."""
    names = {each.get_name() for each in pinned}

    def transport(*args: Any, **kwargs: Any) -> paramiko.Transport:
        made: Any = paramiko.Transport(*args, **kwargs)
        security = made.get_security_options()
        kinds = list(security.key_types)
        if allow_sha1:
            made._key_info = {**made._key_info, "ssh-rsa": _RsaKey}
            kinds.append("ssh-rsa")
        # A server has several keys, and shows the first kind that we ask for.
        security.key_types = sorted(
            kinds, key=lambda kind: ("ssh-rsa" if "rsa" in kind else kind) not in names
        )
        security.ciphers = ciphers or security.ciphers
        return made

    client = paramiko.SSHClient()
    client.set_missing_host_key_policy(_OnlyPinned(pinned))
    try:
        try:
            client.connect(transport_factory=transport, look_for_keys=False, **options)
        except paramiko.AuthenticationException:
            if not (allow_sha1 and isinstance(options["pkey"], _RsaKey)):
                raise
            opened: Any = client.get_transport()
            opened._preferred_pubkeys = ("ssh-rsa",)
            opened.auth_publickey(options["username"], options["pkey"])
    except BaseException:
        client.close()
        raise
    return client
