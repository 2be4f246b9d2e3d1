"""Reminders by mail and by Digital Post, beside the plain way of doing it."""

import smtplib
import sys
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from email.message import EmailMessage
from functools import partial
from typing import Any
from uuid import uuid4

from benchmarks import harness
from benchmarks.harness import Figure
from fbsflow import clock
from fbsflow.library import audit, settings
from fbsflow.library.database import Database, connect, value
from fbsflow.notices import _kombi, finding, model, sending
from fbsflow.notices.desk import Desk, desk_of
from fbsflow.notices.facts import Loaner, Notice
from fbsflow.notices.kinds import Kind
from fbsflow.notices.rendering import subject_of
from fbsflow.notices.settings import NoticeSettings
from fbsflow.sandbox.parts.mailbox import Mailbox
from fbsflow.sandbox.parts.post import PostOffice
from fbsflow.serviceplatform.endpoint import Endpoint
from fbsflow.serviceplatform.rest import RestSession
from fbsflow.stack.enrolment import endpoint_of

METHOD = """
A demo library of 20,000 loaners, against the sandbox on loopback. The plain way has the same templates and
SQL, but takes one loaner at a time and keeps no copy. It opens an SMTP connection for each mail, and one
HTTPS connection for all Digital Post. Storage is a mailed reminder's copy with its indexes, for ten times the
library's visits, reminders and statements in a year.
"""
DAY = date(2025, 12, 31)
NOW = datetime(2025, 12, 31, 23, 59, tzinfo=clock.ZONE)
SENDER = "bibliotek@example.org"

_MAKE_DUE = """
WITH chosen AS (
    SELECT number FROM library.loaners l
    WHERE email IS NOT NULL AND deleted_on IS NULL AND kind = 'person' AND cpr NOT LIKE '%%0'
      AND birth_date < '2000-01-01' AND starts_with(cpr, to_char(birth_date, 'DDMMYY'))
      AND EXISTS (SELECT FROM library.loans
                  WHERE (agency, loaner) = (l.agency, l.number) AND returned_at IS NULL)
    ORDER BY md5(number) LIMIT %(count)s
)
UPDATE library.loans SET due_on = %(day)s::date + CASE WHEN loaner IN (TABLE chosen) THEN 2 ELSE 20 END
WHERE returned_at IS NULL
"""
_DUE = "SELECT DISTINCT loaner FROM library.loans WHERE returned_at IS NULL AND due_on BETWEEN %s AND %s"
_NOTICES_A_YEAR = """
SELECT (SELECT count(DISTINCT (loaner, day)) FROM (
            SELECT loaner, loaned_at::date FROM library.loans UNION ALL
            SELECT l.loaner, r.renewed_at::date
            FROM library.renewals r JOIN library.loans l ON (l.agency, l.id) = (r.agency, r.loan)
        ) lent (loaner, day))
     + count(DISTINCT (loaner, returned_at::date)) FILTER (WHERE returned_at IS NOT NULL)
     + count(DISTINCT (loaner, due_on)) FILTER (WHERE coalesce(returned_at::date, due_on) >= due_on - 3)
     + 12 * (SELECT count(DISTINCT loaner) FROM fbsflow.stated_balances)
FROM library.loans
"""


def _ours(url: str, agency: str, port: int, endpoint: Endpoint) -> None:
    with connect(url) as db, RestSession(endpoint) as platform:
        mail = partial(smtplib.SMTP, "127.0.0.1", port, "bench")
        sending.send_reminders(db, agency, mail, platform=platform, now=NOW)


def _one_at_a_time(url: str, agency: str) -> Iterator[tuple[Desk, Loaner, dict[str, Any]]]:
    """Yield what each reminder needs, and record it once the caller has sent it."""
    with connect(url) as db, desk_of(db, agency, NOW) as desk:
        for (number,) in db.execute(_DUE, [DAY, DAY + timedelta(days=3)]).fetchall():
            about = finding.latest(db, agency, Kind.DUE_SOON, number, desk.settings, NOW)
            notice = Notice(uuid4(), Kind.DUE_SOON, number, NOW, about)
            facts = desk.facts_of([notice])
            yield desk, facts.loaners[number], model.variables(notice, facts, desk.settings)
            audit.record(db, agency, "notices.due-soon", number, "sent")


def _plain_mail(url: str, agency: str, port: int, _: Endpoint) -> None:
    for desk, loaner, variables in _one_at_a_time(url, agency):
        page = desk.renderer.html(Kind.DUE_SOON, variables)
        mail = EmailMessage()
        mail["From"] = f"{desk.names.agency} <{SENDER}>"
        mail["To"] = f"{loaner.name} <{loaner.email}>"
        mail["Subject"] = subject_of(page, variables)
        mail["Message-ID"] = f"<{uuid4()}@example.org>"
        mail.set_content(desk.renderer.text(Kind.DUE_SOON, variables))
        mail.add_alternative(page, subtype="html")
        with smtplib.SMTP("127.0.0.1", port, "bench") as smtp:
            smtp.send_message(mail)


def _plain_post(url: str, agency: str, _: int, endpoint: Endpoint) -> None:
    with RestSession(endpoint) as platform:
        for desk, loaner, variables in _one_at_a_time(url, agency):
            sender, to = _kombi.Sender(str(desk.names.cvr), desk.names.agency), ("CPR", str(loaner.cpr))
            if _kombi.is_registered(platform, sender.cvr, "digitalpost", to):
                subject, page = desk.renderer.post(Kind.DUE_SOON, variables)
                request = _kombi.digital_post(uuid4(), NOW, sender, to, subject, page, "da")
                _kombi.send(platform, sender.cvr, request, again=False)


def _make_due(db: Database, count: int) -> None:
    db.execute("TRUNCATE fbsflow.notices CASCADE")
    db.execute(_MAKE_DUE, {"day": DAY, "count": count})
    db.execute("VACUUM ANALYZE library.loans")
    db.execute("CHECKPOINT")


def measure(loaners: int, mails: int, posts: int) -> list[Figure]:
    with harness.scratch_database() as url, connect(url) as db, harness.sandbox_process() as sandbox:
        [agency] = harness.load_demo(db, harness.demo_files(loaners, today=DAY))
        a_year = value(db, _NOTICES_A_YEAR) * harness.COPENHAGEN / loaners
        office, where = sandbox.part(PostOffice), (url, agency, sandbox.ports.smtp, endpoint_of(sandbox))
        office.enrol(db, agency)
        # Digital Post would otherwise wait for CPR's first answer.
        db.execute("UPDATE library.agencies SET cpr_enabled = false")
        db.execute("UPDATE library.renewals SET due_on = %s WHERE due_on > %s", [DAY, DAY])

        settings.save(db, agency, NoticeSettings, {"enabled": True, "sender_address": SENDER}, by="benchmark")
        _make_due(db, mails // 10)
        tenth = harness.in_child(_ours, *where)
        _make_due(db, mails)
        ours = harness.in_child(_ours, *where)
        mail, plain_mail = ours.seconds, harness.in_child(_plain_mail, *where).seconds
        each = value(db, "SELECT pg_total_relation_size('fbsflow.notices_copies')") / mails

        settings.save(db, agency, NoticeSettings, {"reminder_channels": "digital_post"}, by="benchmark")
        _make_due(db, posts)
        sandbox.troubles.latency = 0.05
        post, plain_post = (harness.in_child(way, *where).seconds for way in (_ours, _plain_post))
        sent = (sandbox.part(Mailbox).count() - mails // 10, len(office.delivered()))
        if sent != (2 * mails, 2 * posts):
            sys.exit(f"Each way should have sent {mails} mails and {posts} messages, but both sent {sent}.")
    return [
        Figure(f"{mails:,} reminders by mail, with copies", mail, "s"),
        Figure("Faster than one loaner and one connection at a time", plain_mail / mail, "times", at_least=2),
        Figure("Memory against a tenth of the mails", ours.megabytes / tenth.megabytes, "times", at_most=1.2),
        Figure(f"{posts:,} reminders by Digital Post, 50 ms a call", post, "s"),
        Figure("Faster than one call at a time", plain_post / post, "times", at_least=8),
        Figure("One copy in the database", each / 1000, "kB"),
        Figure(f"A year's {a_year / 1e6:.1f} million copies at Copenhagen's size", a_year * each / 1e9, "GB"),
    ]


def main() -> None:
    if sys.argv[1:]:
        harness.show(measure(*map(int, sys.argv[1:4])))
    else:
        harness.record("notices", "Sending notices", METHOD, measure(harness.COPENHAGEN // 10, 2000, 400))


if __name__ == "__main__":
    main()
