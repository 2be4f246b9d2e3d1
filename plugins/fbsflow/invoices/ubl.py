"""Reads UBL elements by namespace and name, direct children only: the same names occur at many depths."""

import re
from collections.abc import Callable
from datetime import date
from decimal import Decimal
from functools import lru_cache
from typing import TypeVar

from fbsflow import words
from fbsflow.errors import InputError
from fbsflow.safexml import Element

UBL = "urn:oasis:names:specification:ubl:schema:xsd:"
CAC = f"{UBL}CommonAggregateComponents-2"
CBC = f"{UBL}CommonBasicComponents-2"
ROOTS = {f"{{{UBL}{name}-2}}{name}": name for name in ("Invoice", "CreditNote")}
ENVELOPE = "{http://www.unece.org/cefact/namespaces/StandardBusinessDocumentHeader}StandardBusinessDocument"

_T = TypeVar("_T")
_is_root = re.compile(rf"\{{{UBL}([A-Za-z]{{1,60}})-2\}}\1").fullmatch

_is_number = re.compile(r"[+-]?(?:[0-9]{1,30}(?:\.[0-9]{0,30})?|\.[0-9]{1,30})").fullmatch
_is_date = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:Z|[+-][0-9]{2}:[0-9]{2})?").fullmatch
_FLAGS = {"true": True, "1": True, "false": False, "0": False}


def document_type(tag: object) -> str | None:
    """Return the name of the UBL 2 document that has this root tag, or None if there is none."""
    found = _is_root(tag) if isinstance(tag, str) else None
    return found[1] if found else None


def _if_readable(read_as: Callable[[str], _T], name: str) -> _T | None:
    """Read a value that no amount depends on. Return None if it is malformed."""
    try:
        return read_as(name)
    except InputError:
        return None


@lru_cache(maxsize=2048)
def _name(tag: str) -> str:
    namespace, _, name = tag[1:].partition("}")
    return name if namespace in (CAC, CBC) else ""


class Node:
    """An element, with its children indexed in one pass, which is many times faster than `find`."""

    __slots__ = ("_repeats", "first")

    def __init__(self, element: Element | None) -> None:
        self.first: dict[str, Element] = {}
        self._repeats = False
        if element is not None:
            for child in element[:]:  # type: ignore[index]
                if self.first.setdefault(_name(child.tag), child) is not child:
                    self._repeats = True

    def child(self, name: str) -> "Node":
        """Return the first child of this name. An absent one is an empty node, so a path needs no tests."""
        element = self.first.get(name)
        return _ABSENT if element is None else Node(element)

    def children(self, name: str) -> list["Node"]:
        return list(map(Node, self.elements(name))) if name in self.first else []

    def elements(self, name: str) -> list[Element]:
        first = self.first.get(name)
        if first is None:
            return []
        return [first, *first.itersiblings(first.tag)] if self._repeats else [first]

    def text(self, name: str) -> str | None:
        element = self.first.get(name)
        return None if element is None else (element.text or "").strip() or None

    def texts(self, name: str) -> tuple[str, ...]:
        return tuple(text for element in self.elements(name) if (text := (element.text or "").strip()))

    def attribute(self, name: str, attribute: str) -> str | None:
        element = self.first.get(name)
        return None if element is None else element.get(attribute, "").strip() or None

    def number(self, name: str) -> Decimal | None:
        text = self.text(name)
        if text is None:
            return None
        if not _is_number(text):
            raise self._wrong(name, words.text("a number such as 1234.50"))
        return Decimal(text)

    def day(self, name: str) -> date | None:
        text = self.text(name)
        if text is None:
            return None
        try:
            return date.fromisoformat(text[:10] if _is_date(text) else "")
        except ValueError:
            raise self._wrong(name, words.text("a date such as 2025-12-31")) from None

    def flag(self, name: str) -> bool | None:
        text = self.text(name)
        if text is None:
            return None
        if text.lower() not in _FLAGS:
            raise self._wrong(name, words.text("true or false"))
        return _FLAGS[text.lower()]

    def _wrong(self, name: str, wanted: str) -> InputError:
        return InputError(
            words.text(
                "{name} at line {line} is not {wanted}.",
                name=name,
                line=str(self.first[name].sourceline),
                wanted=wanted,
            )
        )


_ABSENT = Node(None)
