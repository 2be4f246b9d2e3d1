"""Builds the monthly feed: a CSV file for each SQL file in `include/sql/dst/monthly/`, and a manifest."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from typing import Any

from fbsflow import resources
from fbsflow.dst import findings, rules, wire
from fbsflow.dst.period import Period
from fbsflow.dst.rules import Figures, Package
from fbsflow.dst.snapshot import snapshot
from fbsflow.errors import InputError
from fbsflow.library.agencies import Agency
from fbsflow.library.database import Database
from fbsflow.resources import sql


def build(db: Database, agency: Agency, period: Period) -> Package:
    """Build the ZIP of an agency's monthly feed."""
    members, files, totals = {}, [], {}
    with snapshot(db, agency.isil, period) as params:
        head = db.execute(sql("dst/monthly_layout"), params).fetchall()[0]._asdict()
        for path in sorted((resources.SQL / "dst" / "monthly").glob("*.sql")):
            name = f"{path.stem}.csv"
            members[name], rows, totals[path.stem] = _data_set(db, path.stem, params)
            checksum = hashlib.sha256(members[name]).hexdigest()
            files.append({"name": name, "rows": rows, "bytes": len(members[name]), "sha256": checksum})
    zip_name = head.pop("file_name")
    members["manifest.json"] = json.dumps({**head, "files": files}, indent=2, default=str).encode() + b"\n"
    return Package(zip_name, wire.archive(members), Figures(totals))


def _data_set(db: Database, name: str, params: dict[str, Any]) -> tuple[bytes, int, int]:
    """Return a data set's file, its number of rows, and the sum of its `count` column or else its rows."""
    rows = total = 0

    def read() -> Iterator[Sequence[object]]:
        nonlocal rows, total
        cursor.execute(sql(f"dst/monthly/{name}"), params)
        header = [column.name for column in cursor.description or ()]
        yield header
        count = header.index("count") if "count" in header else None
        while batch := cursor.fetchmany(10_000):
            _require_no_personal_code(name, header, batch)
            rows += len(batch)
            total += len(batch) if count is None else sum(int(row[count]) for row in batch)
            yield from batch

    with db.cursor("data_set") as cursor:
        body = wire.lines(read(), "utf-8")
    return body, rows, total


def _require_no_personal_code(name: str, header: list[str], rows: Sequence[Sequence[object]]) -> None:
    for column, values in zip(header, zip(*rows, strict=True), strict=True):
        # A record's number may have ten digits.
        codes = () if column == "faust" else set(values)
        if any(isinstance(code, str) and rules.looks_personal(code) for code in codes):
            raise InputError(findings.personal_code(name, column))
