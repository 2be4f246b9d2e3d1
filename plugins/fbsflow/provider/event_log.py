"""Keeps CPR numbers out of Airflow's own event log.

Airflow stores a request's body there before it checks it, so a param that a DAG refuses would be kept.
"""

from typing import Any

from sqlalchemy import event
from sqlalchemy.orm import Mapper

from fbsflow import resources
from fbsflow.errors import mask


def mask_from_now_on() -> None:
    # For every mapper, as naming Airflow's model would import them all into each task.
    if not event.contains(Mapper, "before_insert", _mask):
        event.listen(Mapper, "before_insert", _mask)


def _mask(mapper: Mapper[Any], connection: object, row: Any) -> None:
    is_event = getattr(row, "__tablename__", None) == "log"
    if is_event and row.extra and row.dag_id in {file.stem for file in resources.DAGS.glob("*.py")}:
        row.extra = mask(row.extra)
