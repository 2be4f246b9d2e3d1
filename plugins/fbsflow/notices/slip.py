"""Lays out text for an 80 mm receipt printer."""

import textwrap

WIDTH = 42


def fitted(text: str) -> str:
    """Break each line that is too long, keeping its indent."""
    lines = []
    for line in text.expandtabs(4).splitlines():
        indent = " " * min(len(line) - len(line.lstrip()), WIDTH // 2)
        lines += textwrap.wrap(line, WIDTH, subsequent_indent=indent, break_on_hyphens=False) or [""]
    return "\n".join(lines).strip("\n") + "\n"


def sides(left: object, right: object) -> str:
    """Return one line with `left` and `right` at its two edges."""
    start, end = str(left), "" if right is None else str(right)
    return f"{start} {end:>{max(WIDTH - len(start) - 1, 1)}}"


def centred(text: object) -> str:
    return "\n".join(line.center(WIDTH).rstrip() for line in textwrap.wrap(str(text or ""), WIDTH))
