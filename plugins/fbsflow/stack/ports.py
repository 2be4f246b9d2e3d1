"""Chooses the stack's ports: those of last time where they are free, so that bookmarks keep working."""

import json
import socket
from pathlib import Path

from fbsflow import _free_ports
from fbsflow.errors import SetupError

_NAMES = ("ui", "gateway", "soap", "sftp", "smtp", "redis", "logs", "metrics")
_USUAL_UI_PORT = 8080


def remembered(home: Path) -> dict[str, int]:
    """Return the ports of the last start, by server."""
    try:
        ports: dict[str, int] = json.loads((home / "ports.json").read_text())
    except (OSError, ValueError):
        return {"ui": _USUAL_UI_PORT}
    return ports


def choose(home: Path, ui: int | None) -> dict[str, int]:
    """Choose and remember a free port for each server. `ui` is a port asked for by number, or 0 for any."""
    if ui:
        try:
            socket.create_server(("127.0.0.1", ui)).close()
        except OSError as error:
            cause = (error.strerror or "").partition(" (")[0]
            raise SetupError(f"Cannot use port {ui}: {cause}. Choose another with --port.") from None
    wanted = remembered(home) | ({} if ui is None else {"ui": ui})
    chosen: dict[str, int] = {}
    for name in _NAMES:
        port = wanted.get(name, 0)
        if not port or port in chosen.values() or not _free_ports.is_free(port):
            port = _free_ports.pick(avoid=[*wanted.values(), *chosen.values()])
        chosen[name] = port
    draft = home / "ports.draft"
    draft.write_text(json.dumps(chosen))
    draft.replace(home / "ports.json")
    return chosen


def is_open(port: int) -> bool:
    """Return whether a program listens on this loopback port."""
    with socket.socket() as probe:
        probe.settimeout(1)
        return probe.connect_ex(("127.0.0.1", port)) == 0
