import pytest

from fbsflow.sandbox.platform import Sandbox
from tests.support.oir import Library


@pytest.fixture
def sandbox(tmp_path):
    """It pushes only when a test tells it to."""
    with Sandbox(tmp_path / "sandbox").serving(ticking=False) as running:
        yield running


@pytest.fixture
def library(db, sandbox, soap):
    return Library(db, sandbox, soap)
