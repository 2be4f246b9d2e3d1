import pytest

from fbsflow.dst.delivery import Order, deliver
from fbsflow.dst.period import Period
from fbsflow.library.importing import import_folder
from fbsflow.sandbox.parts.sftp import Sftp
from tests.support import CASES
from tests.support.rows import AGENCY, add
from tests.support.sftp import connect_sftp


@pytest.fixture
def case(db):
    import_folder(db, CASES / "library")
    return CASES / "dst"


@pytest.fixture
def library(db):
    """One material and one loan in 2025, with every code filled in."""
    add(db, "agencies", dst_enabled=True)
    add(db, "records", general_term="a", specific_term="xx")
    add(db, "materials", department="vo")
    codes = {"borrower_group": "1", "municipality_code": "615", "borrower_category": "01"}
    add(db, "loaners", birth_date="1984-04-25", **codes)
    add(db, "loans", loaner="1", handle_type="1", recipient_code="01")


@pytest.fixture
def far(sandbox):
    return sandbox.part(Sftp)


@pytest.fixture
def send(db, sandbox):
    def attempt(period="2025", run_id="first", on=db, **options):
        order = Order(Period.parse(period), run_id, **options)
        return deliver(on, lambda: connect_sftp(sandbox), AGENCY, order)

    return attempt
