import logging
import signal
from contextlib import suppress

import psycopg
import pytest

from fbsflow.gateway.route import Reply
from fbsflow.library import inbox
from fbsflow.library.database import connect
from fbsflow.library.embedded import EmbeddedPostgres
from fbsflow.library.migrations import migrate
from tests.support.gateway import call, gateway_process

NOTE = b'<note id="1"/>'


def test_nothing_but_a_post_to_a_route_is_stored(serve, keys, stored):
    url = serve()
    statuses = [call(url, keys, NOTE, method=method)[0] for method in ("GET", "HEAD", "PUT", "DELETE")]
    assert statuses == [200, 200, 405, 405]
    assert call(url + "/more", keys, NOTE)[0] == 404
    assert call(url, keys, NOTE, headers={"Content-Encoding": "gzip"})[0] == 415
    assert stored() == []


def test_a_body_past_the_limit_is_refused_however_it_is_sent(serve, keys, stored):
    url = serve(max_bytes=1000)
    refused = (413, b"The body is past the limit of 1,000 bytes.\n")
    assert call(url, keys, NOTE.ljust(1001)) == refused
    assert call(url, keys, iter([NOTE, b" " * 500, b" " * 500])) == refused
    assert call(url, keys, b"", headers={"Content-Length": str(10**12)}) == refused
    assert stored() == []
    assert call(url, keys, NOTE.ljust(1000))[0] == 200


def test_xml_with_entities_is_refused_with_a_fault(serve, keys, stored):
    status, body = call(serve(), keys, b'<!DOCTYPE note [<!ENTITY a "1">]><note id="&a;"/>')
    assert (status, stored()) == (400, [])
    assert b"soap:Client" in body and b"DOCTYPE" in body


def crashes(db, body):
    inbox.store(db, "test.note", "1", body)
    raise ValueError(body.decode())


def swallows_a_database_error(db, body):
    inbox.store(db, "test.note", "1", body)
    with suppress(psycopg.Error):
        db.execute("SELECT 1 / 0")
    return Reply(b"<ok/>")


def fails_at_the_commit(db, body):
    inbox.store(db, "test.note", "1", body)
    db.execute("SET CONSTRAINTS ALL DEFERRED")
    db.execute("INSERT INTO library.branches (agency, isil, name) VALUES (%s, '', '')", [body.decode()])
    return Reply(b"<ok/>")


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (crashes, "ValueError"),
        (swallows_a_database_error, "before it could be committed"),
        (fails_at_the_commit, "ForeignKeyViolation"),
    ],
)
def test_what_is_not_stored_is_not_acknowledged_or_logged(serve, keys, stored, answer, cause, caplog):
    caplog.set_level(logging.INFO, "fbsflow")
    url = serve(answer)
    status, body = call(url, keys, b"Mette Jensen 0101901234")
    call(url + "/Mette", keys)
    assert (status, stored()) == (503, [])
    assert cause in caplog.text
    assert not any(secret in caplog.text + body.decode() for secret in ("Mette", "0101901234"))


@pytest.mark.slow
def test_the_gateway_outlives_a_restart_of_postgresql(serve, keys, tmp_path):
    with EmbeddedPostgres(tmp_path / "postgres", "-c fsync=off").running() as postgres:
        database = postgres.ensure_database("library")
        with connect(database) as db:
            migrate(db)
        url = serve(database=database)
        health = url.replace("/notes", "/health")
        assert call(url, keys, b'<note id="before"/>')[0] == 200
        postgres.stop()
        postgres.start()
        assert call(url, keys, b'<note id="after"/>')[0] == 200
        postgres.stop()
        assert (call(url, keys, b'<note id="down"/>')[0], call(health, keys)[0]) == (503, 503)
        postgres.start()
        assert (call(url, keys, b'<note id="back"/>')[0], call(health, keys)[0]) == (200, 200)
        with connect(database) as db:
            kept = {row.sender_id for row in db.execute("SELECT sender_id FROM fbsflow.inbox")}
    assert kept == {"before", "after", "back"}


@pytest.mark.slow
def test_the_command_serves_until_it_is_told_to_stop(keys, database_url, tmp_path):
    with gateway_process(keys, database_url, tmp_path / "log") as (process, url):
        assert call(url + "/health", keys)[0] == 200
        assert call(url + "/health", keys, identity="stranger")[0] == 403
    assert process.returncode == 128 + signal.SIGTERM
    log = (tmp_path / "log").read_text()
    assert "not pinned" in log and "Traceback" not in log
