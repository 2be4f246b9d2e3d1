"""Measures claims against a plain zeep loop, the cost of the safeguards, and an idle run."""

import statistics
import sys
from typing import Any
from uuid import uuid4

import requests
import zeep
from psycopg.sql import SQL

from benchmarks.harness import Figure, record, sandbox_process, scratch_database, show, timed
from fbsflow import clock, resources
from fbsflow.library import agencies, balances, holds, settings
from fbsflow.library.database import Database, connect
from fbsflow.library.safeguards import SafeguardSettings
from fbsflow.oir import planning, store, wire
from fbsflow.oir.settings import sender_for
from fbsflow.oir.sync import sync
from fbsflow.sandbox.parts.oir import DebtorSystem
from fbsflow.serviceplatform.endpoint import CALLS_AT_A_TIME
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
    """Give each loaner a fee with a loan, so that each claim is a call of its own."""
    fill(db, _FEES, isil=isil, loaners=loaners)


def plain_loop(db: Database, sandbox: Any, isil: str, claims: int) -> float:
    """Return the seconds that zeep takes for the calls alone, on one kept connection."""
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
        Figure(f"{claims:,} new claims", ours.seconds, "s"),
        Figure("Speed against a plain zeep loop", plain / ours.seconds, "times", at_least=14),
    ]


def safeguarded(claims: int) -> list[Figure]:
    """Compare an agency whose claims are held and approved with one that has the safeguards off."""
    on, off = "DK-700001", "DK-700002"

    def idle(db: Database, isil: str) -> float:
        looks = [timed(lambda: (store.busy_agencies(db), sync(db, soap, isil))) for _ in range(50)]
        assert all(busy == [] and not any(sent.counts.values()) for busy, sent in (e.result for e in looks))
        return statistics.median(each.seconds for each in looks)

    with (
        scratch_database() as first,
        scratch_database() as second,
        connect(first) as guarded,
        connect(second) as plain,
        sandbox_process() as sandbox,
        SoapSession(endpoint_of(sandbox)) as soap,
    ):
        for db, isil in ((guarded, on), (plain, off)):
            add_agency(db, sandbox, isil, claims)
            settings.save(db, isil, SafeguardSettings, {"enforce": isil == on}, by="benchmark")
            bill_everyone(db, isil, claims)
        holding = timed(sync, guarded, soap, on)
        without = timed(sync, plain, soap, off)
        for db in (guarded, plain):
            db.execute("VACUUM fbsflow.oir_queue, fbsflow.outbox")
        idle_on, idle_off = map(
            statistics.median, zip(*[(idle(guarded, on), idle(plain, off)) for _ in range(7)], strict=True)
        )
        assert holds.decide(guarded, on, balances.MANY, approve=True, by="benchmark")[0] == claims
        approved = timed(sync, guarded, soap, on)
        assert approved.result.counts["claims"] == without.result.counts["claims"] == claims
    return [
        Figure(f"Holding {claims:,} claims", holding.seconds, "s"),
        Figure(
            "Sending them once approved, against safeguards off",
            approved.seconds / without.seconds,
            "times",
            at_most=1.2,
        ),
        Figure(
            "An idle sync while they are held, against safeguards off",
            idle_on / idle_off,
            "times",
            at_most=1.2,
        ),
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
    name = f"An idle run with {sizes[1]:,} old balances, against {sizes[0]:,}"
    return [Figure(name, with_many / with_few, "times", at_most=2)]


def main() -> None:
    if "--trial" in sys.argv:
        show([*sending(2000, 40), *safeguarded(2000), *idling((1000, 50_000))])
        return
    method = f"""
        Each claim is one call, over two-way TLS to the sandbox in another process. Against zeep, the sandbox
        adds {LATENCY * 1000:.0f} ms; the sync reads, stores, sends {CALLS_AT_A_TIME} at a time and records,
        while the loop only calls, one by one, and is scaled up from {PLAIN_SAMPLE} calls. The safeguards are
        compared without latency, in two databases. Idle times are medians, taken by turns.
    """
    figures = [*sending(CLAIMS, PLAIN_SAMPLE), *safeguarded(CLAIMS), *idling(OLD_BALANCES)]
    record("oir", "Claims to the debtor system", method, figures)


if __name__ == "__main__":
    main()
