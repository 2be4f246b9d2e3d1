import pytest

from tests.support.cpr import World, add_loaner


@pytest.fixture
def world(db, sandbox, soap, sftp):
    """Loaner 1, Mette, is subscribed and has been looked up."""
    add_loaner(db)
    made = World(db, sandbox, soap, sftp)
    made.enrol()
    made.night()
    return made
