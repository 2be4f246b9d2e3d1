"""Reads a template's HTML as paragraphs and tables, to be set as a letter or as plain text.

The typesetter gets these as data, so it never runs anything that a template or a title holds.
"""

import re
from dataclasses import dataclass, field, replace
from typing import Any

from lxml import etree, html

_LEFT_OUT = {"head", "title", "script", "style", "template", "svg", "object", "iframe"}
_BLOCKS = {"p", "div", "li", "tr", "td", "th", "pre", "blockquote", "section", "header", "footer", "center"}
_HEADINGS = {
    "h1": "title",
    "h2": "heading",
    "h3": "heading",
    "h4": "heading",
    "h5": "heading",
    "h6": "heading",
}
_BLANKS = re.compile(r"[ \t\r\n]+")


@dataclass(frozen=True)
class Run:
    """A piece of text with one look."""

    text: str = ""
    bold: bool = False
    italic: bool = False
    small: bool = False


@dataclass
class Paragraph:
    """A paragraph, a heading or a table's cell."""

    style: str = "body"
    align: str = "left"
    span: int = 1
    runs: list[Run] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(run.text for run in self.runs)


@dataclass
class Table:
    rows: list[list[Paragraph]]


Block = Paragraph | Table


def read(page: str) -> list[Block]:
    """Parse an HTML page into paragraphs and tables."""
    root = etree.fromstring(page.encode(), html.HTMLParser(encoding="utf-8", remove_comments=True))
    return [] if root is None else _Reader(root, Run()).blocks


def as_text(blocks: list[Block]) -> str:
    pieces = []
    for block in blocks:
        if isinstance(block, Paragraph):
            pieces.append("-" * 40 if block.style == "rule" else block.text)
        else:
            rows = [" | ".join(cell.text for cell in row if cell.text) for row in block.rows]
            pieces.append("\n".join(row.replace("\n", ", ") for row in rows))
    return "\n\n".join(pieces) + "\n"


class _Reader:
    def __init__(self, root: Any, look: Run) -> None:
        self.blocks: list[Block] = []
        self._open = Paragraph()
        self._walk(root, look, verbatim=False)
        self._begin("body", "left")

    def _walk(self, element: Any, look: Run, *, verbatim: bool) -> None:
        tag, css = element.tag, _css(element)
        hidden = "display:none" in css or "mail-only" in element.get("class", "").split()
        if not isinstance(tag, str) or tag in _LEFT_OUT or hidden:
            return
        outer = self._open.style, self._open.align
        if tag == "hr" or (tag == "table" and _holds_data(element)):
            self._begin(*outer)
            self.blocks.append(Paragraph("rule") if tag == "hr" else _table(element))
            return
        if is_block := tag in _BLOCKS or tag in _HEADINGS:
            self._begin(_HEADINGS.get(tag, outer[0]), _alignment(element) or outer[1])
        if tag in ("br", "li"):
            self._open.runs.append(Run("\n" if tag == "br" else "• "))
        look = Run(
            bold=look.bold or tag in ("b", "strong", "th") or "font-weight:bold" in css,
            italic=look.italic or tag in ("i", "em") or "font-style:italic" in css,
            small=look.small or tag == "small",
        )
        verbatim = verbatim or tag == "pre"
        self._write(element.text, look, verbatim)
        for child in element:
            self._walk(child, look, verbatim=verbatim)
            self._write(child.tail, look, verbatim)
        if is_block:
            self._begin(*outer)

    def _write(self, text: str | None, look: Run, verbatim: bool) -> None:
        runs = self._open.runs
        if text and not verbatim:
            text = _BLANKS.sub(" ", text)
            text = text.lstrip(" ") if not runs or runs[-1].text[-1] in " \n" else text
        if text:
            runs.append(replace(look, text=text))

    def _begin(self, style: str, align: str) -> None:
        """Close the open paragraph, and start a new one."""
        runs = self._open.runs
        while runs and not runs[-1].text.strip():
            runs.pop()
        if runs:
            runs[-1] = replace(runs[-1], text=runs[-1].text.rstrip())
            self.blocks.append(self._open)
        self._open = Paragraph(style, align)


def _holds_data(table: Any) -> bool:
    """Return whether a table holds data. One that only lays out a mail is read as paragraphs."""
    if table.get("role") == "presentation" or table.find(".//table") is not None:
        return False
    return any(len(row.xpath("td|th")) > 1 for row in table.iter("tr"))


def _table(table: Any) -> Table:
    rows = [[_cell(cell) for cell in row.xpath("td|th")] for row in table.iter("tr")]
    return Table([row for row in rows if row])


def _cell(element: Any) -> Paragraph:
    span = element.get("colspan", "")
    cell = Paragraph(
        "header" if element.tag == "th" else "body",
        _alignment(element) or "left",
        max(int(span), 1) if span.isdecimal() and len(span) < 3 else 1,
    )
    for block in _Reader(element, Run()).blocks:
        if isinstance(block, Paragraph):
            cell.runs += [Run("\n"), *block.runs] if cell.runs else block.runs
    return cell


def _alignment(element: Any) -> str | None:
    said = f"{_css(element)} text-align:{element.get('align', element.tag).lower()}"
    found = re.search(r"text-align:(left|right|center)", said)
    return found[1] if found else None


def _css(element: Any) -> str:
    return str(element.get("style") or "").replace(" ", "").lower()
