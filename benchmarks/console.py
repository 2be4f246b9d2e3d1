"""Every page of the console, at Copenhagen's size and at a tenth of it."""

import os
import statistics
import sys
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from psycopg.sql import SQL

from benchmarks.harness import (
    COPENHAGEN,
    Figure,
    demo_files,
    load_demo,
    record,
    scratch_database,
    show,
    timed,
)
from fbsflow.console import debtor_count
from fbsflow.dst import building
from fbsflow.dst import store as deliveries
from fbsflow.dst.period import Period
from fbsflow.library.database import Database, connect, value
from fbsflow.sandbox.platform import Sandbox
from fbsflow.stack.enrolment import enrol
from tests.support.busy_library import connection_variables, invoice_for
from tests.support.console import User
from tests.support.invoices import arrive

ROUNDS = 15
_SHOWN = ("agencies", "branches", "loaners", "balances", "reductions", "payments")

# What fbsflow has left behind after a while, in proportion to the loaners.
_HISTORY = """
SET session_replication_role = replica;
DELETE FROM fbsflow.oir_queue;
INSERT INTO fbsflow.cpr_subscriptions (agency, cpr, subscribed, lookup_owed)
SELECT DISTINCT agency, cpr, true, false FROM library.loaners WHERE cpr IS NOT NULL;
INSERT INTO fbsflow.oir_accounts (id, agency, loaner, type, number, number_type, party, party_number,
                                  party_number_type, created_at, suspended_at)
SELECT md5(loaner)::uuid, agency, loaner, 'Bibliotekskrav', '', '', loaner, '', '', min(created_at),
       CASE WHEN loaner LIKE '%00' THEN now() END
FROM library.balances GROUP BY agency, loaner;
INSERT INTO fbsflow.oir_claims (id, agency, bill_number, account, state)
SELECT gen_random_uuid(), agency, bill_number, md5(loaner)::uuid, 'sent' FROM fbsflow.oir_balances
WHERE reason IS NULL;
CREATE TEMPORARY TABLE events AS
SELECT gen_random_uuid() AS id, agency, number, row_number() OVER () AS n,
       now() - random() * interval '90 days' AS at
FROM library.loaners, generate_series(1, 2);
INSERT INTO fbsflow.notices (id, agency, kind, loaner, state, channel, letter_day, created_at)
SELECT id, agency, 'due-soon', number, CASE WHEN n % 500 = 0 THEN 'failed' ELSE 'sent' END,
       CASE WHEN n % 20 = 1 THEN 'letter' ELSE 'mail' END, CASE WHEN n % 20 = 1 THEN at::date END, at
FROM events ORDER BY at;
INSERT INTO fbsflow.audit (at, agency, actor, action, subject, outcome, message)
SELECT at, agency, CASE WHEN n % 100 = 0 THEN 'lise' ELSE 'fbsflow' END, 'notices.mail', number, 'sent', id
FROM events ORDER BY at;
INSERT INTO fbsflow.outbox (id, agency, kind, subject, body, state)
SELECT id, agency, 'oir.registration', id, '<request/>', 'sent' FROM events WHERE n % 5 = 0;
INSERT INTO fbsflow.staff_tasks (agency, kind, subject, text, closed_at)
SELECT agency, 'cpr.dead', n, 'A loaner has died.', CASE WHEN n % 1000 > 0 THEN at END
FROM events WHERE n % 100 = 0;
INSERT INTO fbsflow.invoices (id, id_as_sent, message, agency, received_at, document, document_type, number,
                              supplier_name, supplier_keys, payable_amount, state, receipt)
SELECT id, id, id, agency, at, '', 'Invoice', n, 'Leverandør ' || n % 700, ARRAY[''], 100,
       CASE WHEN n % 1000 > 0 THEN 'accepted' ELSE 'open' END, CASE WHEN n % 1000 > 0 THEN id END
FROM events WHERE n % 40 = 0;
RESET session_replication_role;
INSERT INTO fbsflow.runs (at, job, run_id, ok, summary, counts)
SELECT at, 'oir_sync', '', true, '', jsonb_build_object()
FROM generate_series(now() - interval '30 days', now(), '1 hour') at;
"""


@dataclass
class Library:
    url: str
    pages: dict[str, str]
    count_seconds: float


def prepare(url: str, loaners: int, sandbox: Sandbox, user: Any) -> Library:
    os.environ["FBSFLOW_DATABASE_URL"] = url
    with connect(url) as db:
        [isil] = _load(db, demo_files(loaners, today=date(2025, 12, 31)))
        enrol(db, sandbox, isil)
        db.execute(SQL(_HISTORY))
        period = Period(2025, 12)
        delivery = deliveries.insert(db, isil, period, building.build(db, isil, period), "benchmark")
        invoice = arrive(db, invoice_for(isil, "1"))
        db.execute("ANALYZE")
        seconds = timed(debtor_count.count, db, isil).seconds
        db.execute("VACUUM ANALYZE")
        return Library(url, _pages(db, user, delivery.id, invoice), seconds)


def _load(db: Database, files: Path) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        for table in _SHOWN:
            Path(folder, f"{table}.csv").symlink_to(files / f"{table}.csv")
        return load_demo(db, Path(folder))


def _pages(db: Database, user: Any, delivery: object, invoice: object) -> dict[str, str]:
    def searched(path: str, text: str) -> str:
        return str(user.open(path).search(text).response.url.raw_path.decode())

    loaner = user.open("/loaners").tree.xpath("//tbody//a/@href")[0]
    account = value(db, "SELECT id FROM fbsflow.oir_accounts WHERE loaner = 'L0000001'")
    message = value(db, "SELECT id FROM fbsflow.outbox WHERE kind = 'oir.registration' LIMIT 1")
    plain = """/ /tasks /tasks?state=closed /loaners /loaners?page=20 /debtor /debtor/claims
        /debtor/claims?state=no_number /debtor/claims?state=waiting /debtor/accounts
        /debtor/accounts?state=suspended /debtor/parked /invoices /invoices?state=all /statistics /notices
        /notices?state=failed /notices/letters /notices/preview /settings /settings/oir /audit
        /audit?by=people"""
    searches = [
        *(("/loaners", text) for text in ("L0000005", "jensen", "mette holm", "ravn yılmaz", "nobody")),
        *((path, "L0000005") for path in ("/debtor/claims", "/debtor/accounts", "/notices", "/audit")),
        *((path, "mette holm") for path in ("/debtor/claims", "/notices")),
        *((path, "nobody") for path in ("/tasks", "/tasks?state=closed", "/invoices?state=all", "/audit")),
    ]
    return {
        **{path: path for path in plain.split()},
        **{f"{path}, searched for {text}": searched(path, text) for path, text in searches},
        "a loaner": loaner,
        "an account": f"/debtor/accounts/{account}",
        "an invoice": f"/invoices/{invoice}",
        "a delivery": f"/statistics/{delivery}",
        "a message": f"/audit/messages/{message}",
    }


def milliseconds(user: Any, libraries: list[Library], page: str) -> list[float]:
    """Time a page in each library and return the medians. They take turns, so load hits both."""
    times: list[list[float]] = [[] for _ in libraries]
    for library in libraries:
        with connect(library.url) as db:
            db.execute("UPDATE fbsflow.console_debtor_totals SET counted_at = now()")
    for _ in range(ROUNDS):
        for library, own in zip(libraries, times, strict=True):
            os.environ["FBSFLOW_DATABASE_URL"] = library.url
            opened = timed(user.open, library.pages[page])
            if opened.result.status != 200:
                raise SystemExit(f"{page} answered {opened.result.status}")
            own.append(opened.seconds * 1000)
    return [statistics.median(own) for own in times]


def main(loaners: int) -> None:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        sandbox = stack.enter_context(Sandbox(folder / "sandbox").serving(ticking=False))
        os.environ.update(
            connection_variables(sandbox), AIRFLOW_HOME=str(folder), AIRFLOW__LOGGING__LOGGING_LEVEL="ERROR"
        )
        user = User("ole", "op")
        libraries = [
            prepare(stack.enter_context(scratch_database()), size, sandbox, user)
            for size in (loaners // 10, loaners)
        ]
        times = {page: milliseconds(user, libraries, page) for page in libraries[0].pages}
    ratios = {page: large / small for page, (small, large) in times.items()}
    for page, (small, large) in times.items():
        print(f"{page:<56}{small:>7.1f} ms{large:>7.1f} ms{ratios[page]:>7.2f}")
    worst = max(ratios, key=ratios.__getitem__)
    figures = [
        Figure(f"Ten times the library, worst page ({worst})", ratios[worst], "times", at_most=2),
        Figure(
            f"Ten times the library, median of {len(times)} pages",
            statistics.median(ratios.values()),
            "times",
        ),
        Figure(
            "Median page at Copenhagen's size", statistics.median(each[1] for each in times.values()), "ms"
        ),
        Figure("Slowest page at Copenhagen's size", max(each[1] for each in times.values()), "ms"),
        Figure("The first count of the debtor totals, in the background", libraries[1].count_seconds, "s"),
    ]
    method = f"""Demo libraries of {loaners // 10:,} and {loaners:,} loaners with a year's balances, and per
        loaner two notices and two audit rows, with claims, invoices and tasks in proportion. Loans and
        materials, which no page lists, are left out. Each page is fetched {ROUNDS} times from each library
        in turn, in-process through Airflow's auth manager, and the medians are compared. The Debtor page
        shows its last count. Previews and downloads are not measured."""
    if loaners == COPENHAGEN:
        record("console", "The console's pages", method, figures)
    else:
        show(figures)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else COPENHAGEN)
