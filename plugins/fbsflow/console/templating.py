"""Renders the templates, with everything escaped and every CPR number masked."""

import hashlib
from functools import cache
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup, escape

from fbsflow.console.access import Role
from fbsflow.console.language import FOLDER, LANGUAGES, Language
from fbsflow.console.masking import MASK, masked

STATIC = FOLDER / "static"

_FILTERS = (
    "label",
    "tone",
    "advice",
    "told",
    "setting",
    "number",
    "money",
    "change",
    "day",
    "moment",
    "age",
    "ago",
)


def render(template: str, language: str, /, **values: Any) -> str:
    return _environment(language).get_template(f"{template}.html").render(values)


@cache
def _environment(code: str) -> Environment:
    language = Language(code)
    environment = Environment(
        loader=FileSystemLoader(FOLDER),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_printed,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    # `verbatim` is for what masking would spoil, such as a field that is sent back. It is still escaped.
    environment.filters.update({name: getattr(language, name) for name in _FILTERS}, verbatim=escape)
    edition = hashlib.sha256(b"".join(file.read_bytes() for file in sorted(STATIC.iterdir())))
    environment.globals.update(
        _=language.say,
        plural=language.plural,
        language=code,
        LANGUAGES=LANGUAGES,
        MASK=MASK,
        Role=Role,
        edition=edition.hexdigest(),
    )
    return environment


def _printed(value: object) -> str:
    """Convert a value for printing in a page: None becomes empty, and CPR numbers are masked."""
    if value is None:
        return ""
    return value if isinstance(value, Markup) else masked(str(value))
