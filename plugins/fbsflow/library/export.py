"""Writes a library table as CSV, in the columns and forms that the import reads."""

import csv
from typing import TextIO

from psycopg.sql import SQL, Composable, Identifier, Literal

from fbsflow.errors import InputError
from fbsflow.library import agencies, catalog
from fbsflow.library.database import Database
from fbsflow.library.spreadsheet import guard
from fbsflow.resources import sql


def export_table(db: Database, name: str, out: TextIO, *, agency: str | None = None) -> int:
    """Stream the rows in the order of their key, and return how many there were."""
    tables = catalog.tables(db)
    table = tables.get(name.strip().lower().removesuffix(".csv"))
    if table is None:
        raise InputError(f"There is no table {name}. Choose among {', '.join(sorted(tables))}.")
    condition: Composable = Literal(True)
    if agency is not None:
        scope = Identifier("isil" if table.name == "agencies" else "agency")
        condition = SQL("{} = {}").format(scope, agencies.get(db, agency).isil)
    query = SQL(sql("library/export")).format(
        values=SQL(", ").join(map(_printed, table.columns.values())),
        table=Identifier("library", table.name),
        condition=condition,
        key=SQL(", ").join(Identifier("t", each) for each in table.key),
    )
    is_text = [column.type == "text" for column in table.columns.values()]
    # With CRLF as the terminator, `csv` quotes a cell that holds either of the two characters.
    writer = csv.writer(out, lineterminator="\r\n")
    writer.writerow(table.columns)
    count = 0
    with db.cursor().copy(query) as copy:
        for row in copy.rows():
            writer.writerow(
                [guard(cell) if text and cell else cell for cell, text in zip(row, is_text, strict=True)]
            )
            count += 1
    return count


def _printed(column: catalog.Column) -> Composable:
    """JSON spells days and times as ISO 8601, whatever the server's DateStyle."""
    form = "to_json({}) #>> '{{}}'" if column.type.startswith(("date", "timestamp")) else "{}::text"
    return SQL(form).format(Identifier(column.name))
