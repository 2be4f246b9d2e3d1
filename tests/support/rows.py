"""Puts rows in the library's tables by plain SQL, filling in whatever a test does not care about."""

from psycopg import sql

AGENCY = "DK-761500"

_DEFAULTS = {
    "agencies": {"isil": AGENCY, "name": "Horsens Bibliotek"},
    "branches": {"isil": "main", "name": "Hovedbiblioteket"},
    "departments": {"id": "vo", "name": "Voksen", "affiliation": "voksen"},
    "material_groups": {"id": "std", "name": "Standard"},
    "records": {"faust": "1", "title": "Zappa", "mono_or_serial": "m"},
    "materials": {
        "item_number": "1",
        "faust": "1",
        "material_group": "std",
        "branch": "main",
        "acquired_on": "2020-01-01",
    },
    "loaners": {"number": "1", "kind": "person", "name": "Mette Jensen"},
    "loans": {
        "id": "1",
        "item_number": "1",
        "branch": "main",
        "loaned_at": "2025-03-01 12:00",
        "due_on": "2025-04-01",
    },
    "renewals": {
        "id": "1",
        "loan": "1",
        "branch": "main",
        "renewed_at": "2025-03-30",
        "due_on": "2025-05-01",
    },
    "balances": {"bill_number": "1", "loaner": "1", "kind": "fee", "amount": 20, "created_at": "2025-04-05"},
    "reductions": {"id": "1", "bill_number": "1", "amount": 5, "created_at": "2025-04-06"},
    "payments": {"id": "1", "bill_number": "1", "amount": 5, "paid_at": "2025-04-06"},
}
_PARENTS = {
    "agency": ("agencies", "isil"),
    "branch": ("branches", "isil"),
    "department": ("departments", "id"),
    "material_group": ("material_groups", "id"),
    "faust": ("records", "faust"),
    "item_number": ("materials", "item_number"),
    "loaner": ("loaners", "number"),
    "loan": ("loans", "id"),
    "bill_number": ("balances", "bill_number"),
}


def add(db, table, **columns):
    """Insert a row, and any row it refers to that is missing."""
    scope = {} if table == "agencies" else {"agency": columns.get("agency", AGENCY)}
    row = {**scope, **_DEFAULTS.get(table, {}), **columns}
    for column, (parent, key) in _PARENTS.items():
        if parent != table and row.get(column) is not None:
            wanted = {key: row[column]} if parent == "agencies" else {**scope, key: row[column]}
            if not select(db, parent, **wanted):
                add(db, parent, **wanted)
    query = sql.SQL("INSERT INTO {} ({}) VALUES ({}) RETURNING *").format(
        sql.Identifier("library", table),
        sql.SQL(", ").join(map(sql.Identifier, row)),
        sql.SQL(", ").join(map(sql.Placeholder, row)),
    )
    return db.execute(query, row).fetchone()


def select(db, table, **where):
    """The rows of `loaners`, or of `fbsflow.staff_tasks`, that have these values."""
    name = table.split(".") if "." in table else ["library", table]
    tests = [sql.SQL("{} = {}").format(sql.Identifier(each), sql.Placeholder(each)) for each in where]
    query = sql.SQL("SELECT * FROM {} WHERE {} ORDER BY 1, 2").format(
        sql.Identifier(*name), sql.SQL(" AND ").join([sql.SQL("true"), *tests])
    )
    return db.execute(query, where).fetchall()
