"""Our requests against the official MeMo and print schemas, and the sandbox against both."""

import re
from copy import deepcopy
from uuid import uuid4

import pytest
from lxml import etree

from fbsflow.errors import RefusedError
from fbsflow.notices import _kombi
from fbsflow.sandbox.parts.post import PRINT_TYPE
from tests.support.notices import CPR, CVR, EXEMPT_CPR, NOW
from tests.support.rows import select

pytestmark = pytest.mark.slow

SENDER = _kombi.Sender(CVR, "Horsens Bibliotek")


def one_of_each():
    return [
        _kombi.digital_post(uuid4(), NOW, SENDER, ("CPR", CPR), "Emne", "<p>Hej</p>", "da"),
        _kombi.nemsms(uuid4(), SENDER, ("CPR", CPR), "Emne", "Hej"),
        _kombi.paper(uuid4(), PRINT_TYPE, ["Mette", "Søgade 7", "8700 Horsens"], "8700", "DK", b"%PDF-1.4"),
    ]


@pytest.fixture(scope="module")
def is_official(shared):
    folder = shared / "reference" / "digitalpost" / "contracts"
    memo = etree.XMLSchema(file=str(folder / "memo" / "Version1.2" / "MeMo_core.xsd"))
    paper = etree.XMLSchema(file=str(folder / "fjernprint-entry" / "all.xsd"))

    def validate(request):
        found = request.xpath("*[local-name()='Message'] | */*[local-name()='ForsendelseI']")
        return bool(found) and all((memo if "MeMo" in each.tag else paper).validate(each) for each in found)

    return validate


def test_every_request_follows_the_official_schemas_whatever_the_names_hold(channels, is_official):
    odd = "<Işıl> & \x07\ufffe Łukasz\n"
    channels.db.execute("UPDATE library.agencies SET name = %s", [odd])
    channels.override("balance-statement.html", "<title>{{ data.loaner.name }}</title><p>Hej</p>")
    channels.debtor("1", name=odd * 40, language="en")
    channels.debtor("2", kind="company", cpr=None, cvr="12345674")
    paper = {"cpr": EXEMPT_CPR, "email": None, "name": odd}
    channels.debtor("3", **paper, co_name="Hansen", street="Kronprinsesse Sofies Vej 112 B, 3. th.")
    channels.debtor("4", **paper, zip_code="SW1A 1AA", city="London", country_code="GB")
    channels.loan()
    channels.statements(), channels.reminders()
    assert sorted(channels.reached()) == ["digital_post"] * 2 + ["nemsms"] + ["remote_print"] * 2
    assert [is_official(etree.fromstring(each)) for each in channels.requests()] == [True] * 5


def mutants(request):
    """Yield the request with one element removed, repeated, moved, renamed or given a wrong value."""
    values = ["", "x" * 35, "x" * 161, "x" * 257, "0", "-1", "a b!", "2026-01-01T10:00:00+01:00"]
    values.append("8c2ea15d-61fb-5ba9-9366-42f8b194c354")  # version 5
    changes = [
        lambda each: each.getparent().remove(each),
        lambda each: each.addnext(deepcopy(each)),
        lambda each: each.getparent().append(each),
        lambda each: each.append(etree.Element("extra")),
        lambda each: each.attrib.clear(),
        lambda each: each.set("extra", "1"),
        lambda each: setattr(each, "tag", etree.QName(each).localname),
        *(lambda each, value=value: setattr(each, "text", value) for value in values),
    ]
    for position in range(2, len(list(request.iter()))):
        for change in changes:
            mutant = deepcopy(request)
            change(list(mutant.iter())[position])
            yield etree.fromstring(etree.tostring(mutant))


def test_the_sandbox_refuses_whatever_the_official_schemas_refuse(channels, is_official):
    for request in map(etree.fromstring, one_of_each()):
        assert is_official(request)
        assert channels.office.is_valid(request)
        refused = [each for each in mutants(request) if not is_official(each)]
        assert len(refused) > 100
        assert [etree.tostring(each) for each in refused if channels.office.is_valid(each)] == []


def test_an_invalid_memo_is_accepted_and_fails_later_but_an_invalid_letter_is_refused_at_once(channels):
    memo, _, letter = one_of_each()
    _kombi.send(channels.platform, CVR, memo.replace(b"Z</", b"</"), again=False)
    with pytest.raises(RefusedError, match="DP00016"):
        _kombi.send(channels.platform, CVR, letter.replace(b">8700<", b">87000<"), again=False)
    assert channels.office.delivered() == []
    assert channels.sandbox.state.run("SELECT error FROM post_items")[0][0] == "memo.invalid"


@pytest.mark.parametrize(("sample", "state"), [("delivered", "delivered"), ("failed", "failed")])
def test_kombits_own_status_messages_are_read(channels, shared, sample, state):
    message = etree.parse(shared / "reference" / "digitalpost" / "samples" / f"status-{sample}.xml").getroot()
    item = message.findtext(".//{*}ObjektRegistrering/{*}ObjektId/*")
    channels.debtor()
    channels.statements()
    channels.db.execute("UPDATE fbsflow.notices_copies SET id = %s", [item])
    wrapper = etree.Element("{urn:oio:sts:1.0.0}ModtagBeskedInput")
    wrapper.append(message)
    channels.hear([re.sub(rb"(?<=cvr:)\d{8}", CVR.encode(), etree.tostring(wrapper))])
    assert [row.state for row in select(channels.db, "fbsflow.inbox")] == ["applied"]
    assert channels.copies()[0].state == state
