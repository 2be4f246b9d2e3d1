"""An SFTP server for one user with one key, confined to one folder."""

import asyncio
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import asyncssh

from fbsflow.sandbox.core import Core


class _Files(asyncssh.SFTPServer):
    def __init__(self, channel: Any, sandbox: Core, root: Path) -> None:
        super().__init__(channel, chroot=os.fsencode(root))
        self._troubles = sandbox.troubles

    def read(self, file_obj: Any, offset: int, size: int) -> Any:
        if self._troubles.take("sftp") == "drop":
            self._drop()
        return super().read(file_obj, offset, size)

    def write(self, file_obj: Any, offset: int, data: bytes) -> Any:
        if self._troubles.take("sftp") == "drop":
            super().write(file_obj, offset, data[: len(data) // 2])
            self._drop()
        return super().write(file_obj, offset, data)

    def rename(self, oldpath: bytes, newpath: bytes) -> None:
        super().rename(oldpath, newpath)
        if self._troubles.take("sftp_trigger") == "drop":
            self._drop()

    def _drop(self) -> None:
        self.connection.abort()
        raise asyncssh.SFTPConnectionLost("The sandbox was told to drop the link")


@contextmanager
def serving(sandbox: Core, root: Path, user: str) -> Iterator[None]:
    connections: set[asyncssh.SSHServerConnection] = set()

    class Door(asyncssh.SSHServer):
        def connection_made(self, connection: asyncssh.SSHServerConnection) -> None:
            self.connection = connection
            connections.add(connection)

        def connection_lost(self, error: Exception | None) -> None:
            connections.discard(self.connection)

        def begin_auth(self, username: str) -> bool:
            known = sandbox.keys.sftp_client.with_suffix(".pub")
            self.connection.set_authorized_keys(str(known) if username == user else None)
            return True

    async def start() -> asyncssh.SSHAcceptor:
        return await asyncssh.listen(
            sandbox.host,
            sandbox.ports.sftp,
            server_factory=Door,
            server_host_keys=[sandbox.keys.sftp_host],
            sftp_factory=lambda channel: _Files(channel, sandbox, root),
            gss_host=None,
            reuse_address=True,
        )

    async def stop(server: asyncssh.SSHAcceptor) -> None:
        server.close()
        for connection in list(connections):
            connection.abort()
            await connection.wait_closed()

    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        server = asyncio.run_coroutine_threadsafe(start(), loop).result()
        try:
            yield
        finally:
            asyncio.run_coroutine_threadsafe(stop(server), loop).result(10)
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
