"""Gives the local Airflow its pools, and its connections to the sandbox."""

import hashlib
import json
from pathlib import Path
from typing import Any

from fbsflow.pools import POOLS
from fbsflow.sandbox.platform import Sandbox
from fbsflow.sandbox.troubles import RECORD_CODES
from fbsflow.stack.airflow_api import AirflowApi


def connections(sandbox: Sandbox, host: str = "127.0.0.1") -> dict[str, dict[str, Any]]:
    """Return Airflow's connections to the sandbox by id, in Airflow's JSON form.

    Keys are given as text, so the workers need no shared folder.
    """
    keys = sandbox.keys
    return {
        "serviceplatformen": {
            "conn_type": "serviceplatformen",
            "host": f"https://{host}:{sandbox.ports.soap}",
            "extra": {
                "private_key": keys.client.read_text(),
                "ca_certificate": keys.ca.read_text(),
                "record_codes": ", ".join(RECORD_CODES),
                "sts_url": f"https://{host}:{sandbox.ports.soap}",
            },
        },
        "serviceplatformen_sftp": {
            "conn_type": "sftp",
            "host": host,
            "port": sandbox.ports.sftp,
            "login": "fbsflow",
            "extra": {
                "private_key": keys.sftp_client.read_text(),
                "host_key": keys.sftp_host.with_suffix(".pub").read_text(),
                "look_for_keys": False,
            },
        },
        "fbsflow_smtp": {
            "conn_type": "smtp",
            "host": host,
            "port": sandbox.ports.smtp,
            "extra": {"disable_ssl": True, "disable_tls": True, "from_email": "fbsflow@example.org"},
        },
    }


def wire(api: AirflowApi, sandbox: Sandbox, home: Path) -> None:
    """Create the pools and the sandbox's connections in Airflow.

    A connection that was edited in the UI is kept, unless the sandbox has moved or has new keys.
    """
    entities = [
        {**each, "connection_id": name, "description": "The sandbox", "extra": json.dumps(each["extra"])}
        for name, each in connections(sandbox).items()
    ]
    last, checksum = home / "connections.sha256", hashlib.sha256(json.dumps(entities).encode()).hexdigest()
    api.create("connections", entities, overwrite=not last.exists() or last.read_text() != checksum)
    last.write_text(checksum)
    api.create("pools", [{"name": name, **pool} for name, pool in POOLS.items()], overwrite=False)
