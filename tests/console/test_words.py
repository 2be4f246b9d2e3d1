import re
from datetime import UTC, datetime
from decimal import Decimal
from string import Formatter

import pytest
from babel.messages.extract import extract_from_file

from fbsflow import resources
from fbsflow.console.language import FOLDER, Language, catalogue, preferred
from fbsflow.library import integration
from fbsflow.oir import ledger
from tests.support.console import HORSENS, crawl

WORDS = "include/templates/console/words"


def placeholders(text):
    return {name for _, name, _, _ in Formatter().parse(text) if name}


def test_every_sentence_of_the_pages_has_its_danish_and_no_other_is_kept():
    sources = [("jinja2.ext:babel_extract", file) for file in FOLDER.glob("*.html")]
    sources += [("python", file) for file in (resources.PACKAGE / "console").rglob("*.py")]
    said = {
        found[1] if isinstance(found[1], str) else found[1][0]
        for method, file in sources
        for found in extract_from_file(method, file, {"_": None, "say": None}, options={"silent": "false"})
    }
    assert said == set(catalogue("da"))
    assert all(placeholders(english) == placeholders(danish) for english, danish in catalogue("da").items())


def test_every_setting_and_debtor_state_has_words():
    for each in integration.every():
        named = {name for name, field in each.settings.model_fields.items() if not name.startswith("class_")}
        worded = set(catalogue("settings").get(each.name, ())) - {"*"}
        assert named == worded, f"list them under [{each.name}] in {WORDS}/settings.toml"
        assert each.name in catalogue("labels")["integration"], f"name it in {WORDS}/labels.toml"
    assert set(ledger.REASONS) == set(catalogue("labels")["reason"])
    assert set(ledger.STATES) < set(catalogue("labels")["claim_state"])


def test_every_kind_of_task_has_a_title_and_advice_and_is_one_that_is_opened():
    source = " ".join(
        file.read_text() for file in resources.PACKAGE.rglob("*.py") if "console" not in file.parts[-3:]
    )
    named = set(re.findall(r'open_task\([^"()]*"(\w+\.\w+)"', source))
    titles = set(catalogue("labels")["task"])
    assert named <= titles, f"give it a title under [task] in {WORDS}/labels.toml"
    assert titles == set(catalogue("advice")), f"say what to do about it in {WORDS}/advice.toml"
    assert {kind for kind in titles if f'"{kind}"' not in source} <= {"oir.warning", "oir.notification"}


@pytest.mark.parametrize(
    ("header", "code"), [("da-DK,da;q=0.9,en;q=0.8", "da"), ("de, en-US;q=0.5, da;q=0.1", "en"), ("", "en")]
)
def test_the_browser_chooses_the_language(header, code):
    assert preferred(header) == code


def test_amounts_and_times_are_written_the_danish_way_in_danish_time():
    danish = Language("da")
    assert (danish.money(Decimal("1234.5")), danish.money(Decimal("0.125"))) == ("1.234,50", "0,125")
    assert danish.moment(datetime(2025, 12, 31, 23, 30, tzinfo=UTC)) == "1. jan. 2026, 00.30"


def test_a_chosen_language_is_kept_on_every_page(operator):
    operator.open("/?language=da")
    for url, screen in crawl(operator, f"/?agency={HORSENS}").items():
        assert (screen.tree.get("lang"), "Revisionsspor" in screen.response.text) == ("da", True), url
