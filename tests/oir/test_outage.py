"""An outage that looks like refusals suspends no account, and a bad record is still refused."""

from uuid import uuid4

import pytest

from fbsflow.errors import PassingError
from fbsflow.library import settings
from fbsflow.oir.settings import OirSettings
from fbsflow.sandbox.parts.oir.system import SERVICE, VERDICTS

pytestmark = pytest.mark.slow


def all_went_once(library, count):
    return (len(library.claims()), library.debtor.ledger.sent_twice(library.isil)) == (count, [])


@pytest.mark.parametrize(
    ("target", "failure"),
    [(SERVICE, "outage"), (SERVICE, "fault"), (VERDICTS, "header_error"), (VERDICTS, "reject")],
)
def test_outage_suspends_no_account_and_everything_goes_afterwards(library, target, failure):
    library.bill_many(60)
    library.sandbox.troubles.plan(target, failure, times=10_000)
    for _ in range(2):
        with pytest.raises(PassingError, match="in a row got the same refusal"):
            library.sync()
    assert library.accounts(suspended=True) == library.tasks() == library.claims() == []
    library.sandbox.troubles.clear()
    library.sync()
    assert all_went_once(library, 60)
    assert library.accounts(suspended=True) == library.tasks() == []


def test_single_claim_in_an_outage_waits_and_the_run_says_so(library):
    library.bill()
    library.fail("outage", times=4)
    for _ in range(4):
        assert "perhaps because of an outage" in library.sync().summary
    assert library.sync().counts["claims"] == 1
    assert not library.tasks()


@pytest.mark.parametrize("bad", [1, 5, 12])
@pytest.mark.parametrize("refusal", ["rejection", "fault"])
def test_bad_records_in_a_row_are_suspended_and_hold_back_no_other(library, refusal, bad):
    for number in range(bad):
        if refusal == "rejection":
            library.add("loaners", number=f"bad{number}", cpr=f"01017012{number:02}")
            library.debtor.disown(f"01017012{number:02}")
        else:
            library.add("loaners", number=f"bad{number}", kind="company", cvr="12345674", ean="no EAN")
        library.bill(f"bad{number}", loaner=f"bad{number}")
    library.bill_many(30)
    counts = library.sync().counts
    assert (counts["suspended"], counts["claims"]) == (bad, 30)
    assert [task.kind for task in library.tasks()] == ["oir.suspended"] * bad


def test_calls_stored_with_a_wrong_class_go_out_once_the_setting_is_corrected(library):
    right = settings.load(library.db, library.isil, OirSettings).class_fee
    settings.save(library.db, library.isil, OirSettings, {"class_fee": str(uuid4())}, by="test")
    library.bill_many(60)
    with pytest.raises(PassingError, match="wrong set-up"):
        library.sync()
    settings.save(library.db, library.isil, OirSettings, {"class_fee": right}, by="test")
    library.sync()
    assert all_went_once(library, 60)
    assert library.accounts(suspended=True) == library.tasks() == []
