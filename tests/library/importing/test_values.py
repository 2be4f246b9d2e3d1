from datetime import datetime

import pytest

from fbsflow.clock import ZONE
from fbsflow.library.catalog import Column
from fbsflow.library.importing.cells import ColumnReader, _Mapped
from fbsflow.library.importing.times import _Style

MONEY, DAY, MOMENT = "numeric(15,2)", "date", "timestamp with time zone"


def read(kind, cell, repeated_hour="refuse"):
    """`kind` is a type, or the name of a text column. Gives the value and the cause of a refusal."""
    named = kind in ("cpr", "replacement_cpr", "zip_code", "id", "title", "cvr", "country_code")
    column = Column(kind if named else "x", "text" if named else kind, False, None, (), kind == "id")
    [value], causes = ColumnReader(column, repeated_hour).read([cell])
    return value, causes.get(0)


@pytest.mark.parametrize(
    ("kind", "meaning", "spellings"),
    [
        (MONEY, "106.32", "106,32|106.32|106,32 kr.|kr. 106,32|DKK 106.32|0106,32|106,3200"),
        (MONEY, "1106.32", "1.106,32|1,106.32|1106,32|1 106,32|1\xa0106,32"),
        (MONEY, "1106", "1106|1106,-|1.106,00|1.106,-|1 106|1106,000|kr. 1.106|1.106 DKK"),
        (MONEY, "1106000", "1.106.000|1,106,000"),
        (MONEY, "-0.5", "-0,5|−0,50|-kr. 0,50|-0,500"),
        ("integer", "1984", "1984|1984.0|1984,00"),
        (DAY, "2019-10-30", "2019-10-30|30-10-2019|30.10.2019|30/10/2019|30. oktober 2019|30. okt. 2019"),
        (DAY, "2019-10-30", "2019-10-30T00:00:00Z|2019-10-30 00:00:00+02:00"),
        (DAY, "2019-10-30", "30-Oct-2019|onsdag den 30. Oktober 2019|30-10-2019 00:00|2019-10-29T23:00Z"),
        (DAY, "2019-02-01", "1/2/2019|01-02-2019|2019/2/1"),
        ("boolean", "t", "true|TRUE|1|Ja|SAND"),
        ("boolean", "f", "false|0|nej|Falsk"),
        ("cpr", "0101901234", "0101901234|101901234|010190-1234|010190 1234"),
        ("replacement_cpr", "010190-1AB2", "010190-1AB2"),
        ("country_code", "DK", "DK|dk|DK.|DNK|Danmark|DENMARK"),
        ("id", "0007", "0007| 0007 "),
        ("title", "1.984", "1.984"),
        (
            "id",
            "0007",
            """="0007"|'0007|'0007'|"0007"|=T("0007")|´0007|\ufeff0007|00\u200b07|\u202d0007\u202c|０００７""",
        ),
        ("id", "DK-761500", "dk-761500|Dk-761500|DK‑761500"),
        ("cpr", "0101901234", """="0101901234"|'010190-1234|\u200e0101901234"""),
        ("zip_code", "0800", """="0800"|'0800"""),
        ("cvr", "12345674", "12345674|DK 12 34 56 74|dk-12345674"),
        (MONEY, "55", """="55,00"|'55"""),
        (DAY, "2019-10-30", """20191030|2019-10-30 23:59:59|30-10-2019 23.59|="30-10-2019"|Oct 30, 2019"""),
        ("title", "", "NULL|\\N|null|(null)|None"),
        ("zip_code", "", "NULL|\\N|-"),
        (MONEY, "", "NULL|\\N"),
        ("boolean", "", "NULL|\\N"),
        (DAY, "", "NULL|0000-00-00|00-00-0000|0001-01-01|31-12-9999|01-01-1900|1899-12-30|1970-01-01"),
        (MOMENT, "", "\\N|0000-00-00 00:00:00|9999-12-31 23:59:59|1900-01-01T00:00:00"),
        ("cpr", "", "000000-0000|9999999999|111111-1111|1234567890|010101-0101"),
        ("cvr", "", "0|00000000|99999999"),
    ],
)
def test_each_spelling_of_a_value_means_the_same(kind, meaning, spellings):
    for cell in spellings.split("|"):
        assert read(kind, cell) == (meaning, None), cell


@pytest.mark.parametrize(
    ("kind", "cause", "cells"),
    [
        (MONEY, "ambiguous", "1.106|1,106|106,320|-1.000|kr. 1,106"),
        (MONEY, "more than 2 decimals", "0,125|1106,321|1.106,321"),
        (MONEY, "not an amount", "NaN|1e3|1.10.6|1,106,32|11.06,32|20 EUR|١٢|-|#VÆRDI!"),
        (MONEY, "limit of 13 digits", "10000000000000"),
        ("integer", "not a whole number", "1984,5|19x4"),
        ("integer", "ambiguous", "1.984"),
        (DAY, "no such day", "10/30/2019|29-02-2019|30. smarch 2019|2019-13-01"),
        (DAY, "ambiguous", "30-10-19|01/02/03"),
        (DAY, "day number", "43768"),
        (DAY, "not a date", "20112012|today|infinity|30-10"),
        (DAY, "before 1800", "0019-10-30"),
        (DAY, "time of day", "2019-10-30 14:30"),
        (MOMENT, "no such day", "2019-02-30T10:00:00"),
        (MOMENT, "no such time", "2019-10-30T24:00:00|2019-10-30 14:61|2025-03-30T02:30:00"),
        (MOMENT, "ambiguous", "2025-10-26T02:30:00|26-10-2025 02:00"),
        (MOMENT, "not a date", "30-10-2019 2:30 PM|2019-10-30T10:00:00+25:00"),
        ("boolean", "ja or nej", "måske|2"),
        ("cpr", "not a CPR number", "01019012|01019012345|010190-12AB"),
        ("cpr", "rounded", "2,50484E+09"),
        ("id", "made a number", "700.001|700,001|700\xa0001|700001.0"),
        ("id", "made a number", "700 001|0 700 001|700'001"),
        ("id", "formula", "=A1|=700001"),
        ("title", "error value", "#I/T|#N/A|#REFERENCE!|#VÆRDI!|#DIV/0!|#NAVN?|########|Err:502"),
        ("id", "error value", "#I/T|#NAME?"),
        (
            "title",
            "garbled",
            "KjÃ¦r|SÃ¸ren|Ã…rhus|MÃ¼ller|RenÃ©|KjÃƒÂ¦r|Kj\ufffdr|Kjï¿½r|S›ren|Kj‘r|KjÊr|Kjµr|S√∏ren|Å‚Ã³dÅº",
        ),
        ("zip_code", "made a number", "8.600|8600,00"),
    ],
)
def test_a_wrong_or_ambiguous_value_is_refused_with_its_cause(kind, cause, cells):
    for cell in cells.split("|"):
        value, refused = read(kind, cell)
        assert value == "" and cause in refused, cell


@pytest.mark.parametrize("kind", [DAY, MOMENT])
def test_a_time_put_together_from_known_halves_is_what_it_is_alone(kind):
    days = ["10/26/2025", "03/30/2025", "01/02/2025", "02/30/2025", "12/31/9999", "00/00/0000"]
    clocks = [
        "10:00:00",
        "02:30:00",
        "02:30:00 PM",
        "12:30 AM",
        "2:30",
        "25:00:00",
        "23:30:00-05",
        "00:00:00",
    ]
    cells = [f"{day} {clock}" for day in days for clock in clocks]

    def reader():
        return ColumnReader(
            Column("x", kind, False, None, (), False), "refuse", _Mapped(_Style("MDY", None, True))
        )

    warm = reader()
    for cell in (*cells, *reversed(cells)):
        warm._known.clear()
        assert warm.read([cell]) == reader().read([cell]), cell


def test_unusual_but_real_text_is_kept():
    texts = "»Blå«|„Ærø“|Qur‘an|SÃO PAULO|Işıl|Łódź|ألف ليلة|Война и мир|#MeToo!|'t Hart|Nan|20°C|Œuvres"
    for text in texts.split("|"):
        assert read("title", text) == (text, None)


def test_a_cell_means_the_same_alone_and_among_ordinary_ones():
    odd = [
        "",
        " ",
        "NULL",
        " 7",
        "7 ",
        "a\tb",
        "\\",
        "dk-761500",
        "#I/T",
        "Err:502",
        "'7",
        "1E+12",
        "x" * 200,
        "x" * 201,
        "N/A",
        "Ã¦",
    ]
    times = [
        "2025-10-26 02:30:00",
        "2025-02-30 10:00:00",
        "9999-12-31 00:00:00",
        "2025-01-01 10:00:00+16",
        "01-02-2025 10:00:00",
        "",
    ]
    for kind, usual, cells in [
        ("id", "7", odd),
        ("title", "Æ ø", odd),
        (MOMENT, "2025-01-01 10:00:00", times),
    ]:
        column = Column(kind, MOMENT if kind == MOMENT else "text", True, None, (), kind == "id")
        for cell in cells:
            # A zero-width space is ignored, but takes the cell off every short cut.
            [alone], cause = ColumnReader(column, "refuse").read(["\u200b" + cell])
            values, causes = ColumnReader(column, "refuse").read([usual, cell, usual])
            assert (values, causes.get(1)) == ([usual, alone, usual], cause.get(0)), cell


@pytest.mark.parametrize(
    ("cell", "repeated_hour", "meaning"),
    [
        ("2019-10-30T14:30:00", "refuse", "2019-10-30T13:30Z"),
        ("30. juli 2019 kl. 14.30", "refuse", "2019-07-30T12:30Z"),
        ("30.10.2019 9.05.07", "refuse", "2019-10-30T08:05:07Z"),
        ("30/10/2019", "refuse", "2019-10-29T23:00Z"),
        ("2019-10-30 14:30:00.25-05", "refuse", "2019-10-30T19:30:00.25Z"),
        ("2025-10-25 02:30", "winter", "2025-10-25T00:30Z"),
        ("2025-10-26T02:30:00+01:00", "refuse", "2025-10-26T01:30Z"),
        ("2025-10-26 02:30", "summer", "2025-10-26T00:30Z"),
        ("2025-10-26 02:30", "winter", "2025-10-26T01:30Z"),
    ],
)
def test_a_time_without_an_offset_is_danish(cell, repeated_hour, meaning):
    moment = datetime.fromisoformat(read(MOMENT, cell, repeated_hour)[0])
    assert (
        moment.replace(tzinfo=moment.tzinfo or ZONE).timestamp()
        == datetime.fromisoformat(meaning).timestamp()
    )
