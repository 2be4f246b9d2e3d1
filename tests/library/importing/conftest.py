import pytest

from tests.support.library_files import write
from tests.support.rows import add


@pytest.fixture
def files(tmp_path):
    return lambda **contents: write(tmp_path / "files", **contents)


@pytest.fixture
def library(db):
    """Has the agency `A`, with loaner 1."""
    add(db, "loaners", agency="A")
    return db
