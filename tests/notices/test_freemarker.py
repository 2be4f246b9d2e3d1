"""Libraries' existing templates, through real FreeMarker."""

import pytest

from fbsflow.errors import SetupError
from fbsflow.notices import freemarker_engine, sample
from fbsflow.notices.freemarker_engine import FreemarkerEngine
from fbsflow.notices.kinds import Kind
from fbsflow.notices.template_error import TemplateError
from tests.support.notices import day, pages, text_of
from tests.support.rows import AGENCY, add

try:
    freemarker_engine.command()
except SetupError as missing:
    pytest.skip(str(missing), allow_module_level=True)

pytestmark = pytest.mark.slow

STATEMENT = """<#-- Both languages in one, as such templates have them. -->
<#assign english = data.loaner.preferredLanguage == "en">
<html><body><table><tr><td><table><tr><td>
<p><#if english>Dear<#else>Kære</#if> ${data.loaner.name}
<#if data.loaner.coName??>c/o ${data.loaner.coName}</#if></p>
<#if data.fees?has_content><#list data.fees as fee>
<p>${fee.text!"Gebyr"} ${fee.createdDate} ${fee.dueDate?date?string["dd/MM-yyyy"]} ${fee.amount}
${fee.amount?string("0.0")} <#list fee.materialLoans as loan>${loan.title[0..*8]}</#list></p>
</#list></#if>
<p>${data.total + 1} ${data.daysUntilDue} ${data.sentToCollectionRulesApply} ${.now?string("yyyy")?length}</p>
</td></tr></table></td></tr></table></body></html>
"""


@pytest.fixture(scope="module")
def render():
    sources = {}
    engine = FreemarkerEngine(sources)

    def run(source, html=False, **data):
        name = f"{len(sources)}.ftl"
        sources[name] = source
        variables = sample.variables(Kind.DUE_SOON, "da")
        variables["data"]["loaner"]["name"] = '<b>"Işıl" & Łukasz'
        variables["data"] |= data
        return engine.render(name, variables, html=html)

    yield run
    engine.close()


def keep(db, name, source):
    db.execute("INSERT INTO fbsflow.notices_templates VALUES (%s, %s, %s, now(), '')", [AGENCY, name, source])


def test_a_freemarker_template_renders_unchanged_as_mail_and_as_letter(post):
    post.override("balance-statement.ftl", STATEMENT)
    post.loaner("1", name="Işıl <i>")
    post.loaner("2", name="Işıl <i>", email=None)
    post.loan(title="<b>Zappa og mere")
    for number in "12":
        add(post.db, "balances", bill_number=number, loaner=number, amount="1106.30", created_at="2016-07-04")
        add(post.db, "balance_loans", bill_number=number, loan="1")
    post.statements()
    expected = [
        "Kære Işıl <i>",
        "Gebyr 04. juli 2016 03/08-2016 1.106,30 1106,3 <b>Zappa",
        "1.107,30 30 true 4",
    ]
    assert text_of(post.mails()[0]).strip().split("\r\n\r\n") == expected
    assert "\n".join(expected) in pages(post.letters().pdf)[0]


@pytest.mark.parametrize(
    "source",
    [
        "${data.loaner.name}",
        "${data.loaner.name?html}",
        "<#escape x as x?html>${data.loaner.name}</#escape>",
        "<#assign unused = ''?html>${data.loaner.name}",
        "<#ftl auto_esc=false>${data.loaner.name}",
    ],
)
def test_a_name_is_escaped_exactly_once_whether_or_not_the_template_does_it(render, source):
    assert render(source, html=True) == "&lt;b&gt;&quot;Işıl&quot; &amp; Łukasz"


def test_group_names_are_a_list_that_also_prints_as_a_whole(render):
    source = "${data.loanerGroupNames} <#list data.loanerGroupNames as name>${name};</#list>"
    assert render(source, loanerGroupNames=["Alle", "9A"]) == "[Alle, 9A] Alle;9A;"


def test_a_text_template_can_write_json(render):
    assert render('"${data.loaner.name?json_string}"') == r'"<b>\"Işıl\" & Łukasz"'


def test_a_mistake_names_the_line_and_the_path_but_no_data(render):
    with pytest.raises(TemplateError, match=r"ftl, line 2: there is no data.loaner.navn"):
        render("\n${data.loaner.navn}")
    with pytest.raises(TemplateError, match="line 3"):
        render("\n\n<#if>")
    with pytest.raises(TemplateError) as raised:
        render("${data.loaner.name?number}")
    assert "Łukasz" not in str(raised.value)


@pytest.mark.parametrize(
    "source",
    [
        '<#assign made = "freemarker.template.SimpleHash"?new()>',
        "${data.loaner?api.size()}",
        "${data.loaner.getClass()}",
        "${data.loaner.name.class.name}",
        "${.locale_object.class.name}",
        '<#include "pyproject.toml" parse=false>',
        '<#import "pyproject.toml" as other>',
        '<#setting new_builtin_class_resolver="unrestricted">',
        "<#list 1.. as n>xxxxxxxxxxxxxxxxxxxx</#list>",
        "<#macro again><@again/></#macro><@again/>",
    ],
)
def test_a_template_reaches_no_java_object_and_no_file(render, source):
    with pytest.raises(TemplateError):
        render(source)
    assert render("${data.agency.name}") == "Eksempel Bibliotek"


def test_a_template_that_never_ends_is_stopped(render, monkeypatch):
    monkeypatch.setenv("FBSFLOW_FREEMARKER_SECONDS", "1")
    with pytest.raises(TemplateError, match="did not finish in 1 seconds"):
        render("<#list 1.. as a><#list 1.. as b></#list></#list>")


def test_without_freemarker_the_notice_waits_and_the_error_says_what_to_install(post, monkeypatch, tmp_path):
    keep(post.db, "due-soon.ftl", "Hej")
    post.loaner()
    post.loan()
    monkeypatch.setenv("FBSFLOW_FREEMARKER_JAR", str(tmp_path / "freemarker.jar"))
    with pytest.raises(SetupError, match="libfreemarker-java"):
        post.reminders()
    assert post.notices()[0].state == "waiting"


def test_the_first_line_is_the_subject_unless_it_is_markup_and_a_child_is_known_by_its_birthday(channels):
    child = "(data.loaner.dateOfBirth)?? && data.loaner.dateOfBirth?string('yyyy')?number gt 2005"
    body = f"<#if {child}>Barn<#else>Voksen</#if>"
    keep(channels.db, "due-soon.ftl", f"<#-- emne -->\n\nHusk & aflever, ${{data.loaner.name}}\n{body}")
    keep(
        channels.db, "balance-statement.da.ftl", f"Gæld til ${{data.loaner.name}}\n<html><p>{body}</p></html>"
    )
    keep(channels.db, "balance-statement.en.ftl", "<html><title>Debt</title>\n<p>Adult</p></html>")
    channels.debtor("1", name="Bo & Co")
    channels.debtor("2", cpr=None, language="en")
    channels.loaner("barn", name="Ida Jensen", birth_date=day(-15 * 366))
    channels.loan(loaner="barn")
    channels.statements(), channels.reminders()
    [post] = channels.office.delivered()
    assert (post["subject"], post["content"]) == ("Gæld til Bo & Co", b"<html><p>Voksen</p></html>")
    assert [(mail["Subject"], text_of(mail).strip()) for mail in channels.mails()] == [
        ("Debt", "Adult"),
        ("Husk & aflever, Ida Jensen", "Barn"),
    ]


def test_saving_lists_the_paths_that_we_lack(library, fbsflow, tmp_path):
    (tmp_path / "due-soon.ftl").write_text("Emne\n${data.loaner.name} ${(data.loaner.pinCode)!}")
    said = fbsflow("notice", "template", "set", tmp_path / "due-soon.ftl", "--agency", AGENCY).stdout
    assert said.splitlines()[-1].strip() == "data.loaner.pinCode"
