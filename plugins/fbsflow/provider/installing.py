"""Adds our DAGs and pools to an Airflow that someone else runs."""

import shutil
from pathlib import Path

from airflow.sdk import conf
from sqlalchemy.exc import SQLAlchemyError

from fbsflow import resources
from fbsflow.errors import SetupError
from fbsflow.pools import POOLS
from fbsflow.provider import _internals


def usual_folder() -> Path:
    """Return the folder in which Airflow will find our DAG files."""
    return Path(conf.get_mandatory_value("core", "dags_folder")) / "fbsflow-dags"


def copy_dags(folder: Path, *, overwrite: bool) -> list[str]:
    """Copy our DAG files, and return the names of those that differ from ours and were kept."""
    folder.mkdir(parents=True, exist_ok=True)
    kept = []
    for ours in sorted(resources.DAGS.glob("*.py")):
        theirs = folder / ours.name
        if overwrite or not theirs.exists():
            shutil.copyfile(ours, theirs)
        elif theirs.read_bytes() != ours.read_bytes():
            kept.append(ours.name)
    return kept


def add_pools() -> None:
    """Create our Airflow pools. An existing pool keeps its size."""
    try:
        _internals.add_missing_pools(POOLS)
    except SQLAlchemyError:
        raise SetupError(
            "Cannot add the pools to Airflow's database. Run this where `airflow pools list` works."
        ) from None
