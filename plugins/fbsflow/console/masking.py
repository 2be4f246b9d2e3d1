"""Hides CPR numbers. Everything that a page prints goes through here, wherever the text came from."""

import re

MASK = "••••••-••••"

# A replacement number has 60 added to the day. UUIDs and checksums are matched first, to be left alone.
_NUMBERS = re.compile(
    r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|[0-9a-f]{64}"
    r"|(?<![0-9])(?P<cpr>(?:[06][1-9]|[1278][0-9]|[39][01])(?:0[1-9]|1[0-2])[0-9]{2}[-\s]?[0-9]{4})(?![0-9])",
    re.IGNORECASE,
)


def masked(text: str) -> str:
    return _NUMBERS.sub(lambda found: MASK if found["cpr"] else found[0], text)


def holds_cpr(text: str) -> bool:
    """Whether the text contains something that looks like a CPR number."""
    return masked(text) != text
