"""The Airflow pools that our DAGs name. They keep workers free for the minute sync during long jobs."""

from typing import Any

POOLS: dict[str, dict[str, Any]] = {
    "fbsflow_minute": {"slots": 8, "description": "The minute sync with the debtor system"},
    "fbsflow_bulk": {"slots": 2, "description": "Long jobs; keep it well below the number of workers"},
}
