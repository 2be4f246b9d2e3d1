from contextlib import ExitStack

import pytest

from fbsflow import safexml
from fbsflow.gateway.route import Reply, Route
from fbsflow.gateway.server import Gateway
from fbsflow.library import inbox
from fbsflow.sandbox.keys import Keys
from tests.support.gateway import settings_for


def keep(db, body):
    inbox.store(db, "test.note", safexml.parse(body).get("id", ""), body)
    return Reply(b"<ok/>")


@pytest.fixture(scope="session")
def keys(tmp_path_factory):
    return Keys(tmp_path_factory.mktemp("gateway") / "keys")


@pytest.fixture
def serve(keys, database_url):
    """Starts a gateway with one route, and gives that route's URL."""
    with ExitStack() as stack:

        def start(answer=keep, database=database_url, **changes):
            gateway = Gateway(settings_for(keys, **changes), database, [Route("/notes", answer)])
            return stack.enter_context(gateway.serving()).url + "/notes"

        yield start


@pytest.fixture
def stored(db):
    return lambda: [row.sender_id for row in db.execute("SELECT sender_id FROM fbsflow.inbox ORDER BY 1")]
