"""Checks our requests and the sandbox's answers against Serviceplatformen's official contracts."""

from dataclasses import replace

import pytest
from lxml import etree

from fbsflow import safexml
from fbsflow.cpr import wire
from fbsflow.errors import PassingError, RefusedError
from fbsflow.sandbox import cpr_people
from fbsflow.sandbox.parts.cpr import LOOKUP, SUBSCRIPTION
from fbsflow.serviceplatform.soap import SoapSession
from tests.support.cpr import METTE, citizen, day, loaner
from tests.support.rows import AGENCY

pytestmark = pytest.mark.slow


def official(shared, service, ending):
    return str(shared / "reference/cpr/contracts" / service / f"{service}{ending}")


@pytest.mark.parametrize("wsdls", ["ours", "official"])
def test_every_request_is_valid_against_the_official_schemas(shared, world, db, wsdls):
    files = {name: official(shared, name, ".wsdl") for name in (LOOKUP, SUBSCRIPTION) if wsdls == "official"}
    world.sandbox.state.run("DELETE FROM calls")
    world.register.unsubscribe(AGENCY, METTE)
    world.register.subscribe(AGENCY, "0202901236")
    world.register.change(METTE, street="Nyvej 5")
    with SoapSession(replace(world.soap.endpoint, wsdls=files)) as world.soap:
        world.night()
    assert (world.register.subscribed(AGENCY), loaner(db).street) == ({METTE}, "Nyvej 5")
    kinds = set()
    for service in (LOOKUP, SUBSCRIPTION):
        schema = etree.XMLSchema(file=official(shared, service, "Msg.xsd"))
        for call in world.sandbox.calls(service):
            request = etree.fromstring(call["body"]).find("{*}Body/*")
            schema.assertValid(request)
            schema.assertValid(
                next(each for each in world.register.services() if each.name == service).answer(
                    AGENCY, request
                )
            )
            kinds.add(call["element"])
    assert len(kinds) == 4


def test_the_public_answers_to_get_all_filters_are_read(shared):
    folder = shared / "reference/cpr/delta/soap"
    found = [wire.numbers_in(safexml.parse(path.read_bytes())) for path in sorted(folder.iterdir())]
    assert found == [set(), {"0123456789", "0123456788"}]


def answered(person, without=None):
    answer = cpr_people.answer(person, day(0))
    for field in answer.findall(f"{{*}}{without}"):
        answer.remove(field)
    return safexml.parse(b"<Envelope><Body>%b</Body></Envelope>" % etree.tostring(answer))


def test_an_answer_that_is_silent_on_protection_is_not_used():
    with pytest.raises(PassingError, match="does not fit"):
        wire.person_in(answered(citizen(), without="navneOgAdressebeskyttelse"), METTE)


def test_an_answer_about_someone_else_is_not_used():
    with pytest.raises(RefusedError, match="another person"):
        wire.person_in(answered(citizen("0202901236")), METTE)


def test_a_notice_of_protection_is_not_taken_for_a_name():
    person = citizen(name="Navne- og adressebeskyttet", protected_from="2020-01-01")
    assert wire.person_in(answered(person), METTE).name is None


def test_an_answer_of_another_kind_is_not_taken_for_an_empty_list():
    with pytest.raises(PassingError, match="does not fit"):
        wire.numbers_in(answered(citizen()))
