"""Without the official contracts, their tests skip aloud, or fail where they are required."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.slow

TESTS = """
import pytest

@pytest.fixture
def schema(shared):
    return (shared / "reference/a.xsd").read_text()

def test_direct(shared): assert (shared / "reference/a.xsd").exists()
def test_through_a_fixture(schema): assert schema == "official"
def test_on_its_own(): pass
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "test_some.py").write_text(TESTS)

    def run(*arguments, required=""):
        own = {"CONTRACTS_FOLDER": "official", "CONTRACTS_REQUIRED": required, "PYTHONPATH": str(ROOT)}
        return subprocess.run(
            [sys.executable, "-m", "pytest", "-q", "-p", "tests.support.contracts", *arguments],
            env={**os.environ, **own, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
            cwd=tmp_path,
            capture_output=True,
            text=True,
        ).stdout

    return run


def test_a_missing_folder_is_named_once(run):
    said = run()
    assert "1 passed, 2 skipped" in said and said.count("CONTRACTS_FOLDER") == 1


def test_a_missing_folder_fails_where_it_is_required(run):
    assert "1 passed, 2 errors" in run(required="1")


def test_the_group_reads_the_named_folder(run, tmp_path):
    (tmp_path / "official").mkdir()
    (tmp_path / "official/a.xsd").write_text("official")
    said = run("-m", "contracts")
    assert "2 passed, 1 deselected" in said and "CONTRACTS_FOLDER" not in said
