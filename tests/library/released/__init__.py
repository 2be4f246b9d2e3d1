"""Databases as released versions left them, each with a record of what it held. Never edit one."""

from pathlib import Path

from psycopg import sql

FOLDER = Path(__file__).parent


def fingerprint(db, table, columns):
    """The number of rows, and a checksum of these columns in them."""
    query = sql.SQL(
        "SELECT count(*), md5(string_agg(line, '' ORDER BY line COLLATE \"C\")) "
        "FROM (SELECT ROW({})::text AS line FROM {}) lines"
    ).format(sql.SQL(", ").join(map(sql.Identifier, columns)), sql.Identifier(*table.split(".")))
    return list(db.execute(query).fetchone())
