"""The sandbox's certificates and keys, generated at first start."""

import hashlib
import shutil
import ssl
from pathlib import Path

import trustme
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

# The names the sandbox and the gateway go by, on one machine and in Compose.
_NAMES = ("127.0.0.1", "localhost", "sandbox", "gateway")


class Keys:
    """The sandbox's key files. `<name>.pem` has a key and its certificate, `<name>.crt` only the latter."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.ca = folder / "ca.crt"
        self.platform = folder / "platform.pem"
        """The platform's, both as a server and when it calls our gateway."""
        self.client = folder / "client.pem"
        self.gateway = folder / "gateway.pem"
        self.stranger = folder / "stranger.pem"
        """From the right issuer, but known to no one."""
        self.sftp_host = folder / "sftp_host"
        self.sftp_client = folder / "sftp_client"
        """OpenSSH keys; each has its `.pub` beside it."""
        if not folder.exists():
            self._generate()

    def fingerprint(self, identity: Path) -> str:
        return hashlib.sha256(ssl.PEM_cert_to_DER_cert(identity.with_suffix(".crt").read_text())).hexdigest()

    def context(self, purpose: ssl.Purpose) -> ssl.SSLContext:
        """Make a TLS context for the platform's side of two-way TLS."""
        context = ssl.create_default_context(purpose, cafile=self.ca)
        context.load_cert_chain(self.platform)
        context.verify_mode = ssl.CERT_REQUIRED
        return context

    def _generate(self) -> None:
        draft = self.folder.with_name("keys.draft")
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(mode=0o700, parents=True)
        authority = trustme.CA(organization_name="fbsflow sandbox")
        authority.cert_pem.write_to_path(draft / self.ca.name)
        for path in (self.platform, self.client, self.gateway, self.stranger):
            issued = authority.issue_cert(*_NAMES, common_name=f"sandbox {path.stem}")
            issued.private_key_and_cert_chain_pem.write_to_path(draft / path.name)
            issued.cert_chain_pems[0].write_to_path(draft / f"{path.stem}.crt")
        for path in (self.sftp_host, self.sftp_client):
            key = Ed25519PrivateKey.generate()
            private = key.private_bytes(
                serialization.Encoding.PEM, serialization.PrivateFormat.OpenSSH, serialization.NoEncryption()
            )
            public = key.public_key().public_bytes(
                serialization.Encoding.OpenSSH, serialization.PublicFormat.OpenSSH
            )
            (draft / path.name).write_bytes(private)
            (draft / f"{path.name}.pub").write_bytes(public)
        for file in draft.iterdir():
            file.chmod(0o600)
        draft.rename(self.folder)
