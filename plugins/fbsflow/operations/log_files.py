"""Deletes old log files of our DAGs from this machine. Those of other DAGs are left alone."""

import os
import shutil
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

_DAY = 86_400
_STAMP = ".fbsflow-swept"


def swept_today(base: Path) -> bool:
    """Return whether the old task logs in this folder were deleted within the last 24 hours."""
    return (base / _STAMP).exists() and (base / _STAMP).stat().st_mtime > time.time() - _DAY


def sweep_task_logs(base: Path, dag_ids: Collection[str], days: int) -> int:
    """Delete the log folders of runs that have not been written to for `days`. Return their number."""
    base.mkdir(parents=True, exist_ok=True)
    (base / _STAMP).touch()
    limit = time.time() - days * _DAY
    runs = [run for dag_id in dag_ids for run in (base / f"dag_id={dag_id}").glob("run_id=*")]
    old = [run for run in runs if _untouched_since(run, limit)]
    for run in old:
        shutil.rmtree(run, ignore_errors=True)
    return len(old)


def sweep_parse_logs(base: Path, dag_ids: Collection[str], days: int) -> None:
    """Delete the DAG processor's logs of these DAGs that are older than `days`.

    It keeps a folder for each day, with a log for each DAG file.
    """
    limit = time.time() - days * _DAY
    ours = {f"{dag_id}.py.log" for dag_id in dag_ids}
    for day in base.glob("????-??-??"):
        for file in list(day.rglob("*.py.log")):
            if file.name in ours and _untouched_since(file, limit):
                file.unlink(missing_ok=True)
                with suppress(OSError):
                    os.removedirs(file.parent)


def _untouched_since(path: Path, limit: float) -> bool:
    """Return whether nothing in `path` has been written since the timestamp `limit`.

    A cleared task writes deep inside an old run's folder, and another worker may be deleting it.
    """
    try:
        return path.stat().st_mtime < limit and all(each.stat().st_mtime < limit for each in path.rglob("*"))
    except FileNotFoundError:
        return False
