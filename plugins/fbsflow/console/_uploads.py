"""Tries an uploaded export, keeps it until an operator confirms it, and then imports it.

It waits in the database, since the confirmation may reach another API server than the upload did.
"""

import io
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import psycopg
from cryptography.exceptions import InvalidTag
from psycopg.types.json import Jsonb

from fbsflow import words
from fbsflow.console import seals
from fbsflow.errors import InputError, PassingError, mask
from fbsflow.library import balances, holds, importing, locks
from fbsflow.library.database import Database, value
from fbsflow.library.importing import ImportRefusedError, Progress, Report
from fbsflow.resources import sql

LONGEST_SECONDS = 120
"""For the dry run, which the browser waits for. The import itself gets twice as long."""
_LISTED = 200
_PURPOSE = [b"import upload"]


@dataclass(frozen=True)
class Export:
    """The uploaded files by name, and how to import them."""

    files: Mapping[str, bytes]
    mapping: Mapping[str, bytes]
    """One file, or none."""
    agency: str | None
    options: Mapping[str, Any]
    """More arguments for `import_folder`."""

    @property
    def name(self) -> str:
        first, *others = sorted(self.files)
        return mask(first) + (f" (+{len(others)})" if others else "")


def add(db: Database, export: Export, *, by: str) -> int:
    """Try the export in a dry run, store it with what that showed, and return its id."""
    preview = _preview(db, export)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for folder, files in (("files", export.files), ("mapping", export.mapping)):
            for name, content in files.items():
                archive.writestr(f"{folder}/{name}", content)
    db.execute(sql("library/imports", "forget_uploads"))
    row = {"agency": export.agency, "name": export.name, "by": by, "options": Jsonb(export.options)}
    body = seals._cipher().encrypt(packed.getvalue(), _PURPOSE)
    return int(value(db, sql("console/imports", "add"), {**row, "body": body, "preview": Jsonb(preview)}))


def confirm(db: Database, upload: Any, *, force: bool, by: str) -> Report:
    """Import an upload and delete it. `force` covers the doubts that its preview showed, and no others."""
    shown = set(map(words.from_json, upload.preview["doubts"])) if force else set()

    def review(report: Report) -> None:
        if not set(report.doubts) <= shown:
            raise changed
        discard(db, upload)

    changed = InputError(words.text("Nothing was imported, as the stored data has changed. Upload it again."))
    export = _stored(db, upload)
    with _unpacked(export) as folder:
        try:
            return _import(db, export, folder, 2 * LONGEST_SECONDS, review=review, by=by)
        except ImportRefusedError:
            raise changed from None


def discard(db: Database, upload: Any) -> None:
    """Delete an upload. Raises InputError if someone else has just confirmed or discarded it."""
    if not db.execute(sql("console/imports", "remove"), {"id": upload.id}).rowcount:
        raise InputError(words.text("The upload is gone. Upload it again."))


def problems_as_csv(db: Database, upload: Any, translate: Callable[[str], str]) -> bytes:
    """Run the dry run again without a limit on problems, and return them all."""
    export = _stored(db, upload)
    with _unpacked(export) as folder:
        listed = folder / "problems.csv"
        with suppress(ImportRefusedError):
            _import(db, export, folder, LONGEST_SECONDS, dry_run=True, problems=listed, translate=translate)
        return listed.read_bytes()


def _preview(db: Database, export: Export) -> dict[str, Any]:
    """Import the export in a dry run, and return its counts, holds and problems as JSON."""
    held: list[holds.Hold] = []
    with _unpacked(export) as folder:

        def stored(texts: list[str]) -> list[Any]:
            def clean(text: str) -> str:
                return mask(text.replace(f"{folder}/files/", "").replace(f"{folder}/files", export.name))

            return [words.to_json(words.joined(each), clean) for each in texts[:_LISTED]]

        try:
            report = _import(
                db, export, folder, LONGEST_SECONDS, dry_run=True, review=lambda r: held.extend(_held(db, r))
            )
        except ImportRefusedError as error:
            problems = stored([problem.text for problem in error.problems])
            return {
                "problems": problems,
                "total": error.total,
                "warnings": stored(error.warnings),
                "doubts": [],
            }
        return {
            "problems": [],
            "tables": [[table, asdict(counts)] for table, counts in report.tables.items()],
            "summary": words.to_json(report.outcome.summary),
            "held": [
                [each.agency, each.kind, words.to_json(holds.size(each.count, each.amount))] for each in held
            ],
            "doubts": stored(report.doubts),
            "warnings": stored([each for each in report.warnings if each not in report.doubts]),
        }


def _held(db: Database, report: Report) -> list[holds.Hold]:
    """Return the holds that the uncommitted import would open or change."""
    before = {(each.agency, each.kind, each.count, each.amount) for each in holds.waiting(db)}
    for agency in report.agencies:
        balances.review(db, agency)
    return [
        each
        for each in holds.waiting(db)
        if each.agency in report.agencies and (each.agency, each.kind, each.count, each.amount) not in before
    ]


def _import(db: Database, export: Export, folder: Path, seconds: int, **arguments: Any) -> Report:
    """Import the unpacked export within a time limit. Its doubts are reported, and do not refuse it."""
    locks.wait_at_most(db, 15)
    try:
        return importing.import_folder(
            db,
            folder / "files",
            mapping=next((folder / "mapping" / name for name in export.mapping), None),
            agency=export.agency,
            only=export.agency,
            name=export.name,
            force=True,
            progress=_deadline(seconds),
            **export.options,
            **arguments,
        )
    except psycopg.errors.LockNotAvailable:
        raise PassingError(
            words.text("Another import or job is changing the same rows. Try again soon.")
        ) from None


def _deadline(seconds: int) -> Callable[[Progress], None]:
    """Return a progress watcher that raises InputError once this many seconds have passed."""
    end = time.monotonic() + seconds

    def watch(_: Progress) -> None:
        if time.monotonic() > end:
            raise InputError(
                words.text(
                    "The export takes too long for the console. Use fbsflow import or the DAG instead."
                )
            )

    return watch


def _stored(db: Database, upload: Any) -> Export:
    """Read an upload's files from the database, and decrypt them."""
    try:
        body = value(db, sql("console/imports", "body"), {"id": upload.id}) or b""
        packed = seals._cipher().decrypt(body, _PURPOSE)
    except (InvalidTag, ValueError):
        raise InputError(words.text("The upload is gone. Upload it again.")) from None
    folders: dict[str, dict[str, bytes]] = {"files": {}, "mapping": {}}
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        for path in archive.namelist():
            folder, name = path.split("/")
            folders[folder][name] = archive.read(path)
    return Export(folders["files"], folders["mapping"], upload.agency, upload.options)


@contextmanager
def _unpacked(export: Export) -> Iterator[Path]:
    """Yield a temporary folder with the export in `files/` and its mapping in `mapping/`."""
    with tempfile.TemporaryDirectory(prefix="fbsflow-upload-") as temporary:
        for folder, files in (("files", export.files), ("mapping", export.mapping)):
            Path(temporary, folder).mkdir()
            for name, content in files.items():
                Path(temporary, folder, name).write_bytes(content)
        yield Path(temporary)
