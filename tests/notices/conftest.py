import pytest

from fbsflow.sandbox.parts.mailbox import Mailbox
from fbsflow.sandbox.platform import Sandbox
from tests.support.notices import Library, Post


@pytest.fixture
def library(db):
    return Library(db)


@pytest.fixture(scope="session")
def mail_sandbox(tmp_path_factory):
    sandbox = Sandbox(tmp_path_factory.mktemp("sandbox"))
    with sandbox.part(Mailbox).serving():
        yield sandbox


@pytest.fixture
def post(db, mail_sandbox):
    mail_sandbox.troubles.clear()
    mail_sandbox.state.run("DELETE FROM mails")
    return Post(db, mail_sandbox)
