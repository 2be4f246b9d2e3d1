"""Builds many requests quickly: zeep writes each shape of request once, and the values are filled in."""

import re
from datetime import date
from functools import lru_cache
from typing import Any
from xml.sax.saxutils import escape

from fbsflow.oir.wire import Build
from fbsflow.serviceplatform.endpoint import Service

_SLOT = re.compile("@@([0-9]+)@@")


def with_templates(build: Build) -> Build:
    """Return a function that gives the same bytes as `build`, for texts that `rules.plain` has cleaned."""

    @lru_cache(256)
    def template(service: Service, operation: str, shape: Any) -> list[str]:
        return _SLOT.split(build(service, operation, **_parts(shape)).decode())

    def fill(service: Service, operation: str, /, **parts: Any) -> bytes:
        values: list[str] = []
        pieces = template(service, operation, _shape(parts, values)).copy()
        pieces[1::2] = [escape(values[int(slot)]) for slot in pieces[1::2]]
        return "".join(pieces).encode()

    return fill


def _shape(part: Any, values: list[str]) -> Any:
    """Return `part` in a hashable form. Each text and date is moved to `values`, and leaves its slot."""
    if isinstance(part, dict):
        return dict, tuple([(name, _shape(each, values)) for name, each in part.items()])
    if isinstance(part, list):
        return list, tuple([_shape(each, values) for each in part])
    if part and type(part) in (str, date):
        values.append(str(part))
        return f"@@{len(values) - 1}@@"
    return part


def _parts(shape: Any) -> Any:
    """Turn a shape back into what zeep takes."""
    if not isinstance(shape, tuple):
        return shape
    kind, content = shape
    return {name: _parts(each) for name, each in content} if kind is dict else [*map(_parts, content)]
