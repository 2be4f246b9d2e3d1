import ast
import json
import re
from datetime import UTC, datetime
from decimal import Decimal
from functools import cache
from string import Formatter

import pytest
from babel.messages.extract import extract_from_file

from fbsflow import resources, words
from fbsflow.console import _catalogs
from fbsflow.console.language import FOLDER, Language, catalogue, preferred
from fbsflow.library import holds, integration
from fbsflow.library.importing.writing import _REFUSALS
from fbsflow.oir import ledger
from tests.support.console import HORSENS, crawl

WORDS = "include/templates/console/words"
SAYING = {"_": 1, "say": 1, "plural": 2}


def placeholders(text):
    return {name for _, name, _, _ in Formatter().parse(text) if name}


def sentences_in_templates():
    keywords = {"_": (1,), "plural": (1, 2)}
    for file in FOLDER.rglob("*.html"):
        for found in extract_from_file(
            "jinja2.ext:babel_extract", file, keywords, options={"silent": "false"}
        ):
            yield found[1]


def sentences_in_python():
    for file in resources.PACKAGE.rglob("*.py"):
        source = file.read_text()
        in_console, imported = "console" in file.parts[-3:], "from fbsflow.words import" in source
        if not (in_console or imported or "words." in source):
            continue
        for call in (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call)):
            name = ast.unparse(call.func)
            count = {"words.text": 1, "words.plural": 2}.get(
                f"words.{name}" if imported and "." not in name else name
            )
            if count:
                assert all(isinstance(each, ast.Constant) for each in call.args[:count]), (
                    f"{file}:{call.lineno} needs a literal sentence"
                )
            count = count or (in_console and SAYING.get(name.rpartition(".")[2]))
            if count and all(isinstance(each, ast.Constant) for each in call.args[:count]):
                forms = tuple(each.value for each in call.args[:count])
                yield forms if count == 2 else forms[0]


@cache
def needed():
    """Each message as its context and its English."""
    descriptions = (
        field.description
        for model in integration.settings_models().values()
        for field in model.model_fields.values()
    )
    return {
        *((None, each) for each in (*sentences_in_templates(), *sentences_in_python(), *descriptions)),
        *((group, label[0]) for group, codes in _catalogs.labels().items() for label in codes.values()),
    }


def test_every_sentence_and_label_has_its_danish():
    translated = {
        (each.context, each.id) for each in _catalogs.messages() if each.string and all(each.string)
    }
    missing = "\n".join(sorted(map(str, needed() - translated)))
    assert not missing, f"add to a catalog in {WORDS}, with a label's group as msgctxt:\n{missing}"


def test_no_catalog_keeps_a_sentence_that_is_never_said():
    unused = "\n".join(
        sorted(map(str, {(each.context, each.id) for each in _catalogs.messages()} - needed()))
    )
    assert not unused, f"remove from the catalogs in {WORDS}:\n{unused}"


def test_a_translation_has_the_values_of_its_english():
    for each in _catalogs.messages():
        pairs = zip(each.id, each.string, strict=True) if each.pluralizable else [(each.id, each.string)]
        assert all(placeholders(english) == placeholders(danish) for english, danish in pairs), each.id


def test_every_setting_and_debtor_state_has_words():
    labels = _catalogs.labels()
    for section, model in integration.settings_models().items():
        named = {name for name in model.model_fields if not name.startswith("class_")}
        assert named == set(labels[f"setting.{section}"]), f'list them under ["setting.{section}"] in {WORDS}'
        assert section in labels["integration"], f"name it under [integration] in {WORDS}"
    assert set(ledger.REASONS) == set(labels["reason"])
    assert set(ledger.STATES) < set(labels["claim_state"])


def test_every_kind_of_task_has_a_title_and_is_one_that_is_opened():
    files = [file for file in resources.PACKAGE.rglob("*.py") if "console" not in file.parts[-3:]]
    source = " ".join(file.read_text() for file in [*files, *resources.SQL.rglob("*.sql")]).replace("'", '"')
    named = set(re.findall(r'open_task\([^"()]*"(\w+\.\w+)"', source)) | set(integration.hold_kinds())
    titles = set(_catalogs.labels()["task"])
    assert named <= titles, f"give it a title under [task] in {WORDS}"
    assert set(catalogue("advice")) <= titles
    assert {kind for kind in titles if f'"{kind}"' not in source} <= {"oir.warning", "oir.notification"}


@pytest.mark.slow
def test_no_outcome_or_task_is_stored_as_plain_english():
    places = {"audit.record": 4, "visit.record": 3, "inbox.finish": 4, "outbox.finish": 3, "Outcome": 0}
    places |= {"staff_tasks.open_task": 4, "runs.Outcome": 0}
    plain = [
        f"{file.name}:{call.lineno}"
        for file in resources.PACKAGE.rglob("*.py")
        for call in ast.walk(ast.parse(file.read_text()))
        if isinstance(call, ast.Call) and (place := places.get(ast.unparse(call.func))) is not None
        for said in call.args[place : place + 1]
        if isinstance(said, ast.JoinedStr | ast.BinOp) or (isinstance(said, ast.Constant) and said.value)
    ]
    assert not plain, "use words.text"


def test_what_a_trigger_says_of_a_row_is_shown_in_danish():
    source = "".join(file.read_text() for file in resources.SQL.glob("migrations/*.sql"))
    raised = re.findall(r"RAISE [^;']*((?:'[^']*'\s*)+)", source)
    said = {re.sub(r"'\s*'?", "", each).replace("%s", "7") for each in raised if "emptied" not in each}
    assert len(said) == len(_REFUSALS)
    for each in said:
        assert " 7 i 7 er sendt til debitorsystemet" in Language("da").told(
            words._recognised(each, *_REFUSALS)
        )


def test_a_stored_sentence_is_shown_with_danish_plurals_and_amounts():
    stored = json.loads(json.dumps(words.to_json(words.joined(holds.size(1200, Decimal("1234.5")), "{x}"))))
    assert words.from_json(stored) == "1,200 items, 1,234.50 kr. {x}"
    assert Language("da").told("", stored) == "1.200 poster, 1.234,50 kr. {x}"
    assert Language("da").told(holds.size(1, None)) == "1 post"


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


def test_no_danish_page_has_an_english_sentence(operator):
    english = re.compile(
        r"\b(the|is|are|was|has|of|not|no|with|from|made|changed|stored|sent)\b",
        re.IGNORECASE,
    )
    operator.open("/?language=da")
    found = {
        " ".join(text.split()): url
        for start in ("/", f"/?agency={HORSENS}")
        for url, screen in crawl(operator, start).items()
        # What another system sent, and what is meant to be typed, is shown as it is.
        for text in screen.tree.xpath(
            "//body//text()[not(ancestor::pre | ancestor::code | ancestor::textarea)]"
        )
        if english.search(text)
    }
    del found["The DAG oir_sync has failed."]  # Stored without its values, as 0.1.0 did.
    assert not found, "\n".join(f"{url}: {text}" for text, url in found.items())
