"""One real stack, with the demo library, serves all end-to-end tests. Give each test its own agency."""

import pytest
from playwright.sync_api import sync_playwright

from tests.support.browser import launch
from tests.support.stack import Stack

# These disturb the whole stack, or search what all the others have left behind.
_LAST = {"test_alerts.py": 1, "test_privacy.py": 2}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    places = [place for place, item in enumerate(items) if item.path.parent.name == "e2e"]
    in_order = sorted((items[place] for place in places), key=lambda item: _LAST.get(item.path.name, 0))
    for place, item in zip(places, in_order, strict=True):
        items[place] = item
    for item in items:
        if item.path.parent.name == "e2e":
            item.add_marker(pytest.mark.slow)
            item.add_marker(pytest.mark.timeout(900))
            item.add_marker(pytest.mark.xdist_group("e2e"))


@pytest.fixture(scope="package")
def stack(tmp_path_factory):
    running = Stack(tmp_path_factory.mktemp("stack") / "home")
    try:
        yield running.wait_for("Ctrl-C stops everything")
    finally:
        running.stop()


@pytest.fixture(scope="module")
def browser():
    """For one module only: while Playwright runs, no other test can start an event loop."""
    with sync_playwright() as playwright:
        yield launch(playwright)
