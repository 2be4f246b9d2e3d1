"""From a change in the register to the change feed, by delta file and by lookup alike."""

from datetime import date

import pytest

from fbsflow import clock
from fbsflow.cpr import protection
from tests.support.cpr import METTE, add_loaner, day, loaner, open_tasks, tables_holding
from tests.support.rows import AGENCY, add, select

pytestmark = pytest.mark.slow

NO_ADDRESS = {"street": None, "co_name": None, "zip_code": None, "city": None}
NEW_NUMBER = "0202901236"


@pytest.fixture(params=["by_file", "by_lookup"])
def change(request, world, db):
    """Changes Mette in the register, and gives what the feed then says of her."""

    def through(**fields):
        seen = len(select(db, "changes"))
        world.register.change(METTE, **fields)
        getattr(world, request.param)()
        return {name: value for row in select(db, "changes")[seen:] for name, value in row.data.items()}

    return through


def test_name_birth_date_address_and_municipality_follow_cpr(change, db):
    assert change(name="Mette Ørum Holm") == {"name": "Mette Ørum Holm"}
    assert change(birth_date="1990-01-02") == {"birth_date": "1990-01-02"}
    moved = {"street": "Åvej 2", "co_name": "c/o Bo", "zip_code": "0800", "city": "Høje Taastrup"}
    assert change(**moved, municipality_code="0169") == {**moved, "municipality_code": "0169"}
    now = loaner(db)
    assert (now.name, now.birth_date, now.zip_code) == ("Mette Ørum Holm", date(1990, 1, 2), "0800")
    assert change() == {}


def test_protection_clears_the_address_and_its_end_brings_the_new_one(change, world, db):
    feed = change(street="Skjulvej 1", protected_from=str(day(-5)), protected_until=str(day(30)))
    assert feed == {"protected": True, **NO_ADDRESS, "foreign_address": None}
    assert tables_holding(db, "Skjulvej") == tables_holding(db, "Søgade") == set()
    change(protected_until=str(day(-1)))
    world.night()
    assert (loaner(db).protected, loaner(db).street) == (False, "Skjulvej 1")
    assert [row.data.get("protected") for row in select(db, "changes")][-2:] == [False, None]


def test_protection_that_ends_by_the_calendar_alone_leads_to_a_lookup(change, world, db, monkeypatch):
    change(protected_from=str(day(0)), protected_until=str(day(29)))
    last_day, day_after = (clock.now() + (day(offset) - day(0)) for offset in (29, 30))
    monkeypatch.setattr(clock, "now", lambda: last_day)
    assert world.night().counts["looked_up"] == 0
    monkeypatch.setattr(clock, "now", lambda: day_after)
    assert world.night().counts["unprotected"] == 1
    assert loaner(db).street == "Søgade 16"


def test_an_announced_protection_begins_on_its_day_even_after_a_lookup(world, db, monkeypatch):
    world.register.change(METTE, protected_from=str(day(2)))
    world.by_file()
    world.by_lookup()
    assert (protection.follow_calendar(db), loaner(db).street) == (0, "Søgade 16")
    first_day = clock.now() + (day(2) - day(0))
    monkeypatch.setattr(clock, "now", lambda: first_day)
    assert (protection.follow_calendar(db), loaner(db).street) == (1, None)


def test_a_death_with_open_business_opens_a_task_and_can_be_annulled(change, db):
    assert change(status=90) == {"cpr_status": "90"}
    assert open_tasks(db) == []
    assert change(status=1) == {"cpr_status": "01"}
    add(db, "loans", loaner="1")
    add(db, "balances")
    change(status=90, name="Mette Holm")
    assert "1 open loan and 1 unpaid balance" in select(db, "fbsflow.staff_tasks", kind="cpr.dead")[0].text
    assert loaner(db).street == "Søgade 16"
    change(status=1)
    assert open_tasks(db) == []


def test_leaving_denmark_clears_the_danish_address_and_stores_a_foreign_one(change, db):
    for status in (70, 20):
        assert change(status=status) == {"cpr_status": str(status), **NO_ADDRESS, "municipality_code": None}
        change(status=1, street=f"Hjemvej {status}")
    feed = change(status=80, foreign_address="Storgatan 1\nMalmö")
    assert (feed["street"], feed["foreign_address"]) == (None, "Storgatan 1\nMalmö")
    feed = change(status=1, street="Hjemvej 80")
    assert (feed["street"], feed["foreign_address"]) == ("Hjemvej 80", None)


@pytest.mark.parametrize("status", [50, 60])
def test_a_new_number_reaches_the_loaner_and_the_subscription_moves(change, world, db, status):
    feed = change(status=status, current_cpr=NEW_NUMBER)
    assert (feed["cpr"], feed["cpr_status"]) == (NEW_NUMBER, "01")
    db.execute("UPDATE library.loaners SET cpr = %s", [METTE])
    world.night()
    assert world.register.subscribed(AGENCY) == {NEW_NUMBER}
    assert (loaner(db).cpr, loaner(db).street) == (NEW_NUMBER, "Søgade 16")


def test_a_new_number_that_another_loaner_has_opens_a_task_and_merges_nothing(change, db):
    add_loaner(db, "2", NEW_NUMBER)
    change(status=50, current_cpr=NEW_NUMBER)
    assert (loaner(db).cpr, loaner(db).cpr_status, loaner(db, "2").cpr) == (METTE, "50", NEW_NUMBER)
    assert open_tasks(db) == [("cpr.duplicate", "1")]


def test_an_annulled_number_opens_a_task(change, db):
    assert change(status=30) == {"cpr_status": "30"}
    assert open_tasks(db) == [("cpr.annulled", "1")]
