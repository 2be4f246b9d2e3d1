"""Helps a test to run the doctor and to read what it found."""

import json
from datetime import timedelta

import trustme

from fbsflow import clock


def issued(*, begins=-400, ends=400):
    """Return a key and a certificate as PEM, valid between these numbers of days from now."""
    now = clock.now()
    certificate = trustme.CA().issue_cert(
        "x.example", not_before=now + timedelta(days=begins), not_after=now + timedelta(days=ends, hours=1)
    )
    return certificate.private_key_and_cert_chain_pem.bytes().decode()


def troubles(findings):
    return [f"{each.state} {each.subject}: {each.text}" for each in findings if each.state != "ok"]


def variables(connections):
    """Airflow's environment variables for these connections."""
    return {f"AIRFLOW_CONN_{name.upper()}": json.dumps(each) for name, each in connections.items()}
