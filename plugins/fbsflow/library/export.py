"""Writes a table or a view as CSV or JSON. A table gets the columns and forms that the import reads."""

import csv
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TextIO

from psycopg.sql import SQL, Composable, Identifier, Literal

from fbsflow.errors import InputError
from fbsflow.library import agencies, catalog
from fbsflow.library.database import Database
from fbsflow.library.spreadsheet import guard
from fbsflow.resources import sql

_INTEGERS = ("smallint", "integer", "bigint")


@dataclass(frozen=True)
class _Source:
    schema: str
    name: str
    types: dict[str, str]
    """Each column's type, by its name."""
    order: Sequence[str]


def export_table(
    db: Database, name: str, out: TextIO, *, agency: str | None = None, as_json: bool = False
) -> int:
    """Write the rows of a library table or a view to `out`, sorted, and return how many there were."""
    source = _find(db, name)
    condition: Composable = Literal(True)
    if agency is not None:
        scope = "isil" if source.name == "agencies" else "agency"
        if scope not in source.types:
            raise InputError(f"{source.name} has no agency column. Export it without --agency.")
        condition = SQL("{} = {}").format(Identifier(scope), agencies.get(db, agency).isil)
    query = SQL(sql("library/export", "rows")).format(
        values=SQL(", ").join(_printed(column, kind) for column, kind in source.types.items()),
        table=Identifier(source.schema, source.name),
        condition=condition,
        key=SQL(", ").join(Identifier("t", each) for each in source.order),
    )
    with db.cursor().copy(query) as copy:
        return (_write_json if as_json else _write_csv)(source, copy.rows(), out)


def _write_csv(source: _Source, rows: Iterable[Sequence[Any]], out: TextIO) -> int:
    is_text = [not kind.startswith(("numeric", *_INTEGERS)) for kind in source.types.values()]
    # With CRLF as the terminator, `csv` quotes a cell that holds either of the two characters.
    writer = csv.writer(out, lineterminator="\r\n")
    writer.writerow(source.types)
    count = 0
    for row in rows:
        writer.writerow(
            [guard(cell) if text and cell else cell for cell, text in zip(row, is_text, strict=True)]
        )
        count += 1
    return count


def _write_json(source: _Source, rows: Iterable[Sequence[Any]], out: TextIO) -> int:
    """Write an array with one object to a line. Amounts stay strings, so that no øre is rounded."""
    literals = [name for name, kind in source.types.items() if kind in ("boolean", "jsonb", *_INTEGERS)]
    count = 0
    out.write("[")
    for row in rows:
        cells = dict(zip(source.types, row, strict=True))
        cells |= {name: json.loads(cells[name] or "null") for name in literals}
        out.write(f"{',' if count else ''}\n{json.dumps(cells, ensure_ascii=False)}")
        count += 1
    out.write("\n]\n")
    return count


def _find(db: Database, name: str) -> _Source:
    """Return the table or view with this name. Raise InputError with the known names if there is none."""
    sources = [
        _Source(view.schema, view.name, dict(zip(view.columns, view.types, strict=True)), view.columns[:2])
        for view in db.execute(sql("library/export", "views"))
    ] + [
        _Source("library", table.name, {each.name: each.type for each in table.columns.values()}, table.key)
        for table in catalog.tables(db).values()
    ]
    wanted = name.strip().lower().removesuffix(".csv")
    for source in reversed(sources):
        if wanted in (source.name, f"{source.schema}.{source.name}"):
            return source
    known = ", ".join(sorted({source.name for source in sources}))
    raise InputError(f"There is no table {name}. Choose among {known}.")


def _printed(column: str, kind: str) -> Composable:
    """Return the SQL that gives a column as text. JSON writes ISO dates, whatever the server's DateStyle."""
    form = "to_json({}) #>> '{{}}'" if kind.startswith(("date", "timestamp")) else "{}::text"
    return SQL(form).format(Identifier(column))
