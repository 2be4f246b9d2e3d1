from datetime import datetime

import pytest

from fbsflow.clock import ZONE
from fbsflow.library.catalog import Column
from fbsflow.library.importing.cells import ColumnReader

MONEY, DAY, MOMENT = "numeric(15,2)", "date", "timestamp with time zone"


def read(kind, cell, repeated_hour="refuse"):
    """`kind` is a type, or the name of a text column. Gives the value and the cause of a refusal."""
    named = kind in ("cpr", "replacement_cpr", "zip_code", "id", "title")
    column = Column(kind if named else "x", "text" if named else kind, False, None, (), kind == "id")
    [value], causes = ColumnReader(column, repeated_hour).read([cell])
    return value, causes.get(0)


@pytest.mark.parametrize(
    ("kind", "meaning", "spellings"),
    [
        (MONEY, "106.32", "106,32|106.32|106,32 kr.|kr. 106,32|DKK 106.32|0106,32|106,3200"),
        (MONEY, "1106.32", "1.106,32|1,106.32|1106,32|1 106,32|1\xa0106,32"),
        (MONEY, "1106", "1106|1106,-|1.106,00|1.106,-|1 106|1106,000"),
        (MONEY, "1106000", "1.106.000|1,106,000"),
        (MONEY, "-0.5", "-0,5|−0,50|-kr. 0,50|-0,500"),
        ("integer", "1984", "1984|1984.0|1984,00"),
        (DAY, "2019-10-30", "2019-10-30|30-10-2019|30.10.2019|30/10/2019|30. oktober 2019|30. okt. 2019"),
        (DAY, "2019-10-30", "30-Oct-2019|onsdag den 30. Oktober 2019|30-10-2019 00:00|2019-10-29T23:00Z"),
        (DAY, "2019-02-01", "1/2/2019|01-02-2019|2019/2/1"),
        ("boolean", "t", "true|TRUE|1|Ja|SAND"),
        ("boolean", "f", "false|0|nej|Falsk"),
        ("cpr", "0101901234", "0101901234|101901234|010190-1234|010190 1234"),
        ("replacement_cpr", "010190-1AB2", "010190-1AB2"),
        ("id", "0007", "0007| 0007 "),
        ("title", "1.984", "1.984"),
    ],
)
def test_each_spelling_of_a_value_means_the_same(kind, meaning, spellings):
    for cell in spellings.split("|"):
        assert read(kind, cell) == (meaning, None), cell


@pytest.mark.parametrize(
    ("kind", "cause", "cells"),
    [
        (MONEY, "ambiguous", "1.106|1,106|106,320|-1.000|kr. 1.106"),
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
        ("zip_code", "made a number", "8.600|8600,00"),
    ],
)
def test_a_wrong_or_ambiguous_value_is_refused_with_its_cause(kind, cause, cells):
    for cell in cells.split("|"):
        value, refused = read(kind, cell)
        assert value == "" and cause in refused, cell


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
