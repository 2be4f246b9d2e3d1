"""Logical replication between two real servers, set up with the manual's own SQL, on each PostgreSQL."""

import re
from dataclasses import dataclass

import pytest

from fbsflow.errors import SetupError
from fbsflow.library import environment
from fbsflow.library.database import connect, value
from fbsflow.library.embedded import EmbeddedPostgres
from fbsflow.library.migrations import migrate
from fbsflow.operations import backup, doctor, metrics
from tests.support import ROOT, eventually
from tests.support.oir import CPR, Library
from tests.support.rows import AGENCY, select

PUBLISH, SUBSCRIBE = re.findall(r"(?s)```sql\n(.*?)```", (ROOT / "docs/deployment.md").read_text())
OPTIONS = "-c fsync=off -c shared_buffers=32MB -c wal_level=logical -c wal_retrieve_retry_interval=200ms"
PROTECTED = "0101901234"
THEIR_TABLES = f"""
CREATE SCHEMA library;
CREATE TABLE library.loaners (
    agency text, number text, kind text DEFAULT 'person', name text DEFAULT 'Mette Jensen', cpr text,
    street text DEFAULT 'Søgade 16', PRIMARY KEY (agency, number));
CREATE TABLE library.balances (
    agency text, bill_number text, loaner text, kind text DEFAULT 'fee', amount numeric DEFAULT 20,
    created_at timestamptz DEFAULT now(), PRIMARY KEY (agency, bill_number));
CREATE TABLE library.payments (
    agency text, id text, bill_number text, amount numeric, paid_at timestamptz DEFAULT now(),
    PRIMARY KEY (agency, id));
INSERT INTO library.loaners (agency, number, cpr)
VALUES ('{AGENCY}', 'adult', '{CPR}'), ('{AGENCY}', 'copied', '{PROTECTED}');
"""


@pytest.fixture(scope="module")
def their_server(tmp_path_factory):
    with EmbeddedPostgres(tmp_path_factory.mktemp("theirs"), OPTIONS).running() as server:
        yield server


@pytest.fixture(scope="module", params=[15, 16, 18])
def our_server(request, tmp_path_factory):
    with EmbeddedPostgres(
        tmp_path_factory.mktemp("ours"), OPTIONS, version=request.param
    ).running() as server:
        with connect(server.ensure_database("migrated")) as db:
            assert db.info.server_version // 10_000 == request.param, "that PostgreSQL is not installed"
            migrate(db)
        yield server


@dataclass
class Pair:
    theirs: object
    ours: object
    server: EmbeddedPostgres
    library: Library

    def subscribe(self):
        place = f"host=127.0.0.1 port={self.theirs.info.port}"
        self.ours.execute(SUBSCRIBE.replace("host=library.example", place).replace("verify-full", "disable"))

    def state(self):
        [found] = [each for each in doctor.feeds(self.ours) if each.subject == "Replication fbsflow"]
        return f"{found.state}: {found.text}"

    def wait_for(self, words):
        return eventually(lambda: (state := self.state()).startswith(words) and state, 60, every=0.2)

    def write(self, table, **columns):
        names, places = ", ".join(columns), ", ".join(["%s"] * len(columns))
        query = f"INSERT INTO library.{table} (agency, {names}) VALUES (%s, {places})"
        self.theirs.execute(query, [AGENCY, *columns.values()])

    def arrived(self, table, **where):
        return eventually(lambda: select(self.ours, table, **where), 60)[0]

    def metric(self):
        registry = metrics.registry(self.server.url("ours"))
        return registry.get_sample_value("fbsflow_replication_up", {"subscription": "fbsflow"})


@pytest.fixture
def pair(their_server, our_server, sandbox, soap):
    with connect(our_server.url("postgres")) as admin:
        admin.execute("CREATE DATABASE ours TEMPLATE migrated")
    with connect(their_server.ensure_database("library")) as theirs, connect(our_server.url("ours")) as ours:
        theirs.execute(THEIR_TABLES + PUBLISH)
        ours.execute(
            "INSERT INTO fbsflow.cpr_protections (cpr, active, as_of) VALUES (%s, true, now())", [PROTECTED]
        )
        yield Pair(theirs, ours, our_server, Library(ours, sandbox, soap))
    with connect(our_server.url("ours")) as ours:
        ours.execute("DROP SUBSCRIPTION fbsflow")
    for server, name in ((our_server, "ours"), (their_server, "library")):
        with connect(server.url("postgres")) as admin:
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")
            admin.execute("DROP ROLE IF EXISTS fbsflow_reader")


def protections(db):
    return [row.key for row in select(db, "changes", kind="cpr.protection")]


def test_a_protection_reaches_the_feed_at_once_and_a_fee_becomes_a_claim(pair):
    pair.subscribe()
    pair.wait_for("ok: It runs, and fills 3 tables.")
    pair.write("loaners", number="streamed", cpr=PROTECTED)
    pair.arrived("loaners", number="streamed")
    assert protections(pair.ours) == ["copied", "streamed"]
    assert {(row.protected, row.street) for row in select(pair.ours, "loaners", cpr=PROTECTED)} == {
        (True, None)
    }

    pair.write("balances", bill_number="1", loaner="adult")
    pair.arrived("balances")
    pair.library.sync()
    assert pair.library.claim().owed == 20

    # The desk takes a payment for the bill after all. Replication must go on.
    pair.write("payments", id="1", bill_number="1", amount=20)
    pair.write("loaners", number="later")
    pair.arrived("loaners", number="later")

    pair.server.stop("immediate")
    pair.server.start()
    with connect(pair.server.url("ours")) as after_the_crash:
        assert protections(after_the_crash) == ["copied", "streamed"]


def test_the_doctor_helps_stopped_replication_start_again(pair, tmp_path):
    pair.write("loaners", number="1")
    pair.subscribe()
    pair.wait_for("broken: The first copy of loaners failed")
    with pytest.raises(SetupError, match="first copy"):
        environment.require_match(pair.ours)
    pair.ours.execute("DELETE FROM library.loaners WHERE number = '1'")
    pair.wait_for("ok")
    environment.require_match(pair.ours)
    assert pair.metric() == 1

    pair.ours.execute("ALTER SUBSCRIPTION fbsflow DISABLE")
    assert pair.metric() == 0
    pair.ours.execute(pair.wait_for("broken: It is switched off").partition("Run: ")[2])
    pair.wait_for("ok: It runs")

    pair.ours.execute("ALTER TABLE library.loaners ADD CONSTRAINT ours CHECK (number <> 'refused')")
    pair.write("loaners", number="refused")
    eventually(lambda: value(pair.ours, "SELECT max(apply_error_count) FROM pg_stat_subscription_stats"), 60)
    assert [pair.state().partition(",")[0] for _ in range(5)] == ["broken: It has stopped"] * 5
    pair.ours.execute("ALTER TABLE library.loaners DROP CONSTRAINT ours")
    pair.arrived("loaners", number="refused")
    pair.wait_for("ok: It runs")

    pair.theirs.execute("ALTER ROLE fbsflow_reader NOLOGIN")
    pair.theirs.execute("SELECT pg_terminate_backend(pid) FROM pg_stat_replication")
    pair.wait_for("broken: It has stopped")
    pair.theirs.execute("ALTER ROLE fbsflow_reader LOGIN")
    pair.wait_for("ok: It runs")

    backup.back_up(pair.ours, tmp_path / "backup", by="test")
    backup.restore(pair.ours, tmp_path / "backup", replace=True, by="test")
    pair.ours.execute(re.search(r"Run: (.*?)\. Then", pair.wait_for("broken: It fills no table"))[1])
    pair.write("loaners", number="after the restore")
    pair.arrived("loaners", number="after the restore")
