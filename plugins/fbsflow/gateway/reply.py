"""What the gateway sends back."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reply:
    body: bytes
    status: int = 200
    media_type: str = "text/xml"


def plain(status: int, text: str) -> Reply:
    return Reply(f"{text}\n".encode(), status, "text/plain")
