"""Builds the monthly feed: a CSV file for each SQL file in `include/sql/dst/monthly/`, and a manifest."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from typing import Any

from fbsflow import resources
from fbsflow.dst import wire
from fbsflow.dst.period import Period
from fbsflow.dst.rules import Figures, Package
from fbsflow.dst.snapshot import snapshot
from fbsflow.library.agencies import Agency
from fbsflow.library.database import Database
from fbsflow.resources import sql


def build(db: Database, agency: Agency, period: Period) -> Package:
    members, files, totals = {}, [], {}
    with snapshot(db, agency.isil, period) as params:
        head = db.execute(sql("dst/monthly_layout"), params).fetchall()[0]._asdict()
        for path in sorted((resources.SQL / "dst" / "monthly").glob("*.sql")):
            name = f"{path.stem}.csv"
            members[name], rows, totals[path.stem] = _data_set(db, sql(f"dst/monthly/{path.stem}"), params)
            checksum = hashlib.sha256(members[name]).hexdigest()
            files.append({"name": name, "rows": rows, "bytes": len(members[name]), "sha256": checksum})
    zip_name = head.pop("file_name")
    members["manifest.json"] = json.dumps({**head, "files": files}, indent=2, default=str).encode() + b"\n"
    return Package(zip_name, wire.archive(members), Figures(totals))


def _data_set(db: Database, query: str, params: dict[str, Any]) -> tuple[bytes, int, int]:
    """The file, its rows, and the sum of its `count` column. A row without one counts as one."""
    rows = total = 0

    def read() -> Iterator[Sequence[object]]:
        nonlocal rows, total
        cursor.itersize = 10_000
        cursor.execute(query, params)
        header = [column.name for column in cursor.description or ()]
        yield header
        count = header.index("count") if "count" in header else None
        for row in cursor:
            rows += 1
            total += 1 if count is None else int(row[count])
            yield row

    with db.cursor("data_set") as cursor:
        body = wire.lines(read(), "utf-8")
    return body, rows, total
