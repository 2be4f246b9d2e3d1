"""Doubtful changes from CPR wait for a person, and the right ones beside them go in."""

import pytest

from fbsflow.cpr import actions, reconcile, rules
from fbsflow.cpr.integration import INTEGRATION
from fbsflow.errors import InputError
from fbsflow.library import holds, integration, settings
from fbsflow.library.safeguards import SafeguardSettings
from tests.support.cpr import (
    METTE,
    add_loaner,
    apply,
    citizen,
    day,
    file_of,
    loaner,
    open_tasks,
    tables_holding,
)
from tests.support.rows import AGENCY, add, select

pytestmark = pytest.mark.slow

BO, STRANGER = "0202901236", "0303901238"
DEPARTURES, OTHER_NAME, REMOVALS = "cpr.many_departures", "cpr.other_name", "cpr.many_removals"


def enforce(db, **limits):
    settings.save(db, AGENCY, SafeguardSettings, {"enforce": True, **limits}, by="test")


def decide(db, kind, *, approve=True, **which):
    return holds.decide(db, AGENCY, integration.hold_kinds()[kind], approve=approve, by="anna", **which)[0]


def held(db):
    return {hold.kind: hold.count for hold in holds.waiting(db, AGENCY)}


def loaners_in(db, view):
    return [row.loaner for row in select(db, f"fbsflow.{view}")]


def crowd(db, size):
    """Add Mette and the loaners L0 and up, and return the CPR numbers of those."""
    if not select(db, "loaners"):
        add_loaner(db)
    rows = db.execute(
        "INSERT INTO library.loaners (agency, number, kind, name, cpr, street, zip_code) "
        "SELECT %s, 'L' || n, 'person', 'Mette Jensen', '030380' || lpad(n::text, 4, '0'), "
        "'Torvet 1', '8700' FROM generate_series(0, %s - 1) n RETURNING cpr",
        [AGENCY, size],
    )
    return [row.cpr for row in rows]


def leaving(numbers, status=90):
    return [citizen(cpr, status=status) for cpr in numbers]


def test_a_file_that_marks_everybody_dead_is_held_but_its_move_and_its_protection_go_in(db):
    first, *others = crowd(db, 25)
    enforce(db)
    dead_and_protected = citizen(first, status=90, protected_from=str(day(-1)))
    outcome = apply(db, file_of(citizen(street="Nyvej 5"), dead_and_protected, *leaving(others)))
    assert "25 held for approval" in outcome.summary
    assert (held(db), open_tasks(db)) == ({DEPARTURES: 25}, [(DEPARTURES, AGENCY)])
    assert select(db, "loaners", cpr_status="90") == []
    assert (loaner(db).street, loaner(db, "L0").protected) == ("Nyvej 5", True)


@pytest.mark.parametrize(
    ("loaners", "departures", "limits", "waiting"),
    [
        (30, 20, {}, {}),
        (30, 21, {}, {DEPARTURES: 21}),
        (2099, 21, {}, {}),
        (2098, 21, {}, {DEPARTURES: 21}),
        (30, 21, {"enforce": False}, {}),
    ],
)
def test_departures_are_held_when_over_20_and_over_one_percent(db, loaners, departures, limits, waiting):
    numbers = crowd(db, loaners)[:departures]
    enforce(db, **limits)
    statuses = [90, 30, 80, 70, 20]
    apply(db, file_of(*(citizen(cpr, status=statuses[n % 5]) for n, cpr in enumerate(numbers))))
    assert held(db) == waiting
    assert sum(bool(row.cpr_status) for row in select(db, "loaners")) == (0 if waiting else departures)


def test_an_approval_applies_the_chosen_departures_and_no_others(db):
    numbers = crowd(db, 22)
    enforce(db)
    add(db, "balances", loaner="L0")
    apply(db, file_of(*leaving(numbers[:11]), *leaving(numbers[11:], 80)))
    assert loaner(db, "L21").street == "Torvet 1"
    assert decide(db, DEPARTURES, subjects=["L0", "L21"]) == 2
    assert decide(db, DEPARTURES, approve=False) == 20
    assert {row.number: row.cpr_status for row in select(db, "loaners") if row.cpr_status} == {
        "L0": "90",
        "L21": "80",
    }
    assert (loaner(db, "L21").street, open_tasks(db)) == (None, [("cpr.dead", "L0")])


def test_a_later_file_ends_the_hold_of_those_who_are_alive_and_cannot_slip_a_held_death_past_it(db):
    first, second, *others = numbers = crowd(db, 22)
    enforce(db)
    apply(db, file_of(*leaving(numbers), produced=day(-2)))
    apply(db, file_of(*leaving([first]), citizen(), *map(citizen, others), produced=day(-1)))
    assert [item.loaner for item in holds.items(db, AGENCY, DEPARTURES)] == ["L0", "L1"]
    assert (loaner(db, "L0").cpr_status, loaner(db, "L2").cpr_status) == (None, "01")
    apply(db, file_of(citizen(first), citizen(second), *leaving([METTE])))
    assert (held(db), open_tasks(db), loaner(db).cpr_status) == ({}, [], "90")


def test_a_lookup_settles_a_held_death(world, db):
    enforce(db, cpr_departures=0)
    world.register.change(METTE, status=90)
    world.by_file()
    assert (held(db), loaner(db).cpr_status) == ({DEPARTURES: 1}, "01")
    world.by_lookup()
    assert (held(db), loaner(db).cpr_status) == ({}, "90")


def test_a_held_death_is_not_applied_to_a_loaner_whose_number_was_corrected(db):
    add_loaner(db)
    enforce(db, cpr_departures=0)
    apply(db, file_of(*leaving([METTE])))
    db.execute("UPDATE library.loaners SET cpr = %s", [BO])
    decide(db, DEPARTURES)
    INTEGRATION.clean_up(db)
    assert (loaner(db).cpr_status, tables_holding(db, METTE)) == (None, set())


@pytest.fixture
def mistyped(world, db):
    """Loaner 2, Bo Holm, has a stranger's number. Loaner 3 is right."""
    enforce(db)
    world.register.add(
        [
            citizen(STRANGER, name="Ukendt Fremmed", street="Fremmedvej 9", birth_date="1990-03-03"),
            citizen(BO, name="Bo Holm", street="Bos Vej 2"),
            citizen("0404901230", name="Åse Kjær Lund", street="Nyvej 5"),
        ]
    )
    add_loaner(db, "2", STRANGER, name="Bo Holm", birth_date="1990-02-02")
    add_loaner(db, "3", "0404901230", name="KJAER, Aase")


def catch_up(world):
    assert reconcile.agencies_to_catch_up(world.db) == [AGENCY]
    outcome = reconcile.catch_up(world.db, world.soap, AGENCY)
    assert reconcile.agencies_to_catch_up(world.db) == []
    return outcome


def test_a_strangers_name_and_address_are_stored_nowhere_and_a_right_loaner_is_updated(mistyped, world, db):
    assert catch_up(world).summary == "2 looked up: 1 loaner updated, 1 held for approval."
    world.register.change(STRANGER, status=90, name="Ukendt Fremmed Død")
    world.by_file()
    assert "completely different name" in world.by_lookup("2").outcome
    bo = loaner(db, "2")
    assert (bo.name, bo.street, bo.cpr_status, bo.birth_date.month) == ("Bo Holm", "Søgade 16", None, 2)
    assert tables_holding(db, "Fremmed") == set()
    assert (loaners_in(db, "doubted_loaners"), open_tasks(db)) == (["2"], [(OTHER_NAME, AGENCY)])
    assert (loaner(db, "3").name, loaner(db, "3").street) == ("Åse Kjær Lund", "Nyvej 5")


def test_a_file_that_comes_before_the_first_lookup_is_checked_too(mistyped, world, db):
    apply(db, file_of(world.register.citizen(STRANGER), world.register.citizen("0404901230")))
    world.night()
    assert (tables_holding(db, "Fremmed"), held(db)) == (set(), {OTHER_NAME: 1})
    assert loaner(db, "3").street == "Nyvej 5"


@pytest.mark.parametrize(
    ("correction", "street"),
    [(f"cpr = '{BO}'", "Bos Vej 2"), ("name = 'U. Fremmed'", "Fremmedvej 9"), ("cpr = NULL", "Søgade 16")],
)
def test_the_hold_ends_when_the_library_corrects_the_loaner(mistyped, world, db, correction, street):
    catch_up(world)
    db.execute(f"UPDATE library.loaners SET {correction} WHERE number = '2'")
    catch_up(world)
    assert (loaner(db, "2").street, loaners_in(db, "doubted_loaners"), open_tasks(db)) == (street, [], [])


def test_a_second_wrong_number_is_held_again_also_after_an_approval(mistyped, world, db):
    catch_up(world)
    decide(db, OTHER_NAME)
    assert loaners_in(db, "cpr_awaited_loaners") == ["2"]
    catch_up(world)
    assert (loaner(db, "2").name, loaners_in(db, "doubted_loaners")) == ("Ukendt Fremmed", [])
    db.execute("UPDATE library.loaners SET cpr = %s, name = 'Bo Holm' WHERE number = '2'", [METTE])
    catch_up(world)
    assert (loaner(db, "2").name, held(db)) == ("Bo Holm", {OTHER_NAME: 1})


def test_a_declined_name_stays_out(mistyped, world, db):
    catch_up(world)
    decide(db, OTHER_NAME, approve=False)
    world.night(look_up_all=True)
    assert (tables_holding(db, "Fremmed"), loaners_in(db, "doubted_loaners"), held(db)) == (set(), ["2"], {})


def test_a_strangers_new_number_is_not_given_to_the_loaner_but_a_protection_never_waits(mistyped, world, db):
    world.register.change(STRANGER, status=60, current_cpr="0505901232", protected_from=str(day(-1)))
    catch_up(world)
    assert (loaner(db, "2").cpr, loaner(db, "2").protected, held(db)) == (STRANGER, True, {OTHER_NAME: 1})


def test_a_known_loaner_may_change_the_whole_name(world, db):
    enforce(db)
    world.register.change(METTE, name="Sol Holm")
    world.by_lookup()
    assert (loaner(db).name, held(db)) == ("Sol Holm", {})


@pytest.mark.parametrize(
    ("ours", "theirs", "same"),
    [
        ("Soeren Kjaer", "Søren Lund", True),
        ("AASE", "Åse Lund", True),
        ("Rene Muller", "René Müller", True),
        ("Łukasz Yılmaz", "Lukasz Yilmaz", True),
        ("Đorđe Þórsson", "Dorde Holm", True),
        ("Đorđe Þórsson", "Jens Thorsson", True),
        ("Олена Петренко", "Olena Holm", True),
        ("Rene\u0301 Holm", "René Lund", True),
        ("Łukasz Yılmaz", "Jens Holm", False),
        ("Anne-Mette Holm", "Mette Jensen", True),
        ("M. Holm", "M Jensen", False),
        ("Jens Holm", "Mette Jensen", False),
    ],
)
def test_names_are_compared_by_whole_words_in_any_spelling(ours, theirs, same):
    assert rules._have_a_part_in_common(ours, theirs) is same


def test_many_removals_are_a_hold_that_can_be_approved_in_part_while_new_loaners_are_subscribed(world, db):
    numbers = crowd(db, 15)
    world.enrol()
    world.night()
    db.execute("UPDATE library.loaners SET deleted_on = current_date WHERE number LIKE 'L%'")
    add_loaner(db, "2", BO)
    world.enrol()
    with pytest.raises(InputError, match="would end 15 of 17"):
        world.night()
    assert (held(db), loaner(db, "2").cpr_status) == ({REMOVALS: 15}, "01")
    first = [item.id for item in holds.items(db, AGENCY, REMOVALS) if item.loaner == "L0"]
    decide(db, REMOVALS, ids=first)
    assert reconcile.unsubscribe(db, world.soap, AGENCY).counts == {"removed": 1, "held": 14}
    db.execute("UPDATE library.loaners SET deleted_on = NULL WHERE number <> 'L0'")
    world.night()
    assert (world.register.subscribed(AGENCY), open_tasks(db)) == ({METTE, BO, *numbers[1:]}, [])
    assert actions.removals_awaiting_approval(db, AGENCY) == 0
