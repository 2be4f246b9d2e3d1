"""Loads the DAG files as Airflow does."""

from functools import cache

from fbsflow import resources

DAG_IDS = sorted(file.stem for file in resources.DAGS.glob("*.py"))


@cache
def dag_bag():
    from airflow.dag_processing.dagbag import DagBag

    return DagBag(resources.DAGS)
