"""Finds loaners by number, name or CPR number, for every list that can be searched by loaner."""

import re
from typing import Any

from fbsflow.console.access import Role
from fbsflow.console.masking import holds_cpr
from fbsflow.console.visit import Visit

MOST_LOANERS = 200


def terms(visit: Visit) -> dict[str, Any]:
    """Turn the user's search into the query parameters `cpr` and `name`.

    Digits are never searched for in a name, where they could be a masked CPR number.
    """
    by_cpr = visit.role >= Role.LIBRARIAN and holds_cpr(visit.search)
    return {
        "cpr": re.sub(r"[-\s]", "", visit.search) if by_cpr else None,
        "name": None if re.search("[0-9]{4}", visit.search) else visit.search,
    }


def numbers(visit: Visit) -> list[str] | None:
    """Return the numbers of the first 200 loaners that the search finds, or None without a search."""
    if not visit.search:
        return None
    return [row.number for row in visit.rows("loaners", "list", limit=MOST_LOANERS, offset=0, **terms(visit))]
