"""The gateway's HTTP server."""

import asyncio
import socket
import ssl
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from fbsflow.discovery import modules_of
from fbsflow.errors import SetupError
from fbsflow.gateway import routes as route_modules
from fbsflow.gateway._handshake import Handshake
from fbsflow.gateway.admission import Admission
from fbsflow.gateway.app import App
from fbsflow.gateway.connections import Connections
from fbsflow.gateway.route import Route
from fbsflow.gateway.settings import GatewaySettings

_STRANGER_SECONDS = 5


class Gateway:
    """The gateway's server. It listens at once, so a call that comes before `run` waits and is not lost."""

    def __init__(
        self, settings: GatewaySettings, database_url: str, routes: Sequence[Route] | None = None
    ) -> None:
        if routes is None:
            routes = [route for module in modules_of(route_modules) for route in module.routes()]
        admission = Admission(settings)
        context = admission.tls_context()
        self._app = App(routes, admission, Connections(database_url), settings.max_bytes)
        self._server = uvicorn.Server(
            uvicorn.Config(
                self._app,
                http=_protocol_for(admission, context),
                loop="asyncio",
                interface="asgi3",
                ws="none",
                lifespan="off",
                proxy_headers=False,
                server_header=False,
                access_log=False,
                log_config=None,
                timeout_keep_alive=75,
                timeout_graceful_shutdown=5,
            )
        )
        self._socket = _listen(settings.host, settings.port)
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        self.url = f"{'https' if context else 'http'}://{host}:{self._socket.getsockname()[1]}"

    def run(self) -> None:
        """Serve until told to stop, then finish the requests under way."""
        try:
            with self._socket:
                self._server.run([self._socket])
        finally:
            self._app.close()

    @contextmanager
    def serving(self) -> Iterator[Self]:
        """Serve from a thread of this process."""
        thread = threading.Thread(target=self.run, daemon=True)
        thread.start()
        try:
            yield self
        finally:
            self._server.should_exit = True
            thread.join(30)


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise SetupError(f"The gateway cannot listen on {host}:{port}: {error.strerror}.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _protocol_for(admission: Admission, context: ssl.SSLContext | None) -> type[asyncio.Protocol]:
    class WithCertificate(H11Protocol):
        """Shows the client's certificate to the application, which uvicorn does not."""

        def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
            super().connection_made(transport)
            secured = transport.get_extra_info("ssl_object")
            certificate = secured.getpeercert(binary_form=True) if secured else None
            self.app_state = {"certificate": certificate}
            if not admission.may_stay(self.client[0] if self.client else "", certificate):
                # Long enough to be told why, and too short to hold connections open.
                self.loop.call_later(_STRANGER_SECONDS, transport.abort)

    class WithTls(Handshake):
        def __init__(self, **for_uvicorn: Any) -> None:
            assert context is not None
            super().__init__(context, lambda: WithCertificate(**for_uvicorn))

    return WithTls if context else WithCertificate
