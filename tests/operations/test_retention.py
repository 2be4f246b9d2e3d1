"""docs/retention.md is the statement of what is kept, so it is held against the database and the code."""

import re
from dataclasses import asdict

from fbsflow.operations.retention import Retention
from tests.support import ROOT

PAGE = (ROOT / "docs" / "retention.md").read_text()
_PERSONAL_COLUMNS = r"^(cpr|.*_cpr|loaner|street|email|body|document|actor|.*_by|user_name|party.*)$"


def stated(heading):
    """By table, the last cell of its row under a heading."""
    section = PAGE.partition(f"## {heading}\n")[2].partition("\n## ")[0]
    rows = [line.strip("|").split("|") for line in section.splitlines() if line.startswith("| `")]
    return {table: row[-1].strip() for row in rows for table in re.findall(r"`(\w+\.\w+)`", row[0])}


def unstated(db):
    """Tables that the page leaves out, or calls impersonal although a column says otherwise."""
    personal, other = stated("Tables with personal data"), stated("Tables without")
    tables = db.execute(
        "SELECT table_schema || '.' || table_name, coalesce(bool_or(column_name ~ %s), false) "
        "FROM information_schema.tables "
        "LEFT JOIN information_schema.columns USING (table_schema, table_name) "
        "WHERE table_schema IN ('library', 'fbsflow') AND table_type = 'BASE TABLE' GROUP BY 1",
        [_PERSONAL_COLUMNS],
    )
    return [name for name, names in tables if not (personal.get(name) or (other.get(name) and not names))]


def test_every_table_has_a_stated_retention(db):
    assert unstated(db) == [], "add it to docs/retention.md, and to its integration's clean_up"


def test_a_new_table_or_a_personal_column_in_an_impersonal_one_is_noticed(db):
    db.execute("CREATE TABLE fbsflow.new (); ALTER TABLE library.themes ADD cpr text")
    assert sorted(unstated(db)) == ["fbsflow.new", "library.themes"]


def test_the_stated_periods_are_those_that_are_enforced():
    for name, days in asdict(Retention()).items():
        assert re.search(rf"\b{days} days[^|.]*\(`FBSFLOW_KEEP_{name.upper()}_DAYS`\)", PAGE), name
