"""Lists what an export holds: the text files and the sheets in a folder, a ZIP or one file."""

import gzip
import io
import json
import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from fbsflow import words
from fbsflow.errors import InputError, mask
from fbsflow.library.importing import _names, _workbook
from fbsflow.library.importing.report import Findings, Progress, UnreadableError, Watcher

MOST_FILES = 1000
MOST_TIMES_PACKED = 200
"""How many times its own size a file may unpack to, once it unpacks to more than `_ALWAYS_ALLOWED`."""
LARGEST_UNPACKED = 20 * 10**9
LARGEST_WORKBOOK = 500 * 10**6
_ALWAYS_ALLOWED = 20 * 10**6
_TEXT = ("", ".csv", ".tsv", ".txt", ".tab", ".dat")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")


@dataclass(frozen=True)
class Source:
    """A file, or one sheet of a workbook."""

    file: str
    size: int
    """The bytes that `raw` gives."""
    raw: Callable[[], IO[bytes]]
    packed_size: int
    path: Path | None = None
    """The file on disk, which must not change while it is read."""
    sheet: str | None = None
    is_only_sheet: bool = False
    archive: str = ""
    """The name of the ZIP, if this is its only file."""
    encodings: dict[object, str] = field(default_factory=dict, init=False, compare=False)
    """The encodings that were found, since a mapping may read a file several times."""

    @property
    def name(self) -> str:
        """The name of the file or sheet in messages."""
        name = self.file if self.sheet is None or self.is_only_sheet else f"{self.file}:{self.sheet}"
        return mask(name.encode(errors="replace").decode())

    @property
    def stem(self) -> str:
        """The file's name without its endings, such as `.csv.gz`."""
        name = self.file[:-3] if self.file.lower().endswith(".gz") else self.file
        return name[: len(name) - len(self.ending)]

    @property
    def ending(self) -> str:
        """The file's ending in lower case, apart from `.gz`."""
        return PurePosixPath(self.file.lower().removesuffix(".gz")).suffix

    @property
    def is_table(self) -> bool:
        """Whether it is of a kind that has rows."""
        return self.sheet is not None or self.ending in _TEXT

    @contextmanager
    def open(self) -> Iterator[tuple[IO[bytes], Callable[[], float]]]:
        """Give the unpacked bytes, and a function that tells what share of them has been read."""
        try:
            with self.raw() as raw:
                is_gzip = raw.read(2) == b"\x1f\x8b"
                raw.seek(0)
                file: Any = raw
                if is_gzip:
                    file = io.BufferedReader(_Limited(gzip.GzipFile(fileobj=raw), self.packed_size))
                yield file, lambda: min(1, raw.tell() / (self.size or 1))
        except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile):
            raise UnreadableError(_damaged()) from None
        except OSError as error:
            raise UnreadableError(words.text("it cannot be read: {cause}.", cause=error.strerror)) from None


class _Limited(io.RawIOBase):
    """Reads a stream, and refuses it when it has unpacked past the limit."""

    def __init__(self, file: Any, packed_size: int) -> None:
        self._file, self._packed_size = file, packed_size

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count: int = self._file.readinto(buffer)
        _require_within_limit(self._file.tell(), self._packed_size, LARGEST_UNPACKED)
        return count


class _Slice(io.RawIOBase):
    """Reads one sheet's part of the file that a workbook was converted to."""

    def __init__(self, file: IO[bytes], start: int, size: int) -> None:
        self._file, self._start, self._size, self._at = file, start, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self._size)[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        data = os.pread(self._file.fileno(), min(len(buffer), self._size - self._at), self._start + self._at)
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)


@contextmanager
def sources_in(
    export: Path, findings: Findings, wanted: Callable[[str], bool] = bool, watch: Watcher = lambda _: None
) -> Iterator[list[Source]]:
    """Give an export's files and sheets. Those that cannot be opened are reported to `findings`.

    A file whose name is not `wanted` is left out without being opened.
    """
    if not export.exists():
        raise InputError(words.text("There is no folder or file {path}.", path=str(export)))
    paths = [each for each in sorted(export.iterdir()) if _counts(each.name)] if export.is_dir() else [export]
    files = []
    for path in (each for each in paths if wanted(each.name)):
        if path.is_file():
            files.append(file_at(path))
        elif path.is_dir() and not _names.table_named(path.stem, _names.TABLES):
            findings.warn(mask(path.name), None, None, _in_another_folder())
        else:
            findings.add(mask(path.name), None, None, words.text("it is not a plain file."))
    # A ZIP beside other tables is more likely a backup than a part of the export.
    has_loose_tables = any(each.ending and each.ending in _TEXT + _WORKBOOKS for each in files)
    with ExitStack() as stack:

        def opened(source: Source, *, is_member: bool = False) -> Iterator[Source]:
            try:
                named = _names.table_named(source.stem.partition(".")[0], _names.TABLES)
                if source.ending == ".zip" and not is_member and (named or not has_loose_tables):
                    for member in _members(source, stack, findings, wanted):
                        yield from opened(member, is_member=True) if wanted(member.file) else ()
                elif source.ending in _WORKBOOKS:
                    yield from _sheets(source, stack, watch)
                else:
                    yield source
            except UnreadableError as error:
                findings.add(source.name, None, None, error.cause)

        yield [each for file in files for each in opened(file)]


def file_at(path: Path) -> Source:
    """Return the source for a file on disk."""
    size = path.stat().st_size
    return Source(path.name, size, lambda: path.open("rb"), size, path)


def _counts(name: str) -> bool:
    """Return False for what a Mac, Windows or an open spreadsheet leaves behind."""
    is_hidden = name.startswith((".", "~", "__MACOSX")) and name != ".."
    return not is_hidden and name.lower() not in ("thumbs.db", "desktop.ini")


def _members(
    source: Source, stack: ExitStack, findings: Findings, wanted: Callable[[str], bool]
) -> Iterator[Source]:
    """Yield the files of a ZIP's top folder."""
    archive = _archive(stack.enter_context(source.raw()), source.size, LARGEST_UNPACKED)
    paths = {each: PurePosixPath(_member_name(each)) for each in archive.infolist() if not each.is_dir()}
    paths = {each: path for each, path in paths.items() if path.parts and all(map(_counts, path.parts))}
    tables = [path for path in paths.values() if path.suffix.lower() in (*_TEXT[1:], *_WORKBOOKS, ".gz")]
    named = [path for path in tables if _names.table_nearly_named(path.stem, _names.TABLES)]
    depth = min((len(path.parts) for path in named or tables), default=1)
    meant = {path: _names.table_nearly_named(path.stem, _names.TABLES) for path in named}
    present = {table for path, table in meant.items() if len(path.parts) == depth}
    for member, path in sorted(paths.items(), key=lambda each: each[1]):
        if len(path.parts) == depth:
            raw, alone_in = partial(archive.open, member), source.file if len(paths) == 1 else ""
            yield Source(path.name, member.file_size, raw, member.compress_size, archive=alone_in)
        elif path in meant and meant[path] not in present and wanted(path.name):
            cause = words.text(
                "it may be meant as {table}, but only one folder is read. Move it, or remove it.",
                table=meant[path],
            )
            findings.add(mask(str(path)), None, None, cause)
        else:
            findings.warn(mask(str(path)), None, None, _in_another_folder())


def _member_name(member: zipfile.ZipInfo) -> str:
    """Return a member's name. A Mac writes UTF-8 without saying so, and Danish Windows code page 850."""
    name = member.filename.replace("\\", "/")
    if member.flag_bits & 0x800:
        return name
    try:
        return name.encode("cp437").decode()
    except UnicodeDecodeError:
        return name.encode("cp437").decode("cp850")
    except UnicodeEncodeError:  # Newer Pythons have found the name in an extra field.
        return name


def _archive(file: IO[bytes], size: int, largest: int) -> zipfile.ZipFile:
    """Open a ZIP that is within the limits. `zipfile` never unpacks more than a member's stated size."""
    too_many = UnreadableError(words.text("it holds more than the limit of {n} files.", n=MOST_FILES))

    class Guarded:
        """Stops `zipfile` before it reads a list of millions of members, which it does in one call."""

        def __getattr__(self, name: str) -> Any:
            return getattr(file, name)

        def read(self, count: int = -1) -> bytes:
            if count > MOST_FILES * 2000:
                raise too_many
            return file.read(count)

    try:
        archive = zipfile.ZipFile(Guarded())
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        raise UnreadableError(_damaged()) from None
    members = archive.infolist()
    if len(members) > MOST_FILES:
        raise too_many
    # The other methods unpack without a bound on memory.
    if any(each.flag_bits & 0x61 or each.compress_type not in (0, zipfile.ZIP_DEFLATED) for each in members):
        raise UnreadableError(
            words.text("it has a password, or is packed in an unusual way. Make an ordinary ZIP of it.")
        )
    _require_within_limit(sum(each.file_size for each in members), size, largest)
    return archive


def _require_within_limit(unpacked: int, packed: int, largest: int) -> None:
    if unpacked > min(largest, max(_ALWAYS_ALLOWED, packed * MOST_TIMES_PACKED)):
        cause = words.text(
            "it unpacks to more than the limit of {n} MB, or {times} times its size. Import plain CSV files.",
            n=largest // 10**6,
            times=MOST_TIMES_PACKED,
        )
        raise UnreadableError(cause)


def _sheets(source: Source, stack: ExitStack, watch: Watcher) -> list[Source]:
    """Convert a workbook, and return its sheets that are not empty."""
    # These files have no name, so that no personal data is left behind after a crash.
    converted = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    with source.open() as (file, _), tempfile.TemporaryFile() as copy:
        head = file.read(4)
        if head not in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            raise UnreadableError(words.text("it is not a workbook. If it is text, end its name with .csv."))
        copy.write(head)
        _require_within_limit(source.size, source.size, LARGEST_WORKBOOK)
        shutil.copyfileobj(file, copy)
        if head.startswith(b"PK"):
            _archive(copy, source.packed_size, LARGEST_WORKBOOK)
        code = _convert(copy, converted, lambda share: watch(Progress("Opening", source.name, share)))
    if code == _workbook.TOO_LARGE:
        cause = words.text(
            "it is past a limit for workbooks: {rows} rows, {columns} columns, {cells} cells or {memory} MB "
            "of memory. Import plain CSV files.",
            rows=_workbook.MOST_ROWS,
            columns=_workbook.MOST_COLUMNS,
            cells=_workbook.MOST_CELLS,
            memory=_workbook.MOST_MEMORY // 2**20,
        )
        raise UnreadableError(cause)
    if code:
        raise UnreadableError(words.text("the workbook is damaged, or has a password. Save it again."))
    converted.seek(0)
    spans: list[tuple[str, int, int]] = []
    for line in converted:
        if line.startswith(b"{"):
            spans.append((json.loads(line)["sheet"], converted.tell(), 0))
        else:
            spans[-1] = (*spans[-1][:2], spans[-1][2] + len(line))
    spans = [each for each in spans if each[2]] or spans[:1]
    return [
        replace(
            source,
            size=size,
            raw=partial(_read_slice, converted, start, size),
            sheet=name,
            is_only_sheet=len(spans) == 1,
        )
        for name, start, size in spans
    ]


def _convert(workbook: IO[bytes], target: IO[bytes], tell: Callable[[float], None]) -> int:
    """Run the converter, tell each second how far into the workbook it is, and return its exit code."""
    workbook.flush()
    size = os.fstat(workbook.fileno()).st_size
    os.lseek(workbook.fileno(), 0, os.SEEK_SET)
    command, share = [sys.executable, "-P", _workbook.__file__], 0.0
    with subprocess.Popen(command, stdin=workbook, stdout=target, stderr=subprocess.DEVNULL) as converter:
        try:
            while True:
                tell(share)
                with suppress(subprocess.TimeoutExpired):
                    return converter.wait(1)
                # It reads from our descriptor, so its position is ours.
                share = os.lseek(workbook.fileno(), 0, os.SEEK_CUR) / size
        finally:
            converter.kill()


def _read_slice(file: IO[bytes], start: int, size: int) -> IO[bytes]:
    return io.BufferedReader(_Slice(file, start, size))


def _damaged() -> str:
    return words.text("it is damaged or cut short. Pack it and copy it again.")


def _in_another_folder() -> str:
    return words.text("only one folder is read, so this is ignored.")
