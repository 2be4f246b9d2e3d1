"""Behind PgBouncer, fbsflow works in session mode and refuses the other modes."""

import os
import threading
from contextlib import ExitStack, contextmanager

import psycopg
import pytest
from psycopg.conninfo import make_conninfo

from fbsflow.errors import SetupError
from fbsflow.library.database import connect, value
from fbsflow.library.locks import exclusive
from fbsflow.operations import backup
from tests.servers import program, serving
from tests.support import eventually
from tests.support.rows import add, select


@pytest.fixture
def pooled(db, open_folder):
    @contextmanager
    def start(mode, size=20, more=""):
        def configure(port):
            (open_folder / "users").write_text(f'"fbsflow" "{db.info.password}"\n')
            (open_folder / "pgbouncer.ini").write_text(
                f"[databases]\n* = host=127.0.0.1 port={db.info.port}\n"
                f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
                f"auth_type = scram-sha-256\nauth_file = {open_folder / 'users'}\n"
                f"pool_mode = {mode}\ndefault_pool_size = {size}\n{more}\n"
            )
            as_user = ["--user", "nobody"] if os.geteuid() == 0 else []
            return [program("pgbouncer"), *as_user, open_folder / "pgbouncer.ini"]

        with serving(open_folder, configure) as server:
            yield make_conninfo(db.info.dsn, port=server.port, password=db.info.password)

    return start


def fill_pool(url, size):
    """Make PgBouncer open this many sessions, and leave them idle."""
    with ExitStack() as clients:
        for _ in range(size):
            clients.enter_context(psycopg.connect(url)).execute("SELECT 1")


@pytest.mark.parametrize(
    ("mode", "size", "idle", "more"),
    [
        ("transaction", 20, 0, ""),
        ("transaction", 1, 1, ""),
        ("transaction", 20, 5, ""),
        ("transaction", 2, 2, "server_round_robin = 1"),
        ("transaction", 3, 3, "server_round_robin = 1"),
        ("statement", 20, 0, ""),
    ],
)
def test_a_pool_that_lends_out_sessions_is_refused_with_the_fix(pooled, mode, size, idle, more):
    with pooled(mode, size, more) as url:
        fill_pool(url, idle)
        with pytest.raises(SetupError, match=r"PgBouncer.*pool_mode = session"):
            connect(url)


def test_it_is_refused_also_while_other_clients_keep_the_pool_busy(pooled):
    done = threading.Event()

    def work():
        with psycopg.connect(url, autocommit=True, prepare_threshold=None) as client:
            while not done.is_set():
                client.execute("SELECT pg_sleep(0.002)")

    with pooled("transaction", 4) as url:
        others = [threading.Thread(target=work) for _ in range(6)]
        for thread in others:
            thread.start()
        try:
            for _ in range(50):
                with pytest.raises(SetupError, match="PgBouncer"):
                    connect(url)
        finally:
            done.set()
            for thread in others:
                thread.join()


def test_the_commands_and_the_doctor_say_why(pooled, fbsflow):
    with pooled("transaction") as url:
        env = {"FBSFLOW_DATABASE_URL": url}
        refused, examined = (fbsflow(*each, env=env, check=False) for each in (["tasks", "list"], ["doctor"]))
    assert refused.returncode == 1
    assert "pool_mode = session" in refused.stderr
    assert "✗ Database: The database is behind a connection pooler" in examined.stdout


def test_in_session_mode_locks_prepared_statements_and_backups_work(pooled, tmp_path):
    def gets_lock():
        with exclusive(second, "work") as held:
            return held

    with pooled("session") as url, connect(url) as first, connect(url) as second:
        for each in (first, second):
            assert [value(each, "SELECT %(n)s::int", {"n": n}) for n in range(10)] == list(range(10))
        with exclusive(first, "work") as held:
            assert held and not gets_lock()
            first.close()
            eventually(gets_lock)
        add(second, "loaners")
        backup.back_up(second, tmp_path / "backup", by="test")
        backup.restore(second, tmp_path / "backup", replace=True, by="test")
        assert len(select(second, "loaners")) == 1


def test_in_session_mode_the_last_free_session_is_enough(pooled):
    with pooled("session", 1) as url, connect(url) as db:
        assert value(db, "SHOW TimeZone") == "Europe/Copenhagen"
