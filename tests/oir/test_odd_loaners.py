"""Who is billed, when the library system's data is odd but legal."""

import pytest

from tests.support.oir import CPR, Library, text

CHILD = "0506154321"


@pytest.fixture
def shelf(db):
    return Library(db)


def call_for(library, **loaner):
    library.add("loaners", number="2", **loaner)
    library.bill(loaner="2")
    [call] = library.preview()
    return call


def test_replicated_child_is_not_billed_as_an_adult(shelf):
    shelf.db.execute("SET session_replication_role = replica")
    assert text(call_for(shelf, cpr=CHILD, responsible="1"), "ØIRPartId") == CPR


def test_child_loaded_with_triggers_disabled_is_not_billed_as_an_adult(shelf):
    shelf.db.execute("ALTER TABLE library.loaners DISABLE TRIGGER USER")
    assert text(call_for(shelf, cpr=CHILD, responsible="1"), "ØIRPartId") == CPR


@pytest.mark.parametrize(("stated", "liable"), [(None, CPR), ("1990-01-01", CHILD)])
def test_corrected_cpr_number_corrects_the_age_unless_a_birth_date_was_stated(shelf, stated, liable):
    call_for(shelf, cpr="0506151321", birth_date=stated, responsible="1")
    shelf.change("loaners", f"cpr = '{CHILD}'", "number = '2'")
    if stated:
        assert not shelf.preview()
        shelf.decide(approve=True)
    assert text(shelf.preview()[0], "ØIRPartId") == liable


def test_child_who_is_its_own_responsible_has_none(shelf):
    shelf.add("loaners", number="2", cpr=CHILD)
    shelf.change("loaners", "responsible = number")
    shelf.bill(loaner="2")
    [call] = shelf.preview()
    assert text(call, "DebitorkontoType") == "Bibliotekskrav_mindreaarige_u_oekonomisk_ansvarlig"


def test_replacement_number_that_also_fills_the_cpr_column_is_still_a_replacement(shelf):
    call = call_for(shelf, cpr="6203841234", replacement_cpr="6203841234")
    assert text(call, "ØIRPartIdType") == "ErstatningsCPR_nummer"


def test_company_numbers_go_as_bare_digits(library):
    numbers = {"cvr": "DK-12 34 56 74", "pnumber": "1003 388 394", "ean": "5798 0004-16604"}
    library.add("loaners", number="2", kind="company", **numbers)
    library.bill(loaner="2")
    assert library.sync().counts["claims"] == 1
    tags = ("ØIRPartId", "ProduktionsenhedPNummer", "DebitorKontaktinformationGLNNummer")
    assert [text(library.calls()[0], tag) for tag in tags] == ["12345674", "1003388394", "5798000416604"]
