"""The rules on CPR data that hold whatever `safeguards.enforce` says."""

import shutil

import pytest

from fbsflow import resources
from fbsflow.cpr import actions, reconcile
from fbsflow.cpr.integration import INTEGRATION
from fbsflow.errors import InputError
from fbsflow.library.database import connect
from fbsflow.library.migrations import migrate
from tests.support.cpr import (
    METTE,
    World,
    add_loaner,
    apply,
    citizen,
    day,
    file_of,
    loaner,
    open_tasks,
    tables_holding,
)
from tests.support.rows import AGENCY, select

pytestmark = pytest.mark.slow

BO = "0202901236"


def work_is_due(db):
    return reconcile.agencies_to_catch_up(db) == [AGENCY]


def awaited(db):
    return [row.loaner for row in select(db, "fbsflow.cpr_awaited_loaners")]


def test_a_file_dated_after_tomorrow_is_refused_and_freezes_no_one(db):
    add_loaner(db)
    with pytest.raises(InputError, match="after tomorrow"):
        apply(db, file_of(citizen(street="Fremtidsvej 1"), produced=day(2)), force=True)
    apply(db, file_of(citizen(street="Nyvej 5")))
    assert (loaner(db).street, len(select(db, "fbsflow.cpr_files"))) == ("Nyvej 5", 1)


@pytest.mark.parametrize(
    ("removal", "number", "cpr"),
    [
        ("DELETE FROM library.loaners", "1", METTE),
        ("DELETE FROM library.loaners", "1", None),
        ("TRUNCATE library.loaners CASCADE", "9", METTE),
        ("SET session_replication_role = replica; DELETE FROM library.loaners", "1", METTE),
    ],
)
def test_a_death_is_remembered_when_the_row_is_deleted_and_inserted_again(db, removal, number, cpr):
    add_loaner(db)
    apply(db, file_of(citizen(status=90), produced=day(-1)))
    db.execute(removal)
    assert add_loaner(db, number, cpr).cpr_status == "90"
    assert add_loaner(db, "2", BO).cpr_status is None


def test_a_remembered_death_does_not_pass_to_another_person_and_can_be_annulled(db):
    add_loaner(db)
    apply(db, file_of(citizen(status=90), produced=day(-1)))
    db.execute("DELETE FROM library.loaners")
    assert add_loaner(db, "1", BO).cpr_status is None
    add_loaner(db, "2")
    apply(db, file_of(citizen()))
    db.execute("DELETE FROM library.loaners")
    assert add_loaner(db, "2").cpr_status is None


def test_a_remembered_death_is_deleted_after_a_year(db):
    add_loaner(db)
    apply(db, file_of(citizen(status=90)))
    db.execute("DELETE FROM library.loaners; UPDATE fbsflow.cpr_deaths SET removed_on = removed_on - 366")
    INTEGRATION.clean_up(db)
    assert tables_holding(db, METTE) == set()


def test_a_loaner_whose_deletion_is_in_the_future_is_still_kept_current(world, db):
    db.execute("UPDATE library.loaners SET deleted_on = current_date + 30")
    world.night()
    world.register.change(METTE, street="Nyvej 5")
    world.by_file()
    db.execute("UPDATE library.loaners SET street = 'Gammelvej 1'")
    assert (world.register.subscribed(AGENCY), loaner(db).street) == ({METTE}, "Nyvej 5")


def test_a_new_loaner_is_awaited_and_then_looked_up_without_waiting_for_the_night(world, db):
    world.register.add([citizen(BO, protected_from="2020-01-01")])
    assert not work_is_due(db)
    add_loaner(db, "2", BO)
    add_loaner(db, "3", None)
    assert (awaited(db), work_is_due(db)) == (["2"], True)
    assert reconcile.catch_up(db, world.soap, AGENCY).counts["looked_up"] == 1
    assert (awaited(db), work_is_due(db), loaner(db, "2").protected) == ([], False, True)
    assert world.register.subscribed(AGENCY) == {METTE, BO}


def test_a_new_number_that_cpr_does_not_know_is_asked_about_once_and_stays_awaited(world, db):
    add_loaner(db, "2", BO)
    assert reconcile.catch_up(db, world.soap, AGENCY).counts["refused"] == 1
    assert (awaited(db), work_is_due(db), open_tasks(db)) == (["2"], False, [("cpr.refused", "2")])


@pytest.fixture
def released(postgres, admin, tmp_path):
    """A database with only the migrations of version 0.1.0."""
    for path in (resources.SQL / "migrations").glob("000*.sql"):
        shutil.copy(path, tmp_path)
    with connect(postgres.ensure_database("cpr_released")) as db:
        migrate(db, tmp_path)
        yield db
    admin.execute("DROP DATABASE cpr_released WITH (FORCE)")


def test_an_upgrade_releases_frozen_loaners_and_opens_no_task(released):
    db = released
    add_loaner(db, name="Helt Andet", cpr_name_as_of=day(300), cpr_address_as_of=day(300))
    add_loaner(db, "2", BO, cpr_address_as_of=day(-1), cpr_status_as_of=day(-1), cpr_status="90")
    add_loaner(db, "never looked up", "0303901238")
    db.execute("INSERT INTO fbsflow.cpr_subscriptions VALUES (%s, %s, true, false)", [AGENCY, METTE])
    before = select(db, "loaners")[1:]
    migrate(db)
    assert [after[: len(before[0])] for after in select(db, "loaners")[1:]] == before
    assert (open_tasks(db), awaited(db), select(db, "changes")) == ([], [], [])
    assert select(db, "fbsflow.cpr_subscriptions")[0].lookup_owed
    apply(db, file_of(citizen(street="Nyvej 5")))
    assert (loaner(db).name, loaner(db).street) == ("Mette Jensen", "Nyvej 5")


@pytest.mark.parametrize("approved", [True, False])
def test_an_upgrade_keeps_a_question_about_removals_and_its_answer(released, sandbox, soap, approved):
    db, numbers = released, [f"030380{number:04}" for number in range(12)]
    add_loaner(db)
    db.execute(
        "INSERT INTO fbsflow.cpr_subscriptions SELECT %s, unnest(%s::text[]), true, false", [AGENCY, numbers]
    )
    db.execute("INSERT INTO fbsflow.cpr_removal_holds VALUES (%s, 12, %s)", [AGENCY, approved])
    migrate(db)
    world = World(db, sandbox, soap, None)
    world.enrol()
    for cpr in numbers:
        world.register.subscribe(AGENCY, cpr)
    if not approved:
        assert actions.approve_removals(db, AGENCY, by="anna") == "The next run may end 12 subscriptions."
    assert world.night().counts["removed"] == 12
    assert (world.register.subscribed(AGENCY), open_tasks(db)) == ({METTE}, [])
