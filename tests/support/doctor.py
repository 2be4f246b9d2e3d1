"""Helps a test to run the doctor and to read what it found."""

import json


def troubles(findings):
    return [f"{each.state} {each.subject}: {each.text}" for each in findings if each.state != "ok"]


def variables(connections):
    """Airflow's environment variables for these connections."""
    return {f"AIRFLOW_CONN_{name.upper()}": json.dumps(each) for name, each in connections.items()}
