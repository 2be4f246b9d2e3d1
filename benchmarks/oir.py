"""Sending claims against a plain zeep loop, and finding that there is nothing to send."""

import statistics
import sys
from typing import Any
from uuid import uuid4

import requests
import zeep
from psycopg.sql import SQL

from benchmarks.harness import Figure, record, sandbox_process, scratch_database, show, timed
from fbsflow import clock, resources
from fbsflow.library import agencies
from fbsflow.library.database import Database, connect
from fbsflow.oir import planning, store, wire
from fbsflow.oir.settings import sender_for
from fbsflow.oir.sync import sync
from fbsflow.sandbox.parts.oir import DebtorSystem
from fbsflow.serviceplatform.soap import SoapSession
from fbsflow.stack.enrolment import endpoint_of, enrol

CLAIMS = 10_000
PLAIN_SAMPLE = 300
LATENCY = 0.05
OLD_BALANCES = 10_000, 1_000_000

_LIBRARY = """
INSERT INTO library.agencies (isil, name, oir_enabled) VALUES ({isil}, 'Bibliotek', true);
INSERT INTO library.branches VALUES ({isil}, 'main', 'Hovedbiblioteket');
INSERT INTO library.material_groups VALUES ({isil}, 'std', 'Standard');
INSERT INTO library.records (agency, faust, title, author, classification, mono_or_serial)
VALUES ({isil}, '1', 'Sommer ved fjorden og andre fortællinger', 'Holm, Åse', 'sk', 'm');
INSERT INTO library.materials (agency, item_number, faust, material_group, branch, acquired_on)
VALUES ({isil}, '1', '1', 'std', 'main', '2020-01-01');
INSERT INTO library.loaners (agency, number, kind, name, cpr)
SELECT {isil}, n, 'person', 'Mette Jensen', '0203841' || lpad((n % 1000)::text, 3, '0')
FROM generate_series(1, {loaners}) n;
"""
_FEES = """
INSERT INTO library.loans (agency, id, loaner, item_number, branch, loaned_at, due_on)
SELECT {isil}, n, n, '1', 'main', now() - interval '40 days', current_date - 9
FROM generate_series(1, {loaners}) n;
INSERT INTO library.balances (agency, bill_number, loaner, kind, amount, created_at, balance_date)
SELECT {isil}, n, n, 'fee', 120, now(), current_date FROM generate_series(1, {loaners}) n;
INSERT INTO library.balance_loans SELECT {isil}, n, n FROM generate_series(1, {loaners}) n;
"""
# The end state of a history: each balance has passed through the queue, and has its claim.
_HISTORY = """
SET session_replication_role = replica;
INSERT INTO library.balances (agency, bill_number, loaner, kind, amount, created_at)
SELECT {isil}, n, 1 + n % 1000, 'fee', 120, now() FROM generate_series(1, {size}) n;
INSERT INTO fbsflow.oir_claims (id, agency, bill_number, account, state)
SELECT gen_random_uuid(), {isil}, n, gen_random_uuid(), 'sent' FROM generate_series(1, {size}) n;
DELETE FROM fbsflow.oir_queue;
RESET session_replication_role;
"""


def fill(db: Database, script: str, **values: Any) -> None:
    db.execute(SQL(script).format(**values))


def add_agency(db: Database, sandbox: Any, isil: str, loaners: int) -> None:
    fill(db, _LIBRARY, isil=isil, loaners=loaners)
    enrol(db, sandbox, isil)


def bill_everyone(db: Database, isil: str, loaners: int) -> None:
    """A fee with a loan for each loaner, so each claim is a call of its own."""
    fill(db, _FEES, isil=isil, loaners=loaners)


def plain_loop(db: Database, sandbox: Any, isil: str, claims: int) -> float:
    """Seconds for the calls alone, on one kept connection. It is spared reading and recording."""
    session = requests.Session()
    session.cert, session.verify, session.trust_env = str(sandbox.keys.client), str(sandbox.keys.ca), False
    client = zeep.Client(
        str(resources.CONTRACTS / wire.SERVICE.wsdl), transport=zeep.Transport(session=session)
    )
    service = client.create_service(next(iter(client.wsdl.bindings)), sandbox.url + wire.SERVICE.path)
    sender = sender_for(db, agencies.get(db, isil))
    numbers = [str(n + 1) for n in range(claims)]
    plan = planning.plan(isil, store.facts(db, isil, numbers, numbers), clock.now())

    def call(_: Any, operation: str, **parts: Any) -> bytes:
        assert service[operation](**parts).DebitorRegistreringAccept
        return b""

    return timed(
        lambda: [wire.request(call, sender, uuid4(), each, sender.classes) for each in plan.registrations]
    ).seconds


def sending(claims: int, sample: int) -> list[Figure]:
    with scratch_database() as url, connect(url) as db, sandbox_process() as sandbox:
        for isil, loaners in (("DK-700001", sample), ("DK-700002", claims)):
            add_agency(db, sandbox, isil, loaners)
            bill_everyone(db, isil, loaners)
        sandbox.troubles.latency = LATENCY
        plain = plain_loop(db, sandbox, "DK-700001", sample) / sample * claims
        with SoapSession(endpoint_of(sandbox)) as soap:
            ours = timed(sync, db, soap, "DK-700002")
        books = sandbox.part(DebtorSystem).ledger
        assert len(books.claims("DK-700002")) == claims and not books.sent_twice("DK-700002")
    return [
        Figure(f"{claims:,} new claims, sync", ours.seconds, "s"),
        Figure(f"{claims:,} new claims, plain zeep loop (from {sample} calls)", plain, "s"),
        Figure("Sync is faster than the plain loop", plain / ours.seconds, "times", at_least=6),
    ]


def idling(sizes: tuple[int, int]) -> list[Figure]:
    def look(db: Database) -> float:
        looks = [timed(store.busy_agencies, db) for _ in range(200)]
        assert not any(each.result for each in looks)
        return statistics.median(each.seconds for each in looks) * 1000

    with scratch_database() as small, scratch_database() as big, connect(small) as few, connect(big) as many:
        for db, size in zip((few, many), sizes, strict=True):
            fill(db, _LIBRARY, isil="DK-700001", loaners=1000)
            fill(db, _HISTORY, isil="DK-700001", size=size)
            db.execute("VACUUM ANALYZE")
        rounds = [(look(few), look(many)) for _ in range(5)]
    with_few, with_many = map(statistics.median, zip(*rounds, strict=True))
    return [
        Figure(f"Finding nothing to send, {sizes[0]:,} old balances", with_few, "ms"),
        Figure(f"Finding nothing to send, {sizes[1]:,} old balances", with_many, "ms"),
        Figure("Finding nothing takes longer with more", with_many / with_few, "times", at_most=2),
    ]


def main() -> None:
    if "--trial" in sys.argv:
        show([*sending(2000, 40), *idling((1000, 50_000))])
        return
    method = f"""
        Each claim is for another loaner, so each is one call, over two-way TLS to the sandbox in another
        process with {LATENCY * 1000:.0f} ms of latency. Sync reads, stores, sends 16 at a time and records,
        on tables without statistics. The plain loop makes the same calls one by one on one connection,
        touches no database, and is timed on {PLAIN_SAMPLE} calls and scaled up. Finding nothing is the query
        of an idle run, in two vacuumed databases by turns: the median of 5 rounds of 200.
    """
    record(
        "oir", "Claims to the debtor system", method, [*sending(CLAIMS, PLAIN_SAMPLE), *idling(OLD_BALANCES)]
    )


if __name__ == "__main__":
    main()
