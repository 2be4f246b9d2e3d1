"""The HTTP proxy that a connection may name."""

import base64
import re
import socket
from contextlib import ExitStack
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from fbsflow import words
from fbsflow.errors import FbsflowError, PassingError, SetupError


@dataclass(frozen=True)
class Proxy:
    host: str
    port: int
    headers: dict[str, str] = field(repr=False)

    @property
    def url(self) -> str:
        return f"http://[{self.host}]:{self.port}" if ":" in self.host else f"http://{self.host}:{self.port}"

    def tunnel(self, host: str, port: int, timeout: float) -> socket.socket:
        """Open a connection to a server through the proxy."""
        target = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        headers = "".join(f"{name}: {value}\r\n" for name, value in {"Host": target, **self.headers}.items())
        with ExitStack() as unless_opened:
            try:
                link = unless_opened.enter_context(socket.create_connection((self.host, self.port), timeout))
                link.sendall(f"CONNECT {target} HTTP/1.1\r\n{headers}\r\n".encode())
                # A byte at a time: an SSH server speaks first, and http.client would swallow its greeting.
                answer = b""
                while not answer.endswith(b"\r\n\r\n") and len(answer) < 65536 and (byte := link.recv(1)):
                    answer += byte
                found = re.match(rb"HTTP/\S+ (\d+)", answer)
                if not found:
                    raise ConnectionError
            except OSError as error:
                raise failure(error, target) from None
            if found[1] != b"200":
                raise _of_status(found[1].decode(), target)
            unless_opened.pop_all()
        return link


def parse(value: str) -> Proxy:
    """Read `http://user:password@host:port`, where only the host and the port are required."""
    value = value.strip()
    try:
        parts = urlsplit(value if "://" in value else f"http://{value}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not host or not port or parts.scheme != "http" or parts.path.strip("/"):
        # The value is not quoted, as it may hold a password.
        raise SetupError(
            words.text(
                "The connection's proxy must be http://host:port or http://user:password@host:port. "
                "In the password, write / as %2F, ? as %3F and # as %23."
            )
        )
    login = base64.b64encode(f"{unquote(parts.username or '')}:{unquote(parts.password or '')}".encode())
    return Proxy(host, port, {"Proxy-Authorization": f"Basic {login.decode()}"} if parts.username else {})


def failure(error: BaseException, target: str) -> FbsflowError:
    """Explain why the proxy gave us no connection to `target`."""
    return refusal(error, target) or PassingError(
        words.text("No answer from the connection's proxy ({cause}).", cause=type(error).__name__)
    )


def refusal(error: BaseException, target: str) -> FbsflowError | None:
    """Explain the proxy's HTTP status, if the error has one."""
    found = re.search(r"Tunnel connection failed: (\d+)", str(error))
    return _of_status(found[1], target) if found else None


def _of_status(status: str, target: str) -> FbsflowError:
    if status in ("401", "407"):
        return SetupError(
            words.text(
                "The proxy asks for a login (HTTP {status}). "
                "Check the user and password in the connection's proxy.",
                status=status,
            )
        )
    if status in ("403", "405"):
        return SetupError(
            words.text(
                "The proxy does not allow a connection to {target} (HTTP {status}). "
                "Ask those who run it to allow CONNECT to that host and port.",
                target=target,
                status=status,
            )
        )
    return PassingError(
        words.text("The proxy cannot reach {target} (HTTP {status}).", target=target, status=status)
    )
