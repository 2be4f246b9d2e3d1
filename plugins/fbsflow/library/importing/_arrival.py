"""Tells whether a whole, new export has arrived, without reading it."""

import hashlib
import os
import time
import zipfile
from pathlib import Path

from fbsflow import words
from fbsflow.library.database import Database, run_named

_UNFINISHED = (".part", ".partial", ".filepart", ".tmp", ".crdownload")


def awaited(db: Database, source: Path | str, *, fresh: bool, quiet_seconds: float = 10) -> str | None:
    """Return the reason to wait for an export, or None when it can be imported.

    With `fresh`, the files that were last imported from this source do not count as an export.
    """
    files = _files(Path(source))
    if not files:
        return words.text("{source} has no export yet.", source=source)
    for path, status in files.items():
        is_half = path.suffix.lower() in (".zip", ".xlsx", ".ods") and not _ends_as_archive(path)
        # A clock that is ahead on the file server must not make us wait for hours.
        if (
            is_half
            or path.suffix.lower() in _UNFINISHED
            or abs(time.time() - status.st_mtime) < quiet_seconds
        ):
            return words.text("{file} is still being written.", file=path.name)
    last = run_named(db, "library", "imports.last_stamp", {"source": str(Path(source).resolve())}).fetchone()
    if fresh and last and last.stamp == stamp_of(source):
        return words.text("{source} still holds the export of import {id}.", source=source, id=str(last.id))
    return None


def stamp_of(source: Path | str) -> str:
    """Return a digest of the names, sizes and times of an export's files."""
    facts = [(path.name, each.st_size, each.st_mtime_ns) for path, each in _files(Path(source)).items()]
    return hashlib.sha256(ascii(facts).encode()).hexdigest()


def _files(source: Path) -> dict[Path, os.stat_result]:
    """Return the size and times of each file in an export, without hidden and temporary files."""
    found = {}
    for path in sorted(source.rglob("*")) if source.is_dir() else [source]:
        # A name that begins with a dot or a tilde is what a Mac or an open spreadsheet leaves behind.
        if path.is_file() and not path.name.startswith((".", "~")):
            try:
                found[path] = path.stat()
            except FileNotFoundError:
                continue  # It was renamed just now.
    return found


def _ends_as_archive(path: Path) -> bool:
    """Return False for a ZIP file whose end is missing. Any other file is for the import to judge."""
    try:
        with path.open("rb") as file:
            return file.read(2) != b"PK" or zipfile.is_zipfile(file)
    except OSError:
        return True
