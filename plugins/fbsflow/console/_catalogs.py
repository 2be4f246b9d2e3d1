"""Reads the console's words: English labels from `words/*.toml`, and Danish from `words/*.po`."""

import tomllib
from collections.abc import Iterator
from functools import cache
from io import BytesIO
from typing import Any

from babel.messages import Catalog, Message, mofile, pofile
from babel.support import Translations

from fbsflow import resources

WORDS = resources.TEMPLATES / "console" / "words"


def messages() -> Iterator[Message]:
    for path in sorted(WORDS.glob("*.po")):
        with path.open("rb") as file:
            yield from (message for message in pofile.read_po(file, abort_invalid=True) if message.id)


@cache
def danish() -> Translations:
    """All catalogs as one. They are compiled here, so that no build step can be forgotten."""
    catalog, compiled = Catalog("da", fuzzy=False), BytesIO()
    for message in messages():
        catalog[message.id] = message
    mofile.write_mo(compiled, catalog)
    return Translations(BytesIO(compiled.getvalue()))


@cache
def labels() -> dict[str, dict[str, list[str]]]:
    """By group and code: the English label, and for a state its colour."""
    groups: dict[str, dict[str, list[str]]] = {}
    for path in sorted(WORDS.glob("*.toml")):
        for group, codes in tomllib.loads(path.read_text(encoding="utf-8")).items():
            known = groups.setdefault(group, {})
            known |= {code: [label] if isinstance(label, str) else label for code, label in codes.items()}
    return groups


@cache
def for_stored(name: str) -> dict[str, Any]:
    """Danish for what the database has as English text only: `advice` on tasks, and `told` outcomes."""
    return tomllib.loads((WORDS / "stored" / f"{name}.toml").read_text(encoding="utf-8"))
