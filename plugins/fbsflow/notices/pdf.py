"""Typesets letters as A4 PDF, with Typst and the fonts that are built into it."""

import json
import os
import re
from collections.abc import Sequence
from datetime import datetime
from functools import cache
from io import BytesIO
from typing import Any

from babel import Locale

from fbsflow import resources, words
from fbsflow.errors import RefusedError
from fbsflow.notices import blocks, rules
from fbsflow.notices.facts import Loaner
from fbsflow.notices.values import day_in_words

# Typst needs megabytes for each page of a document, so a pile is set in parts that are then joined.
AT_A_TIME = 10

_LAYOUT = resources.TEMPLATES / "notices" / "letter.typ"
_LONG_WORD = re.compile(r"\S{30}(?=\S{5})")
_WRAPS_FROM = 30


def letter(body: str, recipient: Loaner, variables: dict[str, Any]) -> str:
    """Turn one letter into the JSON that the layout reads. `body` is HTML."""
    notice = variables["notice"]
    return json.dumps(
        {
            "language": notice["language"],
            "agency": _one_line(notice["agencyName"]),
            "contact": _one_line(notice["contact"]),
            "date": day_in_words(notice["date"], notice["language"]),
            "address": address_lines(recipient),
            "blocks": [_block(block) for block in blocks.read(body)],
        }
    )


def typeset(letters: Sequence[str], title: str) -> bytes:
    """Typeset letters, as `letter` gives them, in one PDF for staff to print."""
    from pypdf import PdfWriter

    compiler = _compiler()
    whole, written = PdfWriter(), BytesIO()
    whole.add_metadata({"/Title": title})
    for start in range(0, len(letters), AT_A_TIME):
        inputs = {"letters": f"[{','.join(letters[start : start + AT_A_TIME])}]"}
        part = compiler.compile(format="pdf", sys_inputs=inputs, pdf_tags=False)
        assert isinstance(part, bytes)
        whole.append(BytesIO(part))
    whole.write(written)
    return written.getvalue()


def typeset_for_supplier(letter: str, title: str, now: datetime) -> bytes:
    """Typeset one letter for remote print, as PDF/A-1a with the address in the suppliers' window."""
    import typst

    inputs = {"letters": f"[{letter}]", "supplier": _one_line(title)}
    try:
        document = _compiler().compile(
            format="pdf", sys_inputs=inputs, pdf_standards=["a-1a"], timestamp=int(now.timestamp())
        )
    except typst.TypstError as error:
        # Typst's own message quotes the text.
        if "does not fit" in str(error):
            raise RefusedError(words.text("the address does not fit the envelope's window")) from None
        raise RefusedError(words.text("the letter cannot be set as PDF/A with the fonts we have")) from None
    assert isinstance(document, bytes)
    return document


def text_of(document: bytes) -> str:
    """Read the words of a PDF."""
    from pypdf import PdfReader

    return "\n".join(page.extract_text() for page in PdfReader(BytesIO(document)).pages)


def _compiler() -> Any:
    import typst

    folder = os.environ.get("FBSFLOW_FONT_FOLDER")
    return typst.Compiler(_LAYOUT, font_paths=_fonts(folder), ignore_system_fonts=True)


@cache
def _fonts(folder: str | None) -> Any:
    import typst

    return typst.Fonts(include_system_fonts=False, font_paths=[folder] if folder else [])


def address_lines(loaner: Loaner) -> list[str]:
    """Return the lines of a loaner's postal address, with the name first."""
    return [_one_line(line) for line in _address(loaner) if line]


def _address(loaner: Loaner) -> list[str | None]:
    if loaner.foreign_address and not loaner.street:
        return [loaner.name, *loaner.foreign_address.splitlines()]
    care_of = loaner.co_name
    if care_of and not care_of.lower().startswith("c/o"):
        care_of = f"c/o {care_of}"
    code = rules.country_of(loaner)
    country = None if code == "DK" else Locale("en").territories.get(code, code).upper()
    return [loaner.name, care_of, loaner.street, f"{loaner.zip_code or ''} {loaner.city or ''}", country]


def _block(block: blocks.Block) -> dict[str, Any]:
    if isinstance(block, blocks.Paragraph):
        return _paragraph(block)
    widths = [0] * max(sum(cell.span for cell in row) for row in block.rows)
    rows = []
    for row in block.rows:
        column = 0
        for cell in row:
            if cell.span == 1:
                widths[column] = max(widths[column], *map(len, cell.text.split("\n")))
            column += cell.span
        rows.append([_paragraph(cell) for cell in (*row, *[blocks.Paragraph()] * (len(widths) - column))])
    return {
        "style": "table",
        "stretch": [width >= min(_WRAPS_FROM, max(widths)) for width in widths],
        "headed": len(rows) > 1 and all(cell.style == "header" for cell in block.rows[0]),
        "rows": rows,
    }


def _paragraph(paragraph: blocks.Paragraph) -> dict[str, Any]:
    return {
        "style": paragraph.style,
        "align": paragraph.align,
        "span": paragraph.span,
        "long": len(paragraph.text) > 600 or paragraph.text.count("\n") > 15,
        "runs": [(_breakable(run.text), run.bold, run.italic, run.small) for run in paragraph.runs],
    }


def _one_line(text: str) -> str:
    return _breakable("".join(each for each in " ".join(text.split()) if each.isprintable()))


def _breakable(text: str) -> str:
    """Insert zero-width spaces in very long words, so that they can wrap."""
    return _LONG_WORD.sub("\\g<0>\u200b", text)
