import os
import socket
import stat
from concurrent.futures import ThreadPoolExecutor

import psutil
import psycopg
import pytest

from fbsflow.library import embedded, postgres_programs
from fbsflow.library.database import connect, value
from fbsflow.library.embedded import EmbeddedPostgres
from tests.support import eventually

pytestmark = pytest.mark.slow


def postmaster(server):
    return psutil.Process(int((server.data / "postmaster.pid").read_text().split()[0]))


def test_the_last_user_stops_the_server_and_the_data_stays(tmp_path):
    server = EmbeddedPostgres(tmp_path / "a folder's name")
    with server.running():
        with EmbeddedPostgres(server.folder).running(), connect(server.ensure_database("kept")) as db:
            db.execute("CREATE TABLE t AS SELECT 'æ' AS letter")
        url = server.url("kept")
        assert {each.laddr.ip for each in postmaster(server).net_connections()} == {"127.0.0.1"}
        with pytest.raises(psycopg.OperationalError, match="password authentication failed"):
            psycopg.connect(url, password="guess")
    assert not (server.data / "postmaster.pid").exists()
    with server.running(), connect(url) as db:
        assert value(db, "SELECT letter FROM t") == "æ"


def test_a_server_that_was_killed_starts_again(tmp_path):
    server = EmbeddedPostgres(tmp_path / "postgres")
    with server.running():
        url = server.ensure_database("kept")
        family = [postmaster(server), *postmaster(server).children()]
        family[0].kill()
        eventually(lambda: not any(each.is_running() and each.status() != "zombie" for each in family))
        with server.running(), connect(url) as db:
            assert value(db, "SELECT 1") == 1


def test_a_port_that_is_taken_just_before_the_server_binds_it_is_swapped(tmp_path, monkeypatch):
    gate, server = tmp_path / "gate", EmbeddedPostgres(tmp_path / "postgres")
    slow = tmp_path / "bin" / "pg_ctl"
    slow.parent.mkdir()
    slow.write_text(
        f'#!/bin/sh\n[ "$1" = --version ] || until [ -e {gate} ]; do sleep 0.05; done\n'
        f'exec {postgres_programs.find("pg_ctl")} "$@"\n'
    )
    slow.chmod(0o755)
    monkeypatch.setenv("PATH", f"{slow.parent}:{os.environ['PATH']}")

    def use():
        with server.running(), connect(server.url("postgres")) as db:
            return db.info.port

    with ThreadPoolExecutor() as pool:
        used, file = pool.submit(use), server.folder / "port"
        try:
            first = int(eventually(lambda: file.exists() and file.read_text(), 120))
            thief = socket.create_server(("127.0.0.1", first))
        finally:
            gate.touch()
        with thief:
            assert used.result(120) != first


@pytest.mark.skipif(os.geteuid() != 0, reason="only root needs another identity")
def test_root_without_user_namespaces_opens_no_folder_to_others(tmp_path, monkeypatch):
    if not embedded._works(embedded._AS_NOBODY):
        pytest.skip("setpriv does not work here")
    forbidden = tmp_path / "bin" / "unshare"
    forbidden.parent.mkdir()
    forbidden.write_text("#!/bin/sh\nexit 1\n")
    forbidden.chmod(0o755)
    monkeypatch.setenv("PATH", f"{forbidden.parent}:{os.environ['PATH']}")
    tmp_path.chmod(0o700)
    with EmbeddedPostgres(tmp_path / "postgres").running() as server:
        assert postmaster(server).uids().real == 65534
        with connect(server.ensure_database("kept")) as db:
            assert value(db, "SELECT 1") == 1
    assert stat.S_IMODE(tmp_path.stat().st_mode) == 0o700
