"""A library and the sandbox's CPR register, side by side."""

import io
from datetime import date, timedelta

from fbsflow import clock
from fbsflow.cpr import actions, delta, delta_import, reconcile
from fbsflow.sandbox.cpr_people import Citizen, delta_file
from fbsflow.sandbox.parts.cpr import Cpr
from fbsflow.stack.enrolment import enrol
from tests.support.rows import AGENCY, add, select

METTE = "0101901234"
HOME = {"street": "Søgade 16", "zip_code": "8700", "city": "Horsens", "municipality_code": "0615"}


def day(offset):
    return clock.today() + timedelta(days=offset)


def citizen(cpr=METTE, **fields):
    return Citizen(cpr, **{"name": "Mette Jensen", "birth_date": "1990-01-01", **HOME, **fields})


def file_of(*citizens, produced=None, previous=None):
    produced = produced or day(0)
    return delta_file("761500", produced, previous or produced, citizens)


def of_records(*records, produced=date(2026, 3, 2)):
    lines = [f"{0:013}761500{produced:%Y%m%d}{0:08}", *records, f"{'9' * 13}{len(records):08}"]
    return "\n".join(lines).encode("latin-1")


def apply(db, body, **options):
    return actions.apply_file(db, delta.read(io.BytesIO(body)), by="test", **options)


def add_loaner(db, number="1", cpr=METTE, agency=AGENCY, **columns):
    if not select(db, "agencies", isil=agency):
        add(db, "agencies", isil=agency, cpr_enabled=True)
    return add(db, "loaners", agency=agency, number=number, cpr=cpr, **{**HOME, **columns})


def loaner(db, number="1", agency=AGENCY):
    return select(db, "loaners", agency=agency, number=number)[0]


def open_tasks(db):
    return [(task.kind, task.subject) for task in select(db, "fbsflow.staff_tasks") if not task.closed_at]


def tables_holding(db, text):
    """Every table of ours in which the text occurs."""
    tables = db.execute(
        "SELECT schemaname || '.' || tablename FROM pg_tables WHERE schemaname IN ('library', 'fbsflow')"
    ).fetchall()
    query = "SELECT FROM {} t WHERE strpos(t::text, %s) > 0 OR strpos(t::text, %s) > 0"
    return {
        table for (table,) in tables if db.execute(query.format(table), [text, text.encode().hex()]).rowcount
    }


class World:
    def __init__(self, db, sandbox, soap, sftp):
        self.db, self.sandbox, self.soap, self.sftp = db, sandbox, soap, sftp
        self.register = sandbox.part(Cpr)

    def enrol(self, agency=AGENCY):
        enrol(self.db, self.sandbox, agency)

    def night(self, agency=AGENCY, **options):
        return reconcile.run(self.db, self.soap, agency, **options)

    def fetch(self, *group):
        return delta_import.run(self.db, self.sftp, list(group or [AGENCY]))

    def by_file(self):
        self.register.write_delta(AGENCY)
        return self.fetch()

    def by_lookup(self, number="1"):
        return actions.look_up_now(self.db, self.soap, AGENCY, number, by="anna")
