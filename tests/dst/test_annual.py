import threading

import pytest

from fbsflow.dst import building
from fbsflow.dst.period import Period
from fbsflow.dst.rules import REPORTS, Risk
from fbsflow.dst.settings import DstSettings
from fbsflow.dst.snapshot import snapshot
from fbsflow.errors import InputError
from fbsflow.library import settings
from fbsflow.library.database import connect_again, value
from fbsflow.resources import sql
from tests.support import eventually
from tests.support.rows import AGENCY, add
from tests.support.statistics import files_in, members, reports, reports_in

pytestmark = pytest.mark.slow


def build(db, agency=AGENCY, year=2025):
    return building.build(db, agency, Period(year))


def test_the_case_gives_its_deliveries_byte_for_byte(db, case):
    for agency, name in (("DK-761500", "P_761500_V01_D20260101"), ("DK-756100", "P_756100_V02_D20260101")):
        package = build(db, agency)
        assert package.name == f"{name}.zip"
        assert members(package.archive) == files_in(case / name)
        assert package.figures.imbalances == ()


def test_loans_that_are_counted_in_many_parts_give_the_same_reports(db, case, monkeypatch):
    whole = reports(db)
    monkeypatch.setattr("fbsflow.dst._circulation._KEYS_AT_A_TIME", 2)
    assert whole["udlaan"].count("\n") > 2
    assert reports(db) == whole


def test_an_empty_library_gives_ten_empty_files(db):
    add(db, "agencies")
    assert list(reports(db).values()) == [""] * 10


def test_the_same_data_gives_the_same_zip_at_any_time(db, library, monkeypatch):
    first = build(db).archive
    monkeypatch.setattr("time.time", lambda: 2e9)
    assert build(db).archive == first


def test_a_setting_puts_the_country_in_the_zips_name(db, library):
    settings.save(db, AGENCY, DstSettings, {"country_in_zip_name": True}, by="test")
    assert build(db, year=2018).name == "P_DK-761500_V01_D20190101.zip"


def test_the_year_begins_and_ends_at_danish_midnight(db):
    moments = [
        "2024-12-31 22:59:59.999999Z",
        "2024-12-31 23:00Z",
        "2025-12-31 22:59:59.999999Z",
        "2025-12-31 23:00Z",
    ]
    for number, moment in enumerate(moments):
        add(db, "loaners", number=f"{number}", borrower_group=f"n{number}")
        add(db, "loans", id=f"{number}", loaner=f"{number}", loaned_at=moment, handle_type=f"n{number}")
        add(db, "renewals", id=f"{number}", loan=f"{number}", renewed_at=moment, handle_type=f"n{number}")
    db.execute("SET TimeZone = 'UTC'")
    for year, inside in ((2024, [0]), (2025, [1, 2]), (2026, [3])):
        found = reports(db, year)
        for name in ("udlaan", "forny", "laanere"):
            assert [number for number in range(4) if f",n{number}," in found[name]] == inside


def test_a_loan_takes_its_loaners_birth_year_only_when_it_has_none(db):
    add(db, "loaners", number="7", birth_date="1990-05-01")
    add(db, "loans", id="1", loaner="7", handle_type="a")
    add(db, "loans", id="2", loaner="7", handle_type="b", birth_year=1950)
    add(db, "loans", id="3", loaner=None, handle_type="c")
    add(db, "renewals", loan="1", handle_type="a")
    found = reports(db)
    years = [
        [(line.split(",")[3], line.split(",")[7]) for line in found[name].splitlines()]
        for name in ("udlaan", "forny")
    ]
    assert years == [[("a", "1990"), ("b", "1950"), ("c", "")], [("a", "1990")]]


def test_a_renewal_or_an_interlibrary_loan_alone_makes_a_loaner_active(db):
    for group in ("idle", "renews", "remote"):
        add(db, "loaners", number=group, borrower_group=group)
    add(db, "materials", item_number="far", interlibrary=True)
    add(db, "loans", id="1", loaner="renews", loaned_at="2024-12-20")
    add(db, "renewals", loan="1", renewed_at="2025-01-10")
    add(db, "loans", id="2", loaner="remote", item_number="far")
    found = reports(db)
    assert [line.split(",")[1] for line in found["laanere"].splitlines()] == ["remote", "renews"]
    assert found["udlaan"] == ""


def test_what_goes_on_31_december_is_gone_when_the_year_ends(db):
    add(db, "materials", acquired_on="2025-01-01", discarded_on="2025-12-31")
    add(db, "materials", item_number="2", acquired_on="2025-12-31", discarded_on="2026-01-01")
    found = reports(db)
    assert [found[name] for name in ("bestmon", "tilvmon", "afgamon")] == [
        f"DK-761500,,,,{count}\r\n" for count in (1, 2, 1)
    ]


def test_codes_that_look_like_numbers_or_nothing_stay_text(db):
    for number, code in enumerate(["007", "NA", "null", "1e3", "None", "\\.", "\\N"]):
        add(db, "loans", id=f"{number}", handle_type=code)
    written = [line.split(",")[3] for line in reports(db)["udlaan"].splitlines()]
    assert written == ["007", "1e3", "\\.", "\\n", "na", "none", "null"]


def test_branches_that_differ_only_in_case_are_one_line(db):
    add(db, "agencies", dst_grouping="branch")
    add(db, "materials", branch="DK-7615A")
    add(db, "materials", item_number="2", branch="DK-7615a")
    assert reports(db)["bestmon"] == "DK-7615A,,,,2\r\n"


def test_a_character_that_windows_1252_lacks_is_named_and_never_replaced(db):
    add(db, "loans", recipient_code="Łódź")
    with pytest.raises(InputError, match=r"udlaan .* recipient_code 'łódź' holds 'ł' \(U\+0142\)"):
        build(db)
    assert reports(db, 2026)["udlaan"] == ""


def test_empty_fields_are_counted_as_at_risk_until_they_have_a_fallback(db, library):
    add(db, "loans", id="2", loaner="1", handle_type=" ", recipient_code="01")
    add(db, "loans", id="3", recipient_code="01")
    assert build(db).figures.risks == (Risk("udlaan", 2, {"handle_type": 2, "birth_year": 1}),)
    fallbacks = {"fallback_handle_type": "1", "fallback_birth_year": " UKENDT "}
    settings.save(db, AGENCY, DstSettings, fallbacks, by="test")
    assert build(db).figures.risks == ()
    assert reports(db)["udlaan"] == (
        "DK-761500,voksen,m,1,01,a,xx,1984,2\r\nDK-761500,voksen,m,1,01,a,xx,ukendt,1\r\n"
    )


@pytest.mark.parametrize("wrong", [{"fallback_affiliation": "ł"}, {"recipient": "a\x00"}, {"recipient": " "}])
def test_a_setting_that_cannot_be_sent_is_refused_when_saved(db, library, wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        settings.save(db, AGENCY, DstSettings, wrong, by="test")


def test_all_ten_reports_see_one_snapshot(db, library):
    built = []
    with connect_again(db) as writer, writer.transaction():
        writer.execute("LOCK library.records")
        reader = threading.Thread(target=lambda: built.append(build(db)))
        reader.start()
        eventually(lambda: value(writer, "SELECT count(*) FROM pg_locks WHERE NOT granted"))
        add(writer, "renewals", handle_type="late")
    reader.join()
    assert "late" not in reports_in(built[0].archive)["forny"]
    assert "late" in reports(db)["forny"]


def test_an_agency_that_the_planner_knows_nothing_of_is_not_joined_row_by_row(db, library):
    db.execute("ANALYZE")
    with snapshot(db, "DK-700000", Period(2025)) as params:
        for query in {report.query for report in REPORTS}:
            plan = db.execute(f"EXPLAIN {sql(f'dst/annual/{query}')}", params).fetchall()
            assert "Nested Loop" not in str(plan)


@pytest.mark.parametrize("spelling", ["615", "0615"])
def test_a_municipality_from_cpr_is_spelt_as_the_library_spells_it(db, spelling):
    add(db, "agencies", municipality_code=spelling)
    add(db, "loaners", number="1", municipality_code=spelling)
    add(db, "loaners", number="2", municipality_code="0615", cpr_municipality_as_of="2025-01-01")
    for number in "12":
        add(db, "loans", id=number, loaner=number)
    assert reports(db)["laanere"] == f"DK-761500,,{spelling},,,2\r\n"
