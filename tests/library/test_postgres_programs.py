import os
import shlex

import pytest

from fbsflow.library import postgres_programs
from fbsflow.library.database import connect, value
from fbsflow.library.embedded import EmbeddedPostgres
from fbsflow.library.postgres_programs import bundled, find


def install(folder, name, script):
    folder.mkdir(exist_ok=True)
    (folder / name).write_text(script)
    (folder / name).chmod(0o755)
    return folder


def saying(version):
    return f"#!/bin/sh\necho 'pg_dump (PostgreSQL) {version}'\n"


def test_the_first_program_of_the_right_version_on_the_path_is_used(tmp_path, monkeypatch):
    scripts = {
        "broken": "no program",
        "old": saying("15.16"),
        "right": saying("16.4"),
        "last": saying("16.9"),
    }
    folders = [install(tmp_path / name, "pg_dump", script) for name, script in scripts.items()]
    monkeypatch.setenv("PATH", os.pathsep.join(map(str, folders)))
    assert find("pg_dump") == tmp_path / "right" / "pg_dump"
    assert find("pg_dump", 15) == tmp_path / "old" / "pg_dump"


@pytest.mark.parametrize(("server", "program"), [(13, 16), (16, 16), (17, 18), (18, 18)])
def test_the_bundled_programs_are_at_least_as_new_as_the_server(server, program):
    assert postgres_programs._version_of(bundled("pg_dump", server)) == program


@pytest.mark.slow
def test_a_database_outlives_the_removal_of_the_programs_that_made_it(tmp_path, monkeypatch):
    log = tmp_path / "calls"
    for name in ("initdb", "pg_ctl"):
        script = (
            f'#!/bin/sh\necho "$1" >> {shlex.quote(str(log))}\nexec {shlex.quote(str(find(name)))} "$@"\n'
        )
        install(tmp_path / "bin", name, script)
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    server = EmbeddedPostgres(tmp_path / "postgres")
    with server.running(), connect(server.ensure_database("kept")) as db:
        db.execute("CREATE TABLE t AS SELECT 'æ' AS letter")
    assert log.read_text().split().count("-D") == 3

    monkeypatch.setenv("PATH", os.defpath)
    with server.running(), connect(server.url("kept")) as db:
        assert value(db, "SELECT letter FROM t") == "æ"
    assert log.read_text().split().count("-D") == 3
