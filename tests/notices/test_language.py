import pytest

from fbsflow.notices import rules
from fbsflow.notices.facts import Loaner
from tests.support import CASES
from tests.support.rows import AGENCY


def language(given):
    return rules.language_of(Loaner("1", "person", "Sam", language=given))


def test_any_usual_code_or_name_for_english_is_english():
    codes = ["en", "EN", "en-GB", "en_US.UTF-8", " eng ", "English", "engelsk", "English (UK)", "enGB", "GB"]
    assert [each for each in codes if language(each) != "en"] == []


def test_anything_else_is_danish():
    codes = [None, "", "dk", "da-DK", "dan", "Dansk", "de", "uk", "es", "enc", "ensrettet", "de-GB", "42"]
    assert [each for each in codes if language(each) != "da"] == []


@pytest.mark.slow
def test_the_case_notice_language_gives_two_english_statements(db, fbsflow):
    fbsflow("import", CASES / "notice-language")
    for number in "12":
        shown = fbsflow("notice", "render", "balance-statement", "--agency", AGENCY, "--loaner", number)
        assert "Dear Sam Reed" in shown.stdout
