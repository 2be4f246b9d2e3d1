"""Finds the DAGs, SQL, templates and contracts, in a checkout or in an installed wheel."""

import re
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
_ROOT = PACKAGE / "_bundled" if (PACKAGE / "_bundled").is_dir() else PACKAGE.parents[1]

DAGS = _ROOT / "dags"
SQL = _ROOT / "include" / "sql"
TEMPLATES = _ROOT / "include" / "templates"
CONTRACTS = _ROOT / "include" / "contracts"


@cache
def sql(file: str, name: str | None = None) -> str:
    """The text of `include/sql/<file>.sql`, or of the query under the line `-- name: <name>` in it."""
    text = (SQL / f"{file}.sql").read_text(encoding="utf-8")
    if name is None:
        return text
    parts = re.split(r"^-- name: (\w+)\s*$", text, flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))[name]
