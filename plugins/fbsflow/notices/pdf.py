"""Sets letters as one A4 PDF, with Typst and the fonts that are built into it."""

import json
import os
import re
from collections.abc import Sequence
from io import BytesIO
from typing import Any

from babel import Locale

from fbsflow import resources
from fbsflow.notices import blocks
from fbsflow.notices.facts import Loaner
from fbsflow.notices.values import day_in_words

# Typst needs megabytes for each page of a document, so a pile is set in parts that are then joined.
AT_A_TIME = 10

_LAYOUT = resources.TEMPLATES / "notices" / "letter.typ"
_LONG_WORD = re.compile(r"\S{30}(?=\S{5})")
_WRAPS_FROM = 30


def letter(body: str, recipient: Loaner, variables: dict[str, Any]) -> str:
    """One letter as the JSON that the layout reads. `body` is HTML."""
    notice = variables["notice"]
    return json.dumps(
        {
            "language": notice["language"],
            "agency": _one_line(notice["agencyName"]),
            "contact": _one_line(notice["contact"]),
            "date": day_in_words(notice["date"], notice["language"]),
            "address": [_one_line(line) for line in _address(recipient) if line],
            "blocks": [_block(block) for block in blocks.read(body)],
        }
    )


def typeset(letters: Sequence[str], title: str) -> bytes:
    import typst
    from pypdf import PdfWriter

    folder = os.environ.get("FBSFLOW_FONT_FOLDER")
    fonts = typst.Fonts(include_system_fonts=False, font_paths=[folder] if folder else [])
    compiler = typst.Compiler(_LAYOUT, font_paths=fonts, ignore_system_fonts=True)
    whole, written = PdfWriter(), BytesIO()
    whole.add_metadata({"/Title": title})
    for start in range(0, len(letters), AT_A_TIME):
        inputs = {"letters": f"[{','.join(letters[start : start + AT_A_TIME])}]"}
        part = compiler.compile(format="pdf", sys_inputs=inputs, pdf_tags=False)
        assert isinstance(part, bytes)
        whole.append(BytesIO(part))
    whole.write(written)
    return written.getvalue()


def _address(loaner: Loaner) -> list[str | None]:
    if loaner.foreign_address and not loaner.street:
        return [loaner.name, *loaner.foreign_address.splitlines()]
    care_of = loaner.co_name
    if care_of and not care_of.lower().startswith("c/o"):
        care_of = f"c/o {care_of}"
    code = (loaner.country_code or "DK").strip().upper()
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
    return _LONG_WORD.sub("\\g<0>\u200b", text)
