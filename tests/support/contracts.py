"""A pytest plugin for the tests that read official contracts and public samples, which we may not ship.

A test joins the group `contracts` by using the fixture `shared`. CONTRIBUTING.md says where to get the files.
"""

import os
from pathlib import Path

import pytest

from tests.support import ROOT

FOLDER = Path(os.environ.get("CONTRACTS_FOLDER") or ROOT.parent / "shared" / "reference").absolute()
MISSING = f"The official contracts are not in {FOLDER}. Set CONTRACTS_FOLDER; see CONTRIBUTING.md."


def pytest_configure(config):
    config.addinivalue_line("markers", "contracts: reads official contracts; set by the fixture `shared`")


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    for item in items:
        if "shared" in item.fixturenames:
            item.add_marker("contracts")


def pytest_terminal_summary(terminalreporter):
    skipped = [each for each in terminalreporter.stats.get("skipped", []) if MISSING in str(each.longrepr)]
    if skipped:
        terminalreporter.write_line(f"{MISSING} Tests skipped: {len(skipped)}.", yellow=True)


@pytest.fixture(scope="session")
def shared(tmp_path_factory):
    """A folder whose only entry, `reference`, is the folder of official contracts."""
    if not FOLDER.is_dir():
        if os.environ.get("CONTRACTS_REQUIRED"):
            pytest.fail(MISSING, pytrace=False)
        pytest.skip(MISSING)
    folder = tmp_path_factory.mktemp("shared")
    (folder / "reference").symlink_to(FOLDER)
    return folder
