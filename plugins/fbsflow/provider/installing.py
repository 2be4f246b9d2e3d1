"""Adds our DAGs and pools to an Airflow that someone else runs."""

import shutil
from pathlib import Path

from airflow.configuration import conf
from airflow.models import Pool
from airflow.utils.session import create_session
from sqlalchemy import select
from sqlalchemy.exc import SQLAlchemyError

from fbsflow import resources
from fbsflow.errors import SetupError
from fbsflow.pools import POOLS


def usual_folder() -> Path:
    return Path(conf.get_mandatory_value("core", "dags_folder")) / "fbsflow-dags"


def copy_dags(folder: Path, *, overwrite: bool) -> list[str]:
    """Gives the names of the files that differ from ours and were left as they are."""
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
    """One that is there keeps its size."""
    try:
        with create_session() as session:
            for name in set(POOLS) - set(session.scalars(select(Pool.pool))):
                session.add(Pool(pool=name, include_deferred=False, **POOLS[name]))
    except SQLAlchemyError:
        raise SetupError(
            "Cannot add the pools to Airflow's database. Run this where `airflow pools list` works."
        ) from None
