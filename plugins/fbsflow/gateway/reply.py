"""The gateway's HTTP replies."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reply:
    body: bytes
    status: int = 200
    media_type: str = "text/xml"


def plain(status: int, text: str) -> Reply:
    """Make a reply in plain text."""
    return Reply(f"{text}\n".encode(), status, "text/plain")
