import io
import json
import re
import unicodedata
from collections import Counter
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fbsflow.cpr import delta, rules
from fbsflow.errors import InputError
from tests.support import CASES
from tests.support.cpr import METTE, citizen, file_of, of_records

SAMPLE = file_of(
    citizen(name="Åse Ærø", co_name="c/o Bo", protected_from="2026-01-01", protected_until="2026-12-31"),
    citizen("0202901236", status=80, foreign_address="Storgatan 1\nMalmö"),
    citizen("0303901238", status=60, current_cpr="0404901230"),
    produced=date(2026, 3, 2),
)
STATUS = f"001{METTE}{'':10}01{0:012} K1990-01-01"


def read(body):
    return delta.read(io.BytesIO(body))


def public(shared, name):
    folder = shared / "reference/cpr/delta" / name
    return next(folder.glob("D*")), json.loads((folder / "expected.json").read_text())


@pytest.mark.parametrize("name", ["u12170-official", "one-person"])
def test_a_public_file_reads_as_expected(shared, fbsflow, name):
    path, expected = public(shared, name)
    done = fbsflow("cpr", "read", path)
    lines = {line["cpr"]: line for line in map(json.loads, done.stdout.splitlines())}
    assert len(lines) == expected["person_count"]
    assert Counter(line["status"] for line in lines.values()) == expected["status_counts"]
    having = {key: sorted(cpr for cpr in lines if lines[cpr][key]) for key in ("protected", "protections")}
    assert having["protected"] == expected["of_which_dates_cover_production_date"]
    assert having["protections"] == expected["with_name_and_address_protection_record"]
    assert ("warning" in done.stderr) != expected["count_matches"]
    for cpr, person in expected["persons"].items():
        postal = {key: None if value == "0000" else value for key, value in person["postal_address"].items()}
        assert lines[cpr] | {"protected": None, "protections": None} == {
            "cpr": cpr,
            "status": person["status"],
            "name": " ".join(reversed(postal["addressing_name"].split(","))),
            "street": postal["street_line"],
            "co_name": postal["care_of"],
            "zip_code": postal["postcode"],
            "city": postal["postal_district"],
            "municipality_code": postal["municipality_code"],
            "birth_date": person["birth_date"],
            "current_cpr": person["current_cpr"],
            "foreign_address": person.get("emigration", {}).get("lines"),
            "protected": None,
            "protections": None,
        }
    found = read(path.read_bytes())
    assert [
        str(value) for value in (*vars(found.header).values(), found.declared_records, found.records)
    ] == [
        str(expected[key])
        for key in (
            "task_number",
            "production_date",
            "previous_production_date",
            "declared_record_count",
            "actual_record_count",
        )
    ]


@pytest.mark.parametrize(
    ("name", "cause"),
    [("no-end-record", "no end record"), ("records-after-end", "Line 7: there are records after")],
)
def test_a_broken_public_file_is_refused_with_its_cause(shared, fbsflow, name, cause):
    done = fbsflow("cpr", "read", public(shared, name)[0], check=False)
    assert (done.returncode, done.stdout) == (1, "")
    assert cause in done.stderr


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("line_end", ["\n", "\r", "   \r\n\r\n"])
def test_a_file_that_was_saved_again_reads_the_same(encoding, line_end):
    text = SAMPLE.decode("latin-1").replace("\r\n", line_end) + "\x1a"
    if encoding == "utf-8":
        text = unicodedata.normalize("NFD", text)
    assert read(text.encode(encoding)) == read(SAMPLE)
    assert delta.header_of(text.encode(encoding)[:256]) == read(SAMPLE).header


def test_records_may_come_in_any_order_among_unknown_ones():
    start, *records, end = SAMPLE.splitlines()
    shuffled = read(b"\n".join([start, b"7770909909999 whatever", *sorted(records, reverse=True), end]))
    assert sorted(shuffled.persons, key=lambda person: person.cpr) == read(SAMPLE).persons


def test_without_an_addressing_name_the_full_name_is_used():
    name = f"008{METTE}{'Mette':50} {'Ørum':40} {'Holm':40}"
    assert read(of_records(name, f"003{METTE}")).persons[0].name == "Mette Ørum Holm"


@pytest.mark.parametrize(
    ("on", "protected"),
    [("2025-12-31", False), ("2026-01-01", True), ("2026-12-31", True), ("2027-01-01", False)],
)
def test_protection_covers_its_first_and_its_last_day(on, protected):
    assert read(SAMPLE).persons[0].protected_on(date.fromisoformat(on)) is protected


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "The file is empty"),
        (b"agency,number\n", "Line 1: this is not a CPR delta file"),
        (b"PK\3\4\0\0", "not a text file"),
        (b"0" * 20_000, "A line is past 10,000 characters"),
        (b"\xef\xbb\xbf" + SAMPLE, "begins as utf-8, but is not"),
        (SAMPLE.decode("latin-1").encode().decode("latin-1").encode(), "letters were garbled"),
        (SAMPLE.decode("utf-8", "replace").encode(), "letters were garbled"),
        (SAMPLE.replace(b"gade", b"gade "), "Line 4: the zip code is not 4 digits"),
        (SAMPLE.replace(b"gade", b"gade    "), "Line 4: the zip code is out of its place"),
        (of_records(STATUS[:24]), "Line 2: the status"),
        (of_records(STATUS, f"004{METTE}00012026-02-30"), "Line 3: the protection's start is not a date"),
        (of_records(STATUS, f"004{METTE}00012026-02-012026-0"), "Line 3: the protection's end is not a date"),
        (of_records(STATUS, "0" * 35), "second start record"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_file_is_refused_with_its_cause(body, cause):
    with pytest.raises(InputError, match=cause):
        read(body)


def test_a_file_cut_at_any_byte_is_refused():
    for length in range(len(SAMPLE.rstrip())):
        with pytest.raises(InputError):
            read(SAMPLE[:length])


@st.composite
def damaged(draw):
    body = bytearray(SAMPLE)
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(body)))
        digits = st.text("0123456789- \n", max_size=10).map(str.encode)
        patch = draw(st.binary(max_size=8) | digits)
        body[at : at + draw(st.sampled_from([0, len(patch), 7]))] = patch
    return bytes(body)


@pytest.mark.slow
@settings(max_examples=500, deadline=None, database=None)
@given(damaged() | st.binary() | st.binary().map(lambda tail: b"\xff\xfe" + tail))
def test_any_bytes_give_persons_or_an_error_that_quotes_nothing(body):
    delta.header_of(body[:256])
    try:
        assert all(re.fullmatch("[0-9]{10}", person.cpr) for person in read(body).persons)
    except InputError as error:
        assert not re.search("[0-9]{5}|Åse|Ærø|Mette|Jensen|gade|Horsens|Storgatan", str(error))


def test_birth_dates_are_right_for_every_seventh_digit_and_year(db):
    first_years = dict.fromkeys("0123", 1900) | dict.fromkeys("49", 1937)
    years = {digit: range(first, first + 100) for digit, first in first_years.items()}
    years |= {digit: [*range(1858, 1900), *range(2000, 2058)] for digit in "5678"}
    expected = {
        f"1503{year % 100:02}{digit}000": date(year, 3, 15) for digit in years for year in years[digit]
    }
    assert len(expected) == 1000
    expected |= {"2902004000": date(2000, 2, 29), "2902000000": None, "3104901234": None, "6101901234": None}
    in_sql = db.execute(
        "SELECT cpr, library.birth_date_of(cpr) FROM unnest(%s::text[]) cpr", [list(expected)]
    )
    assert {cpr: rules.birth_date_of(cpr) for cpr in expected} == dict(in_sql.fetchall()) == expected


def test_a_number_that_fails_modulus_11_is_accepted():
    assert sum(int(digit) * int(weight) for digit, weight in zip(METTE, "4327654321", strict=True)) % 11
    assert read(of_records(STATUS[:39])).persons[0].birth_date == "1990-01-01"


@pytest.mark.slow
def test_the_file_saved_in_an_ms_dos_code_page_is_refused_as_garbled(fbsflow):
    done = fbsflow("cpr", "read", CASES / "cpr-code-page/D261102.L761500", check=False)
    assert (done.returncode, done.stdout) == (1, "")
    assert "Danish letters were garbled" in done.stderr


@pytest.mark.parametrize("name", ["Åse Lund", "Bo Kjær", "Søren Lund", "Øjvind Lund", "Bo Ærbo", "Kåre Lund"])
@pytest.mark.parametrize("code_page", ["cp850", "cp865", "cp437", "mac-roman", "ascii"])
@pytest.mark.parametrize("saved_again", [False, True])
def test_one_danish_letter_in_another_code_page_is_noticed(name, code_page, saved_again):
    text = file_of(citizen(name=name, street="Torvet 1")).decode("latin-1")
    body = text.encode(code_page, "replace")
    with pytest.raises(InputError, match="garbled"):
        read(body.decode("cp1252", "replace").encode() if saved_again else body)


@pytest.mark.parametrize("code_page", ["cp850", "cp437", "mac-roman", "cp1251"])
def test_a_file_that_was_opened_in_another_code_page_and_saved_as_utf_8_is_refused(code_page):
    with pytest.raises(InputError, match="garbled"):
        read(file_of(citizen(name="Åse Kjær")).decode(code_page).encode())


@pytest.mark.parametrize(
    "name", ["René Müller", "Çelik O'Brien", "Þór Guðmundsson", "JOÃO ÖZ", "Mette McCoy"]
)
def test_foreign_letters_are_not_taken_for_garbled_ones(name):
    assert read(file_of(citizen(name=name, street="Torvet 1"))).persons[0].name == name


def test_error_records_after_the_end_record_are_counted_and_refuse_nothing():
    found = read(SAMPLE + b"9100101901234 unknown number\r\n" * 2)
    assert (found.errors, found.wrong_count, found.persons) == (2, None, read(SAMPLE).persons)
    with pytest.raises(InputError, match="records after the end record"):
        read(SAMPLE + b"9100101901234\r\n" + STATUS.encode())


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge").open("w+b") as file:
        file.truncate(delta.MAX_BYTES + 1)
        with pytest.raises(InputError, match="limit of 2,000,000,000 bytes"):
            delta.read(file)
