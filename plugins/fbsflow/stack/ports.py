"""Chooses the stack's ports: those of last time where they are free, so that bookmarks keep working."""

import json
import socket
from contextlib import ExitStack
from pathlib import Path

from fbsflow.errors import SetupError

_NAMES = ("ui", "gateway", "soap", "sftp", "smtp", "redis", "logs", "metrics")
_USUAL_UI_PORT = 8080


def remembered(home: Path) -> dict[str, int]:
    try:
        ports: dict[str, int] = json.loads((home / "ports.json").read_text())
    except (OSError, ValueError):
        return {"ui": _USUAL_UI_PORT}
    return ports


def choose(home: Path, ui: int | None) -> dict[str, int]:
    """A port that is taken is swapped for a free one, unless it was asked for by number."""
    wanted = remembered(home) | ({} if ui is None else {"ui": ui})
    chosen = {}
    with ExitStack() as held:
        for name in _NAMES:
            try:
                probe = socket.create_server(("127.0.0.1", wanted.get(name, 0)))
            except OSError as error:
                if name == "ui" and ui is not None:
                    cause = (error.strerror or "").partition(" (")[0]
                    raise SetupError(f"Cannot use port {ui}: {cause}. Choose another with --port.") from None
                probe = socket.create_server(("127.0.0.1", 0))
            chosen[name] = held.enter_context(probe).getsockname()[1]
    (home / "ports.json").write_text(json.dumps(chosen))
    return chosen


def is_open(port: int) -> bool:
    with socket.socket() as probe:
        probe.settimeout(1)
        return probe.connect_ex(("127.0.0.1", port)) == 0
