"""Searches everything that a running stack has written for personal data and secrets."""

import json
import re
import tempfile
from csv import DictReader
from pathlib import Path
from urllib.parse import unquote

from psycopg.sql import SQL, Identifier

from fbsflow.library.database import connect
from fbsflow.sandbox.demo import write_library
from fbsflow.sandbox.parts.mailbox import Mailbox
from tests.support.rows import select

_PERSONAL = ("name", "contact_person", "street", "co_name", "foreign_address", "email")
_NUMBERS = ("cpr", "replacement_cpr", "current_cpr")


def words(text):
    """Without case, punctuation, or the escapes of JSON, URLs and printed bytes."""
    text = re.sub(r"\\+u([0-9a-fA-F]{4})", lambda found: chr(int(found[1], 16)), text)
    text = unquote(re.sub(r"\\+x(?=[0-9a-f]{2})", "%", text))
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"\\+[nrt]", " ", text).casefold())


def search(needles, places):
    """By place, the needles in it."""
    wanted = {needle: words(needle) for needle in needles}
    found = {}
    for place, text in places.items():
        sequence = words(text)
        present, joined = set(sequence), f" {' '.join(sequence)} "
        hits = {
            needle
            for needle, parts in wanted.items()
            if present.issuperset(parts) and f" {' '.join(parts)} " in joined
        }
        if hits:
            found[place] = hits
    return found


def personal_data(stack):
    """As the demo library had it, as the database has it now, and as CPR has it, protected or not."""
    with tempfile.TemporaryDirectory() as folder:
        write_library(Path(folder))
        people = list(DictReader(Path(folder, "loaners.csv").read_text("utf-8").splitlines()))
    people += [row._asdict() for row in select(stack.db, "loaners")]
    people += [json.loads(row[0]) for row in stack.sandbox.state.run("SELECT fields FROM cpr_citizens")]
    needles = set()
    for person in people:
        needles |= {line for name in _PERSONAL for line in (person.get(name) or "").splitlines()}
        for number in filter(None, map(person.get, _NUMBERS)):
            needles |= {number, f"{number[:6]}-{number[-4:]}", number.lstrip("0")}
    # A lone word, such as a country or a test's shorthand for a name, points to no one.
    return {needle for needle in needles if len(words(needle)) > 1 or re.search(r"\d{9}", needle)}


def secrets(stack):
    home = stack.home
    found = {(home / "postgres" / "password").read_text(), *stack.passwords.values()}
    found |= set(json.loads((home / "airflow" / "keys.json").read_text()).values())
    for file in stack.sandbox.keys.folder.iterdir():
        for body in re.findall(r"PRIVATE KEY-----\n(.*?)\n-----END", file.read_text(), re.DOTALL):
            found |= {line for line in body.splitlines() if len(line) > 40}
    return found


def places(stack):
    """By name, the text of every log file, every table of Airflow's, and all else that is shown."""
    found = {
        str(file.relative_to(stack.home)): file.read_text(errors="replace")
        for file in stack.home.rglob("*.log*")
        if file.is_file()
    }
    with connect(stack.postgres.url("airflow")) as airflow:
        for (table,) in airflow.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'public'"):
            found[f"airflow.{table}"] = _rows_of(airflow, table)
    for table in ("runs", "staff_tasks", "audit"):
        found[f"fbsflow.{table}"] = _rows_of(stack.db, "fbsflow", table)
    mails = stack.sandbox.part(Mailbox).mails(to="operator@example.org")
    return found | {
        "failure mails": "\n".join(f"{mail['Subject']}\n{mail.get_content()}" for mail in mails),
        # They are encrypted in their table.
        "variables": json.dumps(stack.airflow.request("GET", "/variables?limit=100")),
        "terminal": stack.output,
        "metrics": stack.fbsflow("metrics").stdout,
    }


def _rows_of(db, *table):
    rows = db.execute(SQL("SELECT * FROM {}").format(Identifier(*table)))
    return "\n".join(" | ".join(map(str, row)) for row in rows)
