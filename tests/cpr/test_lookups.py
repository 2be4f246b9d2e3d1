import pytest

from fbsflow.cpr import actions, lookups
from fbsflow.errors import InputError, PassingError, SetupError
from fbsflow.library import environment
from fbsflow.sandbox.parts.cpr import LOOKUP, SUBSCRIPTION
from tests.support.cpr import METTE, add_loaner, loaner, open_tasks, tables_holding
from tests.support.rows import AGENCY, select

pytestmark = pytest.mark.slow


def test_the_user_sees_what_changed_and_is_named_in_the_audit_trail(world, db):
    assert world.by_lookup().outcome == "The loaner was up to date."
    world.register.change(METTE, name="Mette Holm", status=80)
    outcome = "Updated from CPR: name, address, municipality, status. The person has emigrated."
    assert world.by_lookup().outcome == outcome
    last = select(db, "fbsflow.audit", actor="anna")[-1]
    assert (last.action, last.subject, last.outcome) == ("cpr.lookup", "1", outcome)


def test_the_user_sees_why_a_lookup_failed(world):
    world.register.refuse(METTE)
    failed = world.by_lookup()
    assert (failed.state, failed.outcome) == (
        "failed",
        "The lookup failed. InvalidPNR: PNR ******-**** is not valid",
    )


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"number": "3"}, "no loaner with that number"),
        ({"cpr": None}, "no CPR number"),
        ({"deleted_on": "2025-01-01"}, "deleted"),
    ],
)
def test_a_lookup_that_cannot_be_made_is_refused_when_it_is_asked_for(db, columns, cause):
    add_loaner(db, **{"number": "2", **columns})
    with pytest.raises(InputError, match=cause):
        actions.request_lookup(db, AGENCY, "2", by="anna")


def test_a_queued_lookup_waits_out_a_passing_fault(world, db):
    world.register.change(METTE, street="Nyvej 5")
    asked = actions.request_lookup(db, AGENCY, "1", by="anna")
    world.sandbox.troubles.plan(LOOKUP, "unavailable")
    with pytest.raises(PassingError, match="HTTP 503"):
        lookups.answer_waiting(db, world.soap, last_try=False)
    assert actions.request_lookup(db, AGENCY, "1", by="anna") == asked
    assert lookups.answer_waiting(db, world.soap).counts == {"looked_up": 1}
    assert (lookups.get(db, asked).state, loaner(db).street) == ("done", "Nyvej 5")


@pytest.mark.parametrize("number", ["0202901236", "020290-1236", "202901236", "C0202901236"])
def test_a_loaner_number_that_is_a_cpr_number_reaches_no_task_or_audit_row(world, db, number):
    add_loaner(db, number, "0202901236")
    world.enrol()
    world.register.change("0202901236", status=30)
    world.night()
    ((_, reference),) = open_tasks(db)
    assert "annulled" in world.by_lookup(reference).outcome
    assert actions.reveal_loaner(db, AGENCY, reference, by="anna") == number
    assert not tables_holding(db, number) & {"fbsflow.audit", "fbsflow.staff_tasks"}


def test_checking_the_connection_tells_whether_the_agreement_holds(world, db):
    assert "holds 1 subscription" in actions.check_connection(db, world.soap, AGENCY, by="anna")
    world.sandbox.agreements.end(AGENCY, SUBSCRIPTION)
    with pytest.raises(SetupError, match="agreement"):
        actions.check_connection(db, world.soap, AGENCY, by="anna")


def test_a_copy_of_production_calls_no_one(world, db):
    environment.assign(db, "production", by="test")
    for job in (world.by_lookup, world.night, world.fetch):
        with pytest.raises(SetupError, match="Nothing is sent"):
            job()
