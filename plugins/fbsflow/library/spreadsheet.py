"""Keeps people's text from running as a formula when a CSV file is opened in a spreadsheet."""

import re

# Danish Excel splits a comma-separated file at semicolons and heeds no quotes there, so a cell may
# also begin after a semicolon, a tab or a line break inside the text.
_CELL_START = r"(^|[;\t\r\n])"
_FORMULA = r"""(?=[ '"]*[=+\-@＝＋－＠])"""
_UNGUARDED = re.compile(_CELL_START + _FORMULA)
_GUARDED = re.compile(_CELL_START + "'" + _FORMULA)


def guard(text: str) -> str:
    """Put an apostrophe before whatever a spreadsheet could take for a formula."""
    return _UNGUARDED.sub(r"\1'", text) if _UNGUARDED.search(text) else text


def unguard(text: str) -> str:
    """Take off the apostrophes that `guard` added."""
    return _GUARDED.sub(r"\1", text)
