"""One real stack, with the demo library, serves all end-to-end tests. Give each test its own agency."""

import pytest

from tests.support.stack import Stack


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent.name == "e2e":
            item.add_marker(pytest.mark.slow)
            item.add_marker(pytest.mark.timeout(900))


@pytest.fixture(scope="package")
def stack(tmp_path_factory):
    running = Stack(tmp_path_factory.mktemp("stack") / "home")
    try:
        yield running.wait_for("Ctrl-C stops everything")
    finally:
        running.stop()
