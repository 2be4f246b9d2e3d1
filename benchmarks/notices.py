"""Reminders found, rendered and sent, beside the plain way of doing it."""

import smtplib
import sys
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from email.message import EmailMessage
from functools import partial
from typing import Any
from uuid import uuid4

import psycopg

from benchmarks import harness
from benchmarks.harness import Figure
from fbsflow import clock
from fbsflow.library import audit, settings
from fbsflow.library.database import Database, connect, value
from fbsflow.notices import finding, model, sending
from fbsflow.notices.desk import desk_of
from fbsflow.notices.facts import Notice
from fbsflow.notices.kinds import RECEIPTS, Kind
from fbsflow.notices.rendering import subject_of
from fbsflow.notices.settings import NoticeSettings
from fbsflow.sandbox.parts.mailbox import Mailbox

METHOD = """
One agency of the demo library, with Copenhagen's loaners and materials and a year of loans. The loans of
10,000 loaners are made to fall due. The plain way uses the same templates, compiled once, and the same SQL,
but asks for each loaner alone, builds the mail with Python's email package and opens an SMTP connection for
it. Both commit a record of each mail once it is accepted. Each runs in a process of its own against the
sandbox's mailbox on loopback, with no TLS, login or network delay, all of which would cost the plain way
more. fbsflow's queries are a fixed number for each batch of 250.
"""
DAY = date(2025, 12, 31)
NOW = datetime(2025, 12, 31, 23, 59, tzinfo=clock.ZONE)
SENDER = "bibliotek@example.org"

_MAKE_DUE = """
WITH chosen AS (
    SELECT number FROM library.loaners l
    WHERE email IS NOT NULL AND deleted_on IS NULL
      AND EXISTS (SELECT FROM library.loans
                  WHERE (agency, loaner) = (l.agency, l.number) AND returned_at IS NULL)
    ORDER BY md5(number) LIMIT %(count)s
)
UPDATE library.loans SET due_on = %(day)s::date + CASE WHEN loaner IN (TABLE chosen) THEN 2 ELSE 20 END
WHERE returned_at IS NULL
"""
_DUE = "SELECT DISTINCT loaner FROM library.loans WHERE returned_at IS NULL AND due_on BETWEEN %s AND %s"


@dataclass(frozen=True)
class Sent:
    mails: int
    queries: int


def _counting(db: Database) -> list[int]:
    count = [0]

    class Counting(psycopg.Cursor[Any]):
        def execute(self, *arguments: Any, **options: Any) -> Any:
            count[0] += 1
            return super().execute(*arguments, **options)

    db.cursor_factory = Counting
    return count


def _ours(url: str, agency: str, port: int) -> Sent:
    with connect(url) as db:
        queries = _counting(db)
        outcome = sending.send_reminders(
            db, agency, partial(smtplib.SMTP, "127.0.0.1", port, "bench"), now=NOW
        )
    return Sent(outcome.counts["mailed"], queries[0])


def _plain(url: str, agency: str, port: int) -> Sent:
    with connect(url) as db, desk_of(db, agency, NOW) as desk:
        queries = _counting(db)
        loaners = db.execute(_DUE, [DAY, DAY + timedelta(days=3)]).fetchall()
        for (number,) in loaners:
            about = finding.latest(db, agency, Kind.DUE_SOON, number, desk.settings, NOW)
            notice = Notice(uuid4(), Kind.DUE_SOON, number, NOW, about)
            facts = desk.facts_of([notice])
            variables = model.variables(notice, facts, desk.settings)
            page = desk.renderer.html(notice.kind, variables)
            mail = EmailMessage()
            mail["From"] = f"{desk.names.agency} <{SENDER}>"
            mail["To"] = f"{facts.loaners[number].name} <{facts.loaners[number].email}>"
            mail["Subject"] = subject_of(page, variables)
            mail["Message-ID"] = f"<{notice.id}@example.org>"
            mail.set_content(desk.renderer.text(notice.kind, variables))
            mail.add_alternative(page, subtype="html")
            with smtplib.SMTP("127.0.0.1", port, "bench") as smtp:
                smtp.send_message(mail)
            audit.record(db, agency, "notices.due-soon", number, "sent: mail")
    return Sent(len(loaners), queries[0])


def _queue_receipts(db: Database, agency: str) -> None:
    for kind in RECEIPTS:
        finding.queue(db, agency, kind, settings.load(db, agency, NoticeSettings), NOW)


def _make_due(db: Database, count: int) -> None:
    db.execute("TRUNCATE fbsflow.notices CASCADE")
    db.execute(_MAKE_DUE, {"day": DAY, "count": count})
    db.execute("VACUUM ANALYZE library.loans")
    db.execute("CHECKPOINT")


def measure(loaners: int, reminders: int) -> list[Figure]:
    with harness.scratch_database() as url, connect(url) as db, harness.sandbox_process() as sandbox:
        [agency] = harness.load_demo(db, harness.demo_files(loaners, today=DAY))
        settings.save(db, agency, NoticeSettings, {"enabled": True, "sender_address": SENDER}, by="benchmark")
        db.execute("UPDATE library.renewals SET due_on = %s WHERE due_on > %s", [DAY, DAY])
        _make_due(db, reminders // 10)
        tenth = harness.in_child(_ours, url, agency, sandbox.ports.smtp)
        _make_due(db, reminders)
        ours, plain = (harness.in_child(way, url, agency, sandbox.ports.smtp) for way in (_ours, _plain))
        counts = [tenth.result.mails * 10, ours.result.mails, plain.result.mails]
        if counts != [reminders] * 3 or sandbox.part(Mailbox).count() != reminders * 2 + reminders // 10:
            sys.exit(f"Each way should have sent {reminders} mails, but they sent {counts}.")
        loans = value(db, "SELECT count(*) FROM fbsflow.notices_loans")
        for _ in range(2):
            looking = harness.timed(_queue_receipts, db, agency)
    return [
        Figure("Reminders", reminders, "mails"),
        Figure("Loans in them", loans, "loans"),
        Figure("The plain way", plain.seconds, "s"),
        Figure("fbsflow", ours.seconds, "s"),
        Figure("Faster than the plain way", plain.seconds / ours.seconds, "times", at_least=5),
        Figure("Queries to find and render: the plain way", plain.result.queries - reminders, "queries"),
        Figure("Queries to find and render: fbsflow", ours.result.queries - reminders, "queries"),
        Figure("Looking for receipts when there is no new one", looking.seconds, "s"),
        Figure("Memory", ours.megabytes, "MB"),
        Figure(
            "Memory against a tenth of the reminders", ours.megabytes / tenth.megabytes, "times", at_most=1.2
        ),
    ]


def main() -> None:
    if sys.argv[1:]:
        harness.show(measure(int(sys.argv[1]), int(sys.argv[2])))
    else:
        harness.record("notices", "Sending reminders", METHOD, measure(harness.COPENHAGEN, 10_000))


if __name__ == "__main__":
    main()
