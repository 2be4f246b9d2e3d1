"""The gateway's settings, which come from the environment."""

import os
from dataclasses import dataclass
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import Self

from fbsflow import config
from fbsflow.errors import SetupError
from fbsflow.serviceplatform.tls import Credentials

PORT = 8443
MAX_BYTES = 150_000_000
PROXY_HEADER = "Client-Cert"


@dataclass(frozen=True)
class GatewaySettings:
    pinned: tuple[str, ...]
    """The files of the certificates that may call us."""
    identity: Credentials | None = None
    """Our own key and certificate, and the issuer of the callers'."""
    proxies: tuple[IPv4Network | IPv6Network, ...] = ()
    proxy_header: str = PROXY_HEADER
    host: str = "127.0.0.1"
    port: int = PORT
    max_bytes: int = MAX_BYTES

    def __post_init__(self) -> None:
        if not self.pinned:
            raise SetupError("Set FBSFLOW_GATEWAY_PINNED to the files of the certificates that may call us.")
        if self.identity is None and not self.proxies:
            raise SetupError(
                "Set FBSFLOW_GATEWAY_CERTIFICATE to the gateway's key and certificate, "
                "or FBSFLOW_GATEWAY_PROXIES to the address of the proxy that does its TLS."
            )
        if self.port > 65535:
            raise SetupError(f"FBSFLOW_GATEWAY_PORT is {self.port}; it must be at most 65535.")

    @classmethod
    def from_environment(cls) -> Self:
        identity = Credentials(
            _text("CERTIFICATE"),
            password=os.environ.get("FBSFLOW_GATEWAY_PASSWORD", ""),
            ca_certificate=_text("CLIENT_CA"),
        )
        try:
            proxies = tuple(ip_network(each, strict=False) for each in _list("PROXIES"))
        except ValueError as error:
            raise SetupError(f"FBSFLOW_GATEWAY_PROXIES is wrong: {error}.") from None
        return cls(
            pinned=_list("PINNED"),
            identity=identity if identity.private_key else None,
            proxies=proxies,
            proxy_header=_text("PROXY_HEADER") or PROXY_HEADER,
            host=_text("HOST") or cls.host,
            port=config.number("FBSFLOW_GATEWAY_PORT", PORT),
            max_bytes=config.number("FBSFLOW_GATEWAY_MAX_BYTES", MAX_BYTES),
        )


def _text(name: str) -> str:
    return os.environ.get(f"FBSFLOW_GATEWAY_{name}", "").strip()


def _list(name: str) -> tuple[str, ...]:
    return tuple(each.strip() for each in _text(name).split(",") if each.strip())
