"""An agency's own Jinja templates, and the sandbox they run in."""

import pytest

from fbsflow.errors import InputError
from fbsflow.notices import actions, overrides, sample
from fbsflow.notices.kinds import Kind
from fbsflow.notices.rendering import Renderer
from fbsflow.notices.template_error import TemplateError
from tests.support.notices import pages, text_of
from tests.support.rows import AGENCY, add


def rendered(source, name="due-soon.txt", language="da", title="Zappa"):
    variables = sample.variables(Kind.DUE_SOON, language)
    variables["data"]["materialLoans"][0]["record"]["title"] = title
    with Renderer({name: source}) as renderer:
        return renderer.render(name, variables).content


def test_an_override_changes_every_form_for_its_agency_and_language_only(library):
    library.loaner()
    library.loaner("2", language="en")
    add(library.db, "loaners", agency="DK-775100")
    library.override("due-soon.dk.html", "<h1>Husk det, {{ data.loaner.name }}</h1>")
    assert library.preview("due-soon", "text") == "Husk det, Mette Jensen\n"
    assert "Husk det, Mette Jensen" in pages(library.preview("due-soon", "pdf"))[0]
    assert "Your loans are due soon" in library.preview("due-soon", "html", "2")
    assert overrides.sources(library.db, "DK-775100") == {}
    actions.remove_template(library.db, AGENCY, "due-soon.da.html", by="test")
    assert "Returdato nærmer sig" in library.preview("due-soon", "text")


def test_an_agencys_layout_frames_the_shipped_notices_and_is_tried_through_them(library):
    library.loaner()
    with pytest.raises(TemplateError, match=r"layout.html, line 1: there is no notice.logo"):
        library.override("layout.html", "{{ notice.logo }}")
    library.override("layout.html", "<p>Vores ramme</p>{% block content %}{% endblock %}")
    assert library.preview("balance-statement", "html").startswith("<p>Vores ramme</p><p>Du skylder")


def test_dates_and_amounts_print_the_danish_way_unless_asked_otherwise():
    source = """{% set item = data.materialLoans[0] %}{% set day = item.loan.returnDate %}
        {{- item.price }}|{{ item.price * 20 }}|{{ "à " ~ item.price }}|{{ item.price | money }}
        {{- "|" }}{{ day | string == day | date("dd. MMMM y") }}|
        {{- day.isoformat() == day | date("y-MM-dd") }}"""
    assert rendered(source) == "80,00|1.600,00|à 80,00|80,00 kr.|True|True"
    assert rendered(source, language="en").startswith("80,00|1.600,00|à 80,00|DKK 80.00|")


def test_a_list_of_names_prints_without_quotes():
    assert rendered("{{ ['Alle', '9A'] }}") == "[Alle, 9A]"


def test_a_date_reads_as_04_juli_2016(library):
    add(library.db, "loans", loaner="1", due_on="2016-07-04")
    source = b"""{{ data.receiptModel.loanerSummary.nextReturnDate -}}
        [{{ data.receiptModel.primaryLoanerLoanerSummary.balance }}]"""
    assert library.preview("loan-receipt", "text", drafts={"loan-receipt.txt": source}) == "04. juli 2016[]\n"


@pytest.mark.parametrize(
    ("source", "error"),
    [
        ("a\n\n{{ data.loaner.navn }}", "line 3: there is no data.loaner.navn"),
        ("{{ data.laaner.name }}", "line 1: there is no data.laaner.name"),
        (
            "{% for x in data.materialLoans %}\n{{ x.record['titel'] }}{% endfor %}",
            "2: there is no x.record.titel",
        ),
        ("{% if dato %}{% endif %}", "line 1: there is no dato"),
        ("{% for x in data.loans %}{% endfor %}", "line 1: there is no data.loans"),
        ("{{ data[data.loaner.name] }}", "line 1: there is no such value"),
        ("{{ data.loaner.name | money }}", "line 1: a value does not fit"),
        ("\n{% if %}", "line 2: Expected an expression"),
    ],
)
def test_a_mistake_names_template_line_and_path_but_no_data(source, error):
    with pytest.raises(TemplateError, match=r"Template due-soon.txt, ") as raised:
        rendered(source)
    assert error in str(raised.value)
    assert "Mette" not in str(raised.value)


@pytest.mark.parametrize(
    "source",
    [
        "{{ data.__class__ }}",
        "{{ say.__self__ }}",
        "{{ notice.date.today() }}",
        "{{ data | attr('__class__') }}",
        "{{ '{0.__class__}'.format(data) }}",
        "{{ [data] | map(attribute='__class__') | join }}",
        "{{ self._TemplateReference__context }}",
        "{{ lipsum }}",
        "{{ data.clear() }}",
        "{% include 'letter.typ' %}",
        "{% include '../notices/layout.txt' %}",
        "{{ 'x' * 10**9 }}",
        "{{ 9 ** 999999 }}",
        "{% for a in range(9999) %}{% for b in range(9999) %}{% endfor %}{% endfor %}",
        "{% for a in range(9999) %}{{ 'x' * 9999 }}{% endfor %}",
        "{% macro again() %}{{ again() }}{% endmacro %}{{ again() }}",
    ],
)
def test_a_template_reaches_no_python_object_and_no_file_and_comes_to_an_end(source):
    with pytest.raises(TemplateError):
        rendered(source)


def test_a_template_that_writes_nothing_makes_no_empty_notice():
    with pytest.raises(TemplateError, match="writes nothing"):
        rendered("{% if notice.language == 'en' %}Hello{% endif %}")


def test_a_title_stays_text_also_through_a_macro_from_a_text_template():
    source = '{% import "words.txt" as words %}{{ words.title(data.materialLoans[0].record.title, none) }}'
    assert rendered(source, "due-soon.html", title="<b>&") == "&lt;b&gt;&amp;"
    assert rendered(source, "due-soon.txt", title="<b>&") == "<b>&"


def test_a_template_that_fails_for_some_stops_only_those_and_they_go_out_once_it_is_fixed(post):
    post.override("due-soon.html", "<p>{{ data.loaner.coName.upper() }}</p>")
    for number, care_of in (("1", "Bo"), ("2", None), ("3", None)):
        post.loaner(number, co_name=care_of)
        post.loan(number, loaner=number)
    assert post.reminders().summary == "Sent 1 mail, 2 failed (see the staff tasks)."
    assert [(task.kind, task.subject) for task in post.tasks()] == [("notices.template", "due-soon.html")]
    assert post.override("due-soon.html", "<p>Hej</p>") == 2
    post.receipts()
    assert [text_of(mail).strip() for mail in post.mails()] == ["BO", "Hej", "Hej"]
    assert post.tasks() == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_template_reads_the_same_however_the_editor_saved_it(encoding):
    assert overrides.read({"Due-Soon.TXT": "Kære\r\n".encode(encoding)}) == {"due-soon.txt": "Kære\n"}


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("due-soon.txt", "\nKære".encode("cp1252"), "line 2: this is not UTF-8"),
        ("due-soon.txt", b" ", "empty"),
        ("due-soon.txt", b"x" * 500_001, "too big"),
        ("rykker.html", b"x", "no template's name"),
        ("due-soon.slip.txt", b"x", "only the two receipts"),
    ],
    ids=range(5),
)
def test_a_file_that_is_no_template_is_refused_with_the_cause(name, content, cause):
    with pytest.raises(InputError, match=cause):
        overrides.read({name: content})
