import logging
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psycopg
import pytest

from fbsflow.cpr import actions, calls, reconcile
from fbsflow.cpr.integration import INTEGRATION
from fbsflow.cpr.settings import CprSettings
from fbsflow.errors import InputError, PassingError, SetupError
from fbsflow.library import agencies, settings, staff_tasks, stops
from fbsflow.library.database import connect_again
from fbsflow.sandbox.parts.cpr import LOOKUP, SUBSCRIPTION
from tests.support import eventually
from tests.support.cpr import METTE, add_loaner, loaner, open_tasks
from tests.support.rows import AGENCY, select

pytestmark = pytest.mark.slow

BO = "0202901236"
OTHER = "DK-773000"


def crowd(world, size):
    numbers = {f"030380{number:04}" for number in range(size)}
    for cpr in numbers:
        add_loaner(world.db, f"L{cpr[6:]}", cpr)
    world.enrol()
    return numbers


def assert_lists_equal(world, numbers):
    ours = select(world.db, "fbsflow.cpr_subscriptions", agency=AGENCY)
    assert world.register.subscribed(AGENCY) == {row.cpr for row in ours} == numbers
    assert all(row.subscribed and not row.lookup_owed for row in ours)


def calls_made(world):
    return len(world.sandbox.calls(LOOKUP)) + len(world.sandbox.calls(SUBSCRIPTION))


def test_a_night_with_nothing_to_do_makes_one_call(world):
    before = calls_made(world)
    assert world.night().summary == "1 CPR subscription, none changed."
    assert calls_made(world) == before + 1
    assert_lists_equal(world, {METTE})


def test_only_people_with_a_real_number_who_are_not_deleted_are_subscribed(world, db):
    add_loaner(db, "2", BO)
    add_loaner(db, "deleted", "0303901238", deleted_on="2025-01-01")
    add_loaner(db, "company", "0404901230", kind="company")
    add_loaner(db, "replacement", None, replacement_cpr="0505901232")
    add_loaner(db, "in both columns", "0606901234", replacement_cpr="0606901234")
    add_loaner(db, "no date", "6101901234")
    world.enrol()
    world.register.change(BO, street="Nyvej 5")
    assert world.night().summary == "2 CPR subscriptions: 1 added, 0 ended. 1 looked up: 1 loaner updated."
    assert_lists_equal(world, {METTE, BO})


def test_a_shared_number_is_subscribed_until_its_last_loaner_in_the_agency_goes(world, db):
    add_loaner(db, "2", street="Gammelvej 1")
    add_loaner(db, agency=OTHER)
    world.enrol(OTHER)
    world.night(OTHER)
    db.execute(
        "UPDATE library.loaners SET deleted_on = current_date WHERE (agency, number) = (%s, '1')", [AGENCY]
    )
    world.night()
    assert_lists_equal(world, {METTE})
    assert loaner(db, "2").street == "Søgade 16"
    db.execute("DELETE FROM library.loaners WHERE number = '2'")
    world.night()
    assert_lists_equal(world, set())
    assert world.register.subscribed(OTHER) == {METTE}


def test_a_corrected_number_moves_the_subscription(world, db):
    db.execute("UPDATE library.loaners SET cpr = %s", [BO])
    world.enrol()
    world.night()
    assert_lists_equal(world, {BO})


def test_a_new_number_that_the_nightly_lookup_finds_moves_the_same_night(world):
    world.register.change(METTE, status=60, current_cpr=BO)
    world.night(look_up_all=True)
    assert_lists_equal(world, {BO})


def test_disabling_ends_all_without_asking_and_hands_the_loaners_back(world, db):
    numbers = crowd(world, 15)
    world.night()
    db.execute("UPDATE library.agencies SET cpr_enabled = false")
    assert reconcile.agencies_due(db) == [AGENCY]
    world.night()
    assert_lists_equal(world, set())
    assert reconcile.agencies_due(db) == []
    db.execute("UPDATE library.loaners SET street = 'Egen Vej 1'")
    assert loaner(db).street == "Egen Vej 1"
    db.execute("UPDATE library.agencies SET cpr_enabled = true")
    world.night()
    assert_lists_equal(world, {METTE, *numbers})


def test_drift_on_either_side_is_repaired_and_what_was_missed_is_looked_up(world, db):
    world.register.unsubscribe(AGENCY, METTE)
    world.register.change(METTE, street="Nyvej 5")
    world.register.subscribe(AGENCY, BO)
    world.night()
    assert_lists_equal(world, {METTE})
    assert loaner(db).street == "Nyvej 5"
    db.execute("DELETE FROM fbsflow.cpr_subscriptions")
    assert world.night().counts["added"] == 0
    assert_lists_equal(world, {METTE})


def test_a_run_that_would_end_too_many_stops_until_that_many_are_approved(world, db):
    numbers = crowd(world, 15)
    world.night()
    db.execute("DELETE FROM library.loaners WHERE number LIKE 'L%'")
    with pytest.raises(InputError, match="would end 15 of 16"):
        world.night()
    assert open_tasks(db) == [("cpr.many_removals", AGENCY)]
    actions.approve_removals(db, AGENCY, by="anna")
    db.execute("DELETE FROM library.loaners")
    with pytest.raises(InputError, match="would end 16 of 16"):
        world.night()
    assert_lists_equal(world, {METTE, *numbers})
    actions.approve_removals(db, AGENCY, by="anna")
    world.night()
    assert_lists_equal(world, set())
    with pytest.raises(InputError, match="No run"):
        actions.approve_removals(db, AGENCY, by="anna")


def test_a_run_that_is_killed_halfway_has_saved_and_logged_its_progress(world, db, monkeypatch, caplog):
    monkeypatch.setattr(calls, "SAVE_EVERY_ANSWERS", 10)
    caplog.set_level(logging.INFO, "fbsflow")
    numbers = crowd(world, 80)
    world.sandbox.troubles.latency = 0.1
    with connect_again(db) as doomed, ThreadPoolExecutor() as pool:
        run = pool.submit(reconcile.run, doomed, world.soap, AGENCY)
        eventually(lambda: "calls made" in caplog.text, every=0.005)
        db.execute("SELECT pg_terminate_backend(%s)", [doomed.info.backend_pid])
        assert isinstance(run.exception(), psycopg.OperationalError)
    assert len(select(db, "fbsflow.cpr_subscriptions", subscribed=True)) > 10
    world.sandbox.troubles.latency = 0
    world.night()
    assert_lists_equal(world, {METTE, *numbers})
    assert sum(call["element"] == "AddPNRSubscription" for call in world.sandbox.calls(SUBSCRIPTION)) == 81
    assert "030380" not in caplog.text


def test_a_lookup_that_failed_after_subscribing_is_still_owed(world, db):
    numbers = crowd(world, 3)
    world.sandbox.troubles.plan(LOOKUP, "unavailable")
    with pytest.raises(PassingError, match="1 call must be made again"):
        world.night()
    assert [each.count for each in INTEGRATION.backlog(db)] == [1]
    assert world.night().counts["looked_up"] == 1
    assert_lists_equal(world, {METTE, *numbers})


def test_a_refused_number_holds_back_no_other_and_then_waits_for_staff(world, db):
    numbers = crowd(world, 3)
    world.register.refuse("0303800001")
    for _ in range(calls.TRIES + 2):
        assert "1 number refused" in world.night().summary
    assert world.register.subscribed(AGENCY) == {METTE, "0303800000", "0303800002"}
    assert sum(row.outcome.startswith("refused") for row in select(db, "fbsflow.audit")) == calls.TRIES
    (task,) = staff_tasks.still_open(db)
    assert "refused to subscribe loaner L0001: InvalidPNR: PNR ******-****" in task.text
    world.register.refuse()
    staff_tasks.close(db, task.id, by="anna")
    world.night()
    assert_lists_equal(world, {METTE, *numbers})


def test_several_bad_numbers_in_a_row_are_refused_and_hold_back_no_other(world, db):
    world.register.refuse(*crowd(world, 6))
    assert world.night().counts["refused"] == 6
    add_loaner(db, "2", BO)
    world.enrol()
    counts = world.night().counts
    assert (counts["refused"], counts["added"], counts["looked_up"]) == (6, 1, 1)
    assert len(open_tasks(db)) == 6


def test_many_bad_numbers_are_refused_once_a_good_one_shows_that_the_service_works(world, db):
    world.register.refuse(*crowd(world, 30))
    with pytest.raises(PassingError, match="in a row got the same refusal"):
        world.night()
    assert open_tasks(db) == []
    add_loaner(db, "2", BO)
    world.enrol()
    with suppress(PassingError):
        world.night()
    assert loaner(db, "2").cpr_status == "01"
    add_loaner(db, "3", "0404901230")
    world.enrol()
    assert world.night().counts["refused"] == len(open_tasks(db)) == 30


@pytest.mark.parametrize("service", [SUBSCRIPTION, LOOKUP])
@pytest.mark.parametrize("size", [2, 12])
def test_an_outage_dressed_as_refusals_parks_no_number(world, db, service, size):
    numbers = crowd(world, size)
    reconcile.compare(db, world.soap, AGENCY)
    world.sandbox.troubles.plan(service, "outage", times=1000)
    for _ in range(calls.TRIES + 1):
        for step in (reconcile.subscribe, reconcile.look_up):
            with suppress(PassingError):
                step(db, world.soap, AGENCY)
    assert (len(select(db, "loaners", cpr_status="01")), open_tasks(db)) == (1, [])
    world.sandbox.troubles.clear()
    assert world.night().counts["looked_up"] == size
    assert_lists_equal(world, {METTE, *numbers})


def test_each_step_runs_alone_and_does_nothing_the_second_time(world, db):
    add_loaner(db, "2", BO)
    world.enrol()
    world.register.subscribe(AGENCY, "0303901238")
    assert reconcile.compare(db, world.soap, AGENCY).summary == "2 CPR subscriptions: 1 to add, 1 to end."
    steps = {"added": reconcile.subscribe, "removed": reconcile.unsubscribe, "looked_up": reconcile.look_up}
    for count, step in steps.items():
        assert [step(db, world.soap, AGENCY).counts[count] for _ in range(2)] == [1, 0]
    assert_lists_equal(world, {METTE, BO})


def test_a_stopped_agency_calls_no_one_but_still_gets_a_protection_by_file(world, db):
    add_loaner(db, "2", BO)
    stops.stop(db, AGENCY, "cpr", by="anna")
    before = calls_made(world)
    assert world.night() == stops.STOPPED
    assert (reconcile.agencies_to_catch_up(db), calls_made(world)) == ([], before)
    world.register.change(METTE, protected_from="2020-01-01")
    world.by_file()
    assert loaner(db).protected


def test_an_expired_agreement_fails_its_agency_alone_and_blames_no_loaner(world, db):
    add_loaner(db, agency=OTHER)
    world.enrol(OTHER)
    world.sandbox.agreements.end(AGENCY, SUBSCRIPTION)
    with pytest.raises(SetupError, match="agreement"):
        world.night()
    assert (world.night(OTHER).counts["added"], open_tasks(db)) == (1, [])


def test_two_agencies_on_one_agreement_are_stopped_before_they_end_each_others(world, db):
    assert INTEGRATION.problems(db, agencies.get(db, AGENCY)) == []
    add_loaner(db, cpr=BO, agency=OTHER)
    assert len(INTEGRATION.problems(db, agencies.get(db, OTHER))) == 3
    settings.save(db, OTHER, CprSettings, settings.stored(db, AGENCY, "cpr"), by="test")
    with pytest.raises(SetupError, match="Give each its own"):
        world.night(OTHER)
