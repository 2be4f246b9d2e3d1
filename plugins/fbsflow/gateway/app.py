"""Handles a request: admits the caller, reads the body, lets the route store it, and then answers."""

import asyncio
import io
import logging
import time
import traceback
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from tempfile import SpooledTemporaryFile
from typing import IO
from urllib.parse import unquote

from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from fbsflow.errors import FbsflowError, InputError, SetupError, describe, mask
from fbsflow.gateway.admission import Admission
from fbsflow.gateway.connections import Connections
from fbsflow.gateway.reply import Reply, plain
from fbsflow.gateway.route import Route
from fbsflow.library.database import Database
from fbsflow.resources import sql

log = logging.getLogger("fbsflow.gateway")

AT_A_TIME = 8
READ_SECONDS = 120
_LARGE_BYTES = 1_000_000
_HEALTH = "/health"


class App:
    def __init__(
        self, routes: Sequence[Route], admission: Admission, connections: Connections, max_bytes: int
    ) -> None:
        self._routes = {_key(route.path): route for route in routes}
        if len(self._routes) != len(routes):
            raise SetupError("Two of the gateway's routes have the same path.")
        self._admission = admission
        self._connections = connections
        self._max_bytes = max_bytes
        self._turns = asyncio.Semaphore(AT_A_TIME)
        self._workers = ThreadPoolExecutor(AT_A_TIME)
        # Large bodies wait in temporary files, and are worked on one by one, to bound the memory.
        self._turns_for_large = asyncio.Semaphore(AT_A_TIME // 2)
        self._worker_for_large = ThreadPoolExecutor(1)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.monotonic()
        request = Request(scope, receive)
        path = _key(scope["path"])
        reply = await self._reply_to(request, path)
        headers = {"Allow": "GET, HEAD, POST"} if reply.status == 405 else None
        await Response(reply.body, reply.status, headers, reply.media_type)(scope, receive, send)
        # A path that the caller made up could hold anything, so only our own are logged.
        log.log(
            logging.DEBUG if path == _HEALTH and reply.status == 200 else logging.INFO,
            "%s %s %s %d %.0f ms",
            request.client.host if request.client else "-",
            request.method if request.method in ("GET", "HEAD", "POST") else "-",
            path if path in self._routes or path == _HEALTH else "-",
            reply.status,
            (time.monotonic() - started) * 1000,
        )

    def close(self) -> None:
        self._workers.shutdown()
        self._worker_for_large.shutdown()
        self._connections.close()

    async def _reply_to(self, request: Request, path: str) -> Reply:
        if objection := self._admission.objection(request):
            log.warning("%s %s", request.client.host if request.client else "-", objection)
            return plain(403, objection)
        reading = request.method in ("GET", "HEAD")
        if path == _HEALTH and reading:
            return await asyncio.wrap_future(self._workers.submit(self._run, _HEALTH_ROUTE, io.BytesIO()))
        route = self._routes.get(path)
        if route is None:
            return plain(404, "Nothing is served at this path.")
        if reading:
            return route.probe
        if request.method != "POST":
            return plain(405, "Messages are sent with POST.")
        if request.headers.get("Content-Encoding", "identity").lower() != "identity":
            return plain(415, "The body must not be compressed.")
        length = int(request.headers.get("Content-Length", 0))
        if length > self._max_bytes:
            return self._too_large()
        async with self._turns_for_large if length > _LARGE_BYTES else self._turns:
            with SpooledTemporaryFile(_LARGE_BYTES) as body:
                if refusal := await self._receive(request, route, body):
                    return refusal
                workers = self._worker_for_large if body.tell() > _LARGE_BYTES else self._workers
                return await asyncio.wrap_future(workers.submit(self._run, route, body))

    async def _receive(self, request: Request, route: Route, body: IO[bytes]) -> Reply | None:
        """Write the request's body to a file. Return the reply if that cannot be done."""
        try:
            async with asyncio.timeout(READ_SECONDS):
                async for chunk in request.stream():
                    body.write(chunk)
                    if body.tell() > self._max_bytes:
                        return self._too_large()
            body.flush()
        except (TimeoutError, ClientDisconnect):
            return plain(408, f"The body did not arrive in full within {READ_SECONDS} seconds.")
        except OSError as error:
            log.error("Failed at %s: cannot write a temporary file. %s", route.path, describe(error))
            return route.not_stored
        return None

    def _too_large(self) -> Reply:
        return plain(413, f"The body is past the limit of {self._max_bytes:,} bytes.")

    def _run(self, route: Route, body: IO[bytes]) -> Reply:
        """Let the route store the body in one transaction, and turn any failure into the route's reply."""

        def answer(db: Database) -> Reply:
            body.seek(0)
            return route.from_file(db, body) if route.from_file else route.answer(db, body.read())

        try:
            return self._connections.committed(answer)
        except InputError as error:
            log.warning("Refused at %s: %s", route.path, mask(str(error)))
            return route.refusal(str(error))
        except Exception as error:
            where = (
                "" if isinstance(error, FbsflowError) else "".join(traceback.format_tb(error.__traceback__))
            )
            log.error("Failed at %s: %s", route.path, f"{mask(describe(error))}\n{where}".strip())
            return route.not_stored


def _key(path: str) -> str:
    """Normalise a path for looking up its route."""
    return unquote(path).rstrip("/")


def _ping(db: Database, _: bytes) -> Reply:
    db.execute(sql("gateway/session", "ping"))
    return plain(200, "The gateway and its database are up.")


_HEALTH_ROUTE = Route(_HEALTH, _ping, not_stored=plain(503, "The database does not answer."))
