"""The library system writes by plain SQL, at any moment."""

from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from fbsflow.library import agencies
from fbsflow.library.database import connect, value
from fbsflow.oir import preparing
from fbsflow.oir.integration import clean_up
from fbsflow.oir.settings import sender_for
from tests.support import eventually
from tests.support.rows import add


@pytest.fixture
def theirs(database_url):
    with connect(database_url) as connection:
        yield connection


@pytest.mark.parametrize("answer", ["heard", "lost"])
def test_sent_balance_cannot_be_paid_changed_or_deleted(library, answer):
    library.add("loaners", number="2")
    library.bill("unsent", loaner="2")
    library.add("payments", bill_number="unsent")
    library.bill()
    library.add("reductions")
    if answer == "lost":
        library.fail("drop")
    library.sync()
    for statement in [
        "INSERT INTO library.payments VALUES ('DK-761500', '2', '1', 5, now())",
        "UPDATE library.payments SET bill_number = '1'",
        "UPDATE library.balances SET amount = 19",
        "UPDATE library.balances SET loaner = '2'",
        "UPDATE library.reductions SET amount = 4",
        "DELETE FROM library.reductions",
        "SET CONSTRAINTS ALL DEFERRED; DELETE FROM library.balances",
        "TRUNCATE library.payments",
        "TRUNCATE library.balances CASCADE",
        "SET LOCAL session_replication_role = replica; TRUNCATE library.balances CASCADE",
        "SET LOCAL session_replication_role = replica; TRUNCATE library.reductions",
    ]:
        with pytest.raises(psycopg.errors.CheckViolation, match="debtor system"), library.db.transaction():
            library.db.execute(statement)
    library.change("balances", "text = 'Rykket', amount = amount")
    library.change("reductions", "reason = 'Stavefejl'")


def test_balance_committed_late_by_a_slow_transaction_is_not_missed(library, theirs):
    with theirs.transaction():
        add(theirs, "balances", bill_number="slow")
        library.bill("quick")
        assert library.sync().counts["claims"] == 1
    assert library.sync().counts["claims"] == 1
    assert [claim.bill for claim in library.claims()] == ["quick", "slow"]


@pytest.mark.parametrize("committed", [True, False])
def test_sync_neither_waits_for_nor_sends_a_balance_that_is_being_paid(library, theirs, committed):
    library.bill()
    with theirs.transaction(force_rollback=not committed):
        add(theirs, "payments")
        assert library.sync().summary == "Nothing to send."
    assert library.sync().counts["claims"] == (not committed)


def test_payment_that_comes_while_the_claim_is_being_stored_waits_and_is_refused(library, theirs):
    db = library.db
    library.bill()
    sender = sender_for(db, agencies.get(db, library.isil))
    blocked = f"SELECT cardinality(pg_blocking_pids({theirs.info.backend_pid}))"
    with ThreadPoolExecutor(1) as pool:
        with db.transaction():
            preparing.prepare(db, library.soap.build, sender, next(preparing.queued(db, library.isil)))
            payment = pool.submit(add, theirs, "payments")
            eventually(lambda: value(db, blocked))
        assert isinstance(payment.exception(20), psycopg.errors.CheckViolation)


@pytest.mark.parametrize("isolation", ["REPEATABLE READ", "SERIALIZABLE"])
def test_payment_from_a_snapshot_older_than_the_claim_is_refused(library, theirs, isolation):
    library.bill()
    theirs.execute(f"BEGIN ISOLATION LEVEL {isolation}; SELECT FROM library.balances")
    library.sync()
    with pytest.raises(psycopg.errors.SerializationFailure):
        add(theirs, "payments")


def test_replica_session_and_role_with_only_the_library_schema_both_queue_their_work(library, theirs):
    theirs.execute("SET session_replication_role = replica")
    add(theirs, "balances", bill_number="replicated")
    assert library.sync().counts["claims"] == 1
    role = f"writer_{theirs.info.dbname}"
    theirs.execute(
        f"RESET session_replication_role; CREATE ROLE {role}; GRANT USAGE ON SCHEMA library TO {role};"
        f"GRANT SELECT, INSERT ON ALL TABLES IN SCHEMA library TO {role}; SET ROLE {role}"
    )
    add(theirs, "balances", bill_number="plain")
    add(theirs, "reductions", bill_number="replicated")
    assert library.sync().summary == "Sent 1 claim (20.00 kr.) and 1 reduction to the debtor system."


def test_housekeeping_finds_what_was_written_with_triggers_disabled(library):
    library.bill("1")
    library.sync()
    library.add("loaners", number="2", cpr="0101701234")
    for table in ("balances", "reductions"):
        library.db.execute(f"ALTER TABLE library.{table} DISABLE TRIGGER USER")
    library.bill("2", loaner="2")
    library.add("reductions")
    assert library.sync().summary == "Nothing to send."
    clean_up(library.db)
    assert library.sync().summary == "Sent 1 claim (20.00 kr.) and 1 reduction to the debtor system."
