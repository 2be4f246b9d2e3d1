"""The Airflow pools that our DAGs name. They keep long jobs from taking the minute sync's place."""

from typing import Any

POOLS: dict[str, dict[str, Any]] = {
    "fbsflow_minute": {"slots": 8, "description": "The minute sync with the debtor system"},
    "fbsflow_bulk": {"slots": 2, "description": "Long jobs; keep it well below the number of workers"},
}
