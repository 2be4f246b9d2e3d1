"""Picks loopback ports for servers that bind them later.

The kernel gives its ephemeral ports to any process that connects or binds port 0, so we pick outside that
range. A program can still take such a port by its number, so whoever binds it must be ready to pick again.
"""

import random
import socket
from collections.abc import Collection
from pathlib import Path

from fbsflow.errors import SetupError

ATTEMPTS = 4
"""How often a server is started on a new port before its failure is reported."""

# Browsers refuse several ports up to 10080.
_CANDIDATES = range(10_081, 65_536)


def pick(avoid: Collection[int] = ()) -> int:
    """Return a free port that is not in `avoid`, outside the ephemeral range if there is room."""
    ephemeral = _ephemeral()
    below, above = range(_CANDIDATES.start, ephemeral.start), range(ephemeral.stop, _CANDIDATES.stop)
    candidates = max(below, above, key=len)
    if len(candidates) < 1000:
        candidates = _CANDIDATES
    # Not the shared generator: two processes that seed it alike would pick the same ports.
    for port in random.SystemRandom().sample(candidates, 200):
        if port not in avoid and is_free(port):
            return port
    raise SetupError("Found no free port on 127.0.0.1.")


def is_free(port: int) -> bool:
    """Return whether a server could listen on this loopback port now."""
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return False
    return True


def _ephemeral() -> range:
    try:
        first, last = map(int, Path("/proc/sys/net/ipv4/ip_local_port_range").read_text().split())
    except (OSError, ValueError):
        first, last = 32_768, 65_535
    return range(first, last + 1)
