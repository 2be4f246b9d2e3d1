import shutil

import psycopg
import pytest

from fbsflow import resources
from fbsflow.errors import SetupError
from fbsflow.library import environment
from fbsflow.library.database import value
from fbsflow.library.migrations import migrate


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(resources.SQL / "migrations", tmp_path / "migrations")


def test_a_migration_runs_once(db, folder):
    (folder / "9000_more.sql").write_text("CREATE TABLE library.more (share text DEFAULT '100%')")
    assert migrate(db, folder) == ["9000_more"]
    assert migrate(db, folder) == []


def test_a_failing_migration_leaves_nothing_behind(db, folder):
    (folder / "9000_good.sql").write_text("CREATE TABLE library.more ()")
    (folder / "9001_bad.sql").write_text("SELECT 1 / 0")
    with pytest.raises(psycopg.DataError):
        migrate(db, folder)
    assert value(db, "SELECT to_regclass('library.more')") is None


def test_an_edited_migration_is_refused(db, folder):
    (folder / "0001_library.sql").write_text("-- nothing")
    with pytest.raises(SetupError, match="0001_library was edited"):
        migrate(db, folder)


def test_a_database_from_a_newer_version_is_refused(db, folder):
    (folder / "0002_platform.sql").unlink()
    with pytest.raises(SetupError, match="newer fbsflow"):
        migrate(db, folder)


def test_a_database_keeps_its_environment_until_it_is_assigned_another(db, monkeypatch):
    monkeypatch.setenv("FBSFLOW_ENVIRONMENT", "production")
    migrate(db)
    with pytest.raises(SetupError, match="belongs to sandbox"):
        environment.require_match(db)
    environment.assign(db, "production", by="ida")
    environment.require_match(db)
