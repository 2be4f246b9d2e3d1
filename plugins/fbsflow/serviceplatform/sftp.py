"""Sends and fetches files through Serviceplatformen's SFTP server.

Every method takes the account's `folder`, which holds IN and OUT; the empty one is where we log in.
"""

import io
import posixpath
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import IO

import paramiko

from fbsflow.errors import InputError, PassingError, SetupError
from fbsflow.serviceplatform import sftp_files
from fbsflow.serviceplatform.sftp_files import Receipt

TIMEOUT_SECONDS = 60
_LARGEST_XML = 1024**2


@dataclass(frozen=True)
class Incoming:
    name: str
    size: int
    has_metadata: bool
    modified: int = field(default=0, compare=False)
    """Seconds since 1970, by the server's clock."""


class SftpSession:
    """A broken link is a PassingError, after which the session is of no more use."""

    def __init__(self, client: paramiko.SFTPClient, user: str) -> None:
        self._client = client
        self._user = user
        if channel := client.get_channel():
            channel.settimeout(TIMEOUT_SECONDS)

    def incoming(self, folder: str = "") -> list[Incoming]:
        """The files in IN, by name, without receipts and metadata."""
        with _link(_in(folder)):
            entries = self._client.listdir_attr(_in(folder))
        files = {each.filename: each for each in entries if not stat.S_ISDIR(each.st_mode or 0)}
        return [
            Incoming(name, file.st_size or 0, f"{name}.metadata" in files, file.st_mtime or 0)
            for name, file in sorted(files.items())
            if not name.endswith((".metadata", ".sftpreceipt"))
        ]

    def beginning(self, name: str, size: int, folder: str = "") -> bytes:
        with _link(_in(folder, name)), self._client.open(_in(folder, name)) as file:
            return file.read(size)

    def download(self, file: Incoming, into: IO[bytes], folder: str = "") -> None:
        with _link(_in(folder, file.name)):
            if self._client.getfo(_in(folder, file.name), into, prefetch=False) < file.size:
                raise EOFError

    def sender_of(self, name: str, folder: str = "") -> str | None:
        """Who sent a file in IN. None until its metadata has come."""
        metadata = self._xml(_in(folder, f"{name}.metadata"))
        return None if metadata is None else sftp_files.read_sender(metadata)

    def remove(self, name: str, folder: str = "") -> None:
        """Take a file and its metadata out of IN, if they are there."""
        self._remove(_in(folder, name), _in(folder, f"{name}.metadata"))

    def stage(self, name: str, body: bytes, *, file_id: str, recipient: str, folder: str = "") -> None:
        """Write the file, and its trigger under a name that the platform ignores. Nothing moves yet.

        Record that this has been done before calling `release`, and never stage the same file again
        after that: the two steps are what lets a retry tell a file not sent from one already taken.
        """
        trigger = sftp_files.trigger(name, len(body), sender=self._user, file_id=file_id, recipient=recipient)
        # An earlier file of this name may have left a trigger, which would move ours half written.
        self._remove(_out(folder, f"{name}.trigger"), _in(folder, f"{name}.sftpreceipt"))
        for path, content in ((_out(folder, name), body), (_draft(folder, file_id), trigger)):
            with _link(_out(folder)):
                self._client.putfo(io.BytesIO(content), path, confirm=True)

    def release(self, name: str, *, file_id: str, folder: str = "") -> None:
        """Let the platform see a staged file's trigger. Doing it again does nothing."""
        with _link(_out(folder)), suppress(FileNotFoundError):
            self._client.stat(_draft(folder, file_id))
            self._client.rename(_draft(folder, file_id), _out(folder, f"{name}.trigger"))

    def receipt(self, name: str, *, file_id: str, folder: str = "") -> Receipt | None:
        """None until it has come. A receipt for an earlier file of the same name does not count."""
        body = self._xml(_in(folder, f"{name}.sftpreceipt"))
        if body is None:
            return None
        try:
            receipt = sftp_files.read_receipt(body)
        except InputError as error:
            # The platform may be writing it at this moment.
            raise PassingError(f"The receipt for {name} cannot be read. {error}") from None
        return receipt if receipt.file_id in (None, file_id) else None

    def remove_receipt(self, name: str, folder: str = "") -> None:
        self._remove(_in(folder, f"{name}.sftpreceipt"))

    def _xml(self, path: str) -> bytes | None:
        with _link(path), suppress(FileNotFoundError):
            return self._read(path)
        return None

    def _read(self, path: str) -> bytes:
        size = self._client.stat(path).st_size or 0
        if size > _LARGEST_XML:
            raise InputError(f"{path} has {size:,} bytes, and the limit is {_LARGEST_XML:,}.")
        body = io.BytesIO()
        # In blocks, as paramiko copies all that it has for each packet of one long read.
        with self._client.open(path) as file:
            while body.tell() < size:
                block = file.read(min(size - body.tell(), file.MAX_REQUEST_SIZE))
                # paramiko takes a link that drops for the end of the file.
                if not block:
                    raise EOFError
                body.write(block)
        return body.getvalue()

    def _remove(self, *paths: str) -> None:
        for path in paths:
            with _link(path), suppress(FileNotFoundError):
                self._client.remove(path)


@contextmanager
def _link(path: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise SetupError(f"The SFTP server has no {path}. Check the folder in the settings.") from None
    except PermissionError:
        raise SetupError(f"The SFTP server denies us {path}. Check the folder in the settings.") from None
    except (OSError, EOFError, paramiko.SSHException, paramiko.SFTPError) as error:
        cause = str(error) or "the link dropped"
        raise PassingError(f"The SFTP transfer broke off at {path}: {cause.rstrip(': ')}.") from None


def _in(folder: str, *name: str) -> str:
    return posixpath.join(folder, "IN", *name)


def _out(folder: str, *name: str) -> str:
    return posixpath.join(folder, "OUT", *name)


def _draft(folder: str, file_id: str) -> str:
    return _out(folder, f"{file_id}.part")
