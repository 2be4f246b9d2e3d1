"""Airflow's `hostname_callable` in the local stack, where each worker has a loopback address of its own."""

import os


def get() -> str:
    """Return this worker's loopback address."""
    return os.environ.get("FBSFLOW_WORKER_ADDRESS", "127.0.0.1")
