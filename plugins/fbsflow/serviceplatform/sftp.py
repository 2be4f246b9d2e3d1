"""Sends and fetches files through Serviceplatformen's SFTP server.

Every method takes the account's `folder`, which holds IN and OUT. An empty `folder` is the login folder.
"""

import io
import posixpath
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import IO

import paramiko

from fbsflow import words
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
    """One login. A broken link raises a PassingError, and the session cannot be used after that."""

    def __init__(self, client: paramiko.SFTPClient, user: str) -> None:
        self._client = client
        self._user = user
        if channel := client.get_channel():
            channel.settimeout(TIMEOUT_SECONDS)

    def incoming(self, folder: str = "") -> list[Incoming]:
        """List the files in IN by name, without receipts and metadata."""
        with _link(_in(folder)):
            entries = self._client.listdir_attr(_in(folder))
        files = {each.filename: each for each in entries if not stat.S_ISDIR(each.st_mode or 0)}
        return [
            Incoming(name, file.st_size or 0, f"{name}.metadata" in files, file.st_mtime or 0)
            for name, file in sorted(files.items())
            if not name.endswith((".metadata", ".sftpreceipt"))
        ]

    def beginning(self, name: str, size: int, folder: str = "") -> bytes:
        """Read the first `size` bytes of a file in IN."""
        with _link(_in(folder, name)), self._client.open(_in(folder, name)) as file:
            return file.read(size)

    def download(self, file: Incoming, into: IO[bytes], folder: str = "") -> None:
        with _link(_in(folder, file.name)):
            if self._client.getfo(_in(folder, file.name), into, prefetch=False) < file.size:
                raise EOFError

    def sender_of(self, name: str, folder: str = "") -> str | None:
        """Return who sent a file in IN, or None until its metadata has come."""
        metadata = self._xml(_in(folder, f"{name}.metadata"))
        return None if metadata is None else sftp_files.read_sender(metadata)

    def remove(self, name: str, folder: str = "") -> bool:
        """Delete a file and its metadata from IN. Return False if the server does not allow it."""
        return self._remove(_in(folder, name)) and self._remove(_in(folder, f"{name}.metadata"))

    def try_writing(self, folder: str = "") -> bool:
        """Write a small file without a trigger in OUT. Return whether it could be deleted again."""
        path = _draft(folder, "fbsflow-doctor")
        self._write(path, b"A test by fbsflow. It may be deleted.\n")
        return self._remove(path)

    def stage(self, name: str, body: bytes, *, file_id: str, recipient: str, folder: str = "") -> None:
        """Write the file, and its trigger under a name that the platform ignores. Nothing moves yet.

        Record that this has been done before calling `release`, and never stage the same file again after
        that. With the two steps, a retry can tell a file that was not sent from one that was already taken.
        """
        trigger = sftp_files.trigger(name, len(body), sender=self._user, file_id=file_id, recipient=recipient)
        # An earlier file of this name may have left a trigger, which would move ours half written.
        if not self._remove(_out(folder, f"{name}.trigger")):
            raise PassingError(
                words.text(
                    "An earlier {name} still waits on the SFTP server, which allows no delete. "
                    "If it stays there, ask Serviceplatformen to remove it and its trigger.",
                    name=name,
                )
            )
        earlier = _in(folder, f"{name}.sftpreceipt")
        if not self._remove(earlier):
            # A receipt need not name its file's id, so keep a copy to recognise this one by.
            self._write(_earlier_receipt(folder, file_id), self._xml(earlier) or b"")
        self._write(_out(folder, name), body)
        self._write(_draft(folder, file_id), trigger)

    def release(self, name: str, *, file_id: str, folder: str = "") -> None:
        """Let the platform see a staged file's trigger. Doing it again does nothing."""
        draft, final = _draft(folder, file_id), _out(folder, f"{name}.trigger")
        trigger = self._xml(draft)
        if not trigger:
            return
        # The draft outlives the release if an earlier try could not rename it, and then lost the link.
        if (
            self._xml(final) != trigger
            and self._exists(_out(folder, name))
            and self.receipt(name, file_id=file_id, folder=folder) is None
        ):
            if self._allowed(self._client.rename, draft, final):
                return
            # The platform may take the trigger at once, so its size cannot be checked.
            self._write(final, trigger, confirm=False)
        if not self._remove(draft):
            self._allowed(lambda path: self._client.open(path, "w").close(), draft)

    def receipt(self, name: str, *, file_id: str, folder: str = "") -> Receipt | None:
        """Return a file's receipt, or None until it has come. One for an earlier file does not count."""
        body = self._xml(_in(folder, f"{name}.sftpreceipt"))
        if body is None:
            return None
        try:
            receipt = sftp_files.read_receipt(body)
        except InputError as error:
            # The platform may be writing it at this moment.
            unreadable = words.text("The receipt for {name} cannot be read.", name=name)
            raise PassingError(words.joined(unreadable, words.of_error(error))) from None
        if receipt.file_id is None:
            return None if body == self._xml(_earlier_receipt(folder, file_id)) else receipt
        return receipt if receipt.file_id == file_id else None

    def remove_receipt(self, name: str, folder: str = "") -> None:
        """Delete a file's receipt, if the server allows it."""
        self._remove(_in(folder, f"{name}.sftpreceipt"))

    def _xml(self, path: str) -> bytes | None:
        with _link(path), suppress(FileNotFoundError):
            return self._read(path)
        return None

    def _read(self, path: str) -> bytes:
        size = self._client.stat(path).st_size or 0
        if size > _LARGEST_XML:
            raise InputError(
                words.text(
                    "{path} has {size} bytes, and the limit is {limit}.",
                    path=path,
                    size=size,
                    limit=_LARGEST_XML,
                )
            )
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

    def _write(self, path: str, content: bytes, *, confirm: bool = True) -> None:
        folder = posixpath.dirname(path)
        with _link(folder):
            try:
                self._client.putfo(io.BytesIO(content), path, confirm=confirm)
            except PermissionError:
                raise SetupError(
                    words.text(
                        "The SFTP server does not let us write {path}. Check the folder in the settings, "
                        "or ask Serviceplatformen for the right to write there.",
                        path=path,
                    )
                ) from None

    def _exists(self, path: str) -> bool:
        with _link(path), suppress(FileNotFoundError):
            self._client.stat(path)
            return True
        return False

    def _remove(self, path: str) -> bool:
        return self._allowed(self._client.remove, path)

    def _allowed(self, change: Callable[..., object], path: str, *more: str) -> bool:
        """Rename, empty or delete a file. Return False if the server refuses, and the file is still there."""
        with _link(path):
            try:
                change(path, *more)
            except FileNotFoundError:
                pass
            except TimeoutError:
                raise
            except OSError:
                # paramiko raises the same error for a refusal and for a closed link. This tells them apart.
                return not self._exists(path)
        return True


@contextmanager
def _link(path: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise SetupError(
            words.text("The SFTP server has no {path}. Check the folder in the settings.", path=path)
        ) from None
    except PermissionError:
        raise SetupError(
            words.text(
                "The SFTP server does not let us read {path}. Check the folder in the settings, "
                "or ask Serviceplatformen for the right to read it.",
                path=path,
            )
        ) from None
    except (OSError, EOFError, paramiko.SSHException, paramiko.SFTPError) as error:
        cause = str(error).rstrip(": ") or words.text("the link dropped")
        raise PassingError(
            words.text("The SFTP transfer broke off at {path}: {cause}.", path=path, cause=cause)
        ) from None


def _in(folder: str, *name: str) -> str:
    return posixpath.join(folder, "IN", *name)


def _out(folder: str, *name: str) -> str:
    return posixpath.join(folder, "OUT", *name)


def _draft(folder: str, file_id: str) -> str:
    return _out(folder, f"{file_id}.part")


def _earlier_receipt(folder: str, file_id: str) -> str:
    return _draft(folder, f"{file_id}.earlier")
