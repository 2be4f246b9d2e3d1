"""The platform's address, our credentials and the options of a connection."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from fbsflow import words
from fbsflow.errors import SetupError
from fbsflow.serviceplatform.tls import Credentials

CALLS_AT_A_TIME = 20
TIMEOUT_SECONDS = 30


@dataclass(frozen=True)
class Service:
    name: str
    wsdl: str
    """Our own WSDL, below `include/contracts/`."""
    path: str


@dataclass(frozen=True)
class Endpoint:
    url: str
    credentials: Credentials
    timeout: float = TIMEOUT_SECONDS
    calls_at_a_time: int = CALLS_AT_A_TIME
    wsdls: Mapping[str, str] = field(default_factory=dict)
    """By service name: a WSDL file to use instead of ours."""
    paths: Mapping[str, str] = field(default_factory=dict)
    """By service name: a path to call instead of the usual one."""
    passing_codes: tuple[str, ...] = ()
    """The platform's error codes that mean an outage."""
    record_codes: tuple[str, ...] = ()
    """The platform's error codes that are known to be about the record."""
    token_url: str = ""
    """The token service, for the services that need a token."""
    proxy: str = field(default="", repr=False)
    """An HTTP proxy, as `http://user:password@host:port`."""

    def __post_init__(self) -> None:
        if not self.url.startswith("https://"):
            raise SetupError(
                words.text(
                    "Serviceplatformen's URL must begin with https://, but is {url}.", url=repr(self.url)
                )
            )
        if self.token_url and not self.token_url.startswith("https://"):
            raise SetupError(
                words.text(
                    "The token service's URL must begin with https://, but is {token_url}.",
                    token_url=repr(self.token_url),
                )
            )
        if self.timeout <= 0 or not 1 <= self.calls_at_a_time <= 128:
            raise SetupError(
                words.text("The connection needs a timeout above 0, and 1 to 128 calls at a time.")
            )
