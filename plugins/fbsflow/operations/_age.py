"""Encrypts and decrypts a backup as a stream, with the program `age`. No plain text reaches the disk."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from fbsflow.errors import InputError, SetupError

_MARKS = (b"age-encryption.org/", b"-----BEGIN AGE ENCRYPTED FILE-----")


def encrypting(recipients: Sequence[str]) -> list[str]:
    """Return the command that encrypts to these public keys, or files of public keys. It is tried first."""
    command = [_program(), "--encrypt"]
    for each in map(str.strip, recipients):
        if "AGE-SECRET-KEY" in each.upper() or "PRIVATE KEY" in each:
            raise InputError(
                "--encrypt-to got a private key. Give its public key, which `age-keygen -y` prints."
            )
        is_key = each.startswith(("age1", "ssh-")) and not os.access(each, os.F_OK)
        command.append(f"--recipient={each}" if is_key else f"--recipients-file={Path(each).absolute()}")
    tried = subprocess.run(command, input=b"", capture_output=True)
    if tried.returncode:
        raise InputError(f"--encrypt-to needs a public key, or a file of them: {cause_in(tried.stderr)}.")
    return command


@contextmanager
def opened(file: Path, identity: Path | None) -> Iterator[tuple[IO[bytes], Callable[[], None]]]:
    """Yield the file's plain content, and a function to call at its end, which raises if it was damaged."""
    with file.open("rb") as source:
        is_encrypted = source.peek(64).startswith(_MARKS)
        if not is_encrypted:
            yield source, lambda: None
            return
    if identity is None:
        raise InputError(f"{file} is encrypted. Give the file with its private key as --identity.")
    command = [_program(), "--decrypt", f"--identity={identity.absolute()}", str(file.absolute())]
    with (
        tempfile.TemporaryFile() as errors,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors) as age,
    ):

        def confirm() -> None:
            if age.wait():
                errors.seek(0)
                cause = cause_in(errors.read())
                raise InputError(
                    f"Nothing was restored: {file} cannot be decrypted with {identity}: {cause}."
                )

        assert age.stdout
        yield age.stdout, confirm


def cause_in(errors: bytes) -> str:
    """Return the first line of age's error."""
    lines = errors.decode(errors="replace").strip().splitlines() or ["age was stopped"]
    return lines[0].removeprefix("age: ").removeprefix("error: ").rstrip(".")


def _program() -> str:
    if not (found := shutil.which("age")):
        raise SetupError("An encrypted backup needs the program age. On Debian: apt-get install age")
    return found
