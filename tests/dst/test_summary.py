import io
from dataclasses import replace

import pytest
from pypdf import PdfReader

from fbsflow.dst import actions, store
from fbsflow.dst.period import Period
from fbsflow.dst.rules import REPORTS, Risk
from fbsflow.errors import InputError
from tests.support import eventually
from tests.support.rows import AGENCY, add

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("library")]


def text_of(file):
    (page,) = PdfReader(io.BytesIO(file.body)).pages
    return " ".join(page.extract_text().split())


def test_the_summary_sets_the_totals_beside_last_years_and_says_what_is_at_risk(db, send):
    add(db, "loans", id="2", loaned_at="2024-05-01")
    eventually(lambda: send("2024"))
    add(db, "loans", id="3", loaner="1", recipient_code="01")
    eventually(send)
    delivery = store.find(db)[0]
    text = text_of(actions.download(db, delivery.id, "summary", by="anna", language="en"))
    for words in ("Loans udlaan 2 1 ! +100.0%", "Loans 1 50.0% handle type (1)", delivery.sha256):
        assert words in text
    assert "Udlån udlaan 2 1 ! +100,0%" in text_of(actions.download(db, delivery.id, "summary", by="anna"))


def test_a_year_that_was_not_delivered_is_counted_for_the_comparison_but_raises_no_alarm(db):
    figures = actions.preview(db, AGENCY, Period(2026), by="anna").figures
    assert (figures.totals["udlaan"], figures.previous["udlaan"]) == (0, 1)
    assert (figures.previous_from, figures.swings) == ("recount", ())


@pytest.mark.parametrize("language", ["da", "en"])
def test_the_worst_case_fits_one_page_and_a_name_stays_text(db, language):
    db.execute("UPDATE library.agencies SET name = %s", ('#read("words.toml") *Bibliotek* ' * 20,))
    package = actions.preview(db, AGENCY, Period(2025), by="anna")
    totals = {report.name: 25_000_000 for report in REPORTS}
    risks = tuple(Risk(each.name, 25_000_000, dict.fromkeys(each.codes, 25_000_000)) for each in REPORTS)
    worst = replace(package.figures, totals=totals, risks=risks, imbalances=("x",), previous_from="delivery")
    file = actions.preview_summary(db, AGENCY, Period(2025), replace(package, figures=worst), language)
    assert '#read("words.toml") *Bibliotek*' in text_of(file)


def test_a_month_has_a_summary_too_and_an_unknown_language_is_refused(db):
    month = Period(2025, 3)
    package = actions.preview(db, AGENCY, month, by="anna")
    assert "Udlån loans 1" in text_of(actions.preview_summary(db, AGENCY, month, package))
    with pytest.raises(InputError, match="da and en, not in 'de'"):
        actions.preview_summary(db, AGENCY, month, package, "de")
