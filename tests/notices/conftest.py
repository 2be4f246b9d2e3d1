import pytest

from fbsflow.sandbox.platform import Sandbox
from fbsflow.serviceplatform.rest import RestSession
from fbsflow.stack.enrolment import endpoint_of
from tests.support.notices import AllChannels, Library, Post


@pytest.fixture
def library(db):
    return Library(db)


@pytest.fixture(scope="session")
def session_sandbox(tmp_path_factory):
    """It pushes nothing by itself, so that a test decides when each status comes."""
    with Sandbox(tmp_path_factory.mktemp("sandbox")).serving(ticking=False) as sandbox:
        yield sandbox


@pytest.fixture
def post_sandbox(session_sandbox):
    session_sandbox.troubles.clear()
    session_sandbox.troubles.latency = 0
    for table in ("mails", "calls", "post_items", "post_registers", "oir_pushes", "token_agreements"):
        session_sandbox.state.run(f"DELETE FROM {table}")
    return session_sandbox


@pytest.fixture
def post(db, post_sandbox):
    return Post(db, post_sandbox)


@pytest.fixture
def channels(db, post_sandbox):
    with RestSession(endpoint_of(post_sandbox)) as platform:
        yield AllChannels(db, post_sandbox, platform)
