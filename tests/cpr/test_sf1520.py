"""Lookups with SF1520 give the same loaners as the older service."""

import shutil
from dataclasses import replace

import pytest
from lxml import etree

from fbsflow import clock, safexml
from fbsflow.cpr import protection, wire
from fbsflow.cpr.integration import INTEGRATION
from fbsflow.cpr.settings import CprSettings
from fbsflow.errors import PassingError, RefusedError, SetupError
from fbsflow.library import agencies, settings
from fbsflow.sandbox import cpr_people
from fbsflow.sandbox.parts.cpr import LOOKUP, PERSON_LOOKUP
from fbsflow.serviceplatform.soap import SoapSession
from tests.support.cpr import METTE, World, add_loaner, citizen, day, loaner, tables_holding
from tests.support.rows import AGENCY, select

BY_CVR = "29189889"
PEOPLE = [
    citizen(),
    citizen("0202901236", name="Åse Ærø", co_name="c/o Bo", zip_code="0800", digital_post=False, nemsms=True),
    citizen("0303901238", street="Skjulvej 1", protected_from="2020-01-01"),
    citizen("0404901230", street="Nyvej 5", protected_from="2020-01-01", protected_until="2021-01-01"),
    citizen("0505901232", status=80, foreign_address="Storgatan 1\nMalmö"),
    citizen("0606901234", status=90),
    citizen("0707901236", status=30),
    citizen("0808901238", status=60, current_cpr="0909901230"),
]


@pytest.fixture
def world(db, sandbox, soap):
    made = World(db, sandbox, soap, None)
    made.register.add([*PEOPLE, citizen("0909901230", street="Nyvej 9")])
    return made


def library(world, agency, *, sf1520=True, cvr=None):
    for number, person in enumerate(PEOPLE, 1):
        add_loaner(world.db, str(number), person.cpr, agency)
    world.enrol(agency)
    if sf1520:
        settings.save(world.db, agency, CprSettings, world.register.agree_on_sf1520(agency, cvr), by="test")


@pytest.mark.slow
@pytest.mark.parametrize("cvr", [None, BY_CVR])
def test_both_services_give_the_same_loaners(world, db, cvr):
    older = "DK-773000"
    library(world, AGENCY, cvr=cvr)
    world.night()
    assert (len(world.sandbox.calls(PERSON_LOOKUP)), world.sandbox.calls(LOOKUP)) == (9, [])
    new = [row[1:] for row in select(db, "loaners", agency=AGENCY)]
    assert [row.street for row in select(db, "loaners")][2:5] == [None, "Nyvej 5", None]
    kept = {row.cpr: (row.digital_post, row.nemsms) for row in select(db, "fbsflow.cpr_subscriptions")}
    assert (kept[METTE], kept["0202901236"]) == ((True, False), (False, True))
    for more_than_we_need in ("Skjulvej", "Fortid", "0101300002"):
        assert tables_holding(db, more_than_we_need) == set()

    db.execute("TRUNCATE library.loaners, fbsflow.cpr_protections, fbsflow.cpr_former_numbers CASCADE")
    library(world, older, sf1520=False)
    world.night(older)
    assert len(world.sandbox.calls(LOOKUP)) == 9
    assert [row[1:] for row in select(db, "loaners", agency=older)] == new


@pytest.mark.slow
def test_only_an_agency_on_the_older_service_is_advised_to_move(world, db):
    library(world, AGENCY, sf1520=False)
    agency = agencies.get(db, AGENCY)
    assert "Order SF1520" in INTEGRATION.advice(db, agency)[0]
    settings.save(
        db, AGENCY, CprSettings, {"person_lookup_cvr": "11111111", "lookup_agreement": None}, by="t"
    )
    assert INTEGRATION.advice(db, agency) == INTEGRATION.problems(db, agency) == []
    with pytest.raises(SetupError, match="agreement"):
        world.night()
    db.execute("UPDATE library.agencies SET cvr = '11111111'")
    world.enrol()
    assert world.night().counts["looked_up"] == 9
    assert world.sandbox.calls(LOOKUP) == []


def official_schema(folder, copy):
    """Load the official schema. Its file of types lacks one import, which libxml2 insists on."""
    shutil.copytree(folder, copy, copy_function=shutil.copyfile)
    path = str(copy / f"xsd/{PERSON_LOOKUP}Types.xsd")
    types = etree.parse(path)
    number = {"namespace": "http://serviceplatformen.dk/xml/schemas/cpr/PNR/1/"}
    types.getroot().insert(0, etree.Element("{http://www.w3.org/2001/XMLSchema}import", number))
    types.write(path)
    return etree.XMLSchema(file=str(copy / f"{PERSON_LOOKUP}Msg.xsd"))


@pytest.mark.slow
@pytest.mark.parametrize(("cvr", "wsdl"), [(None, "ours"), (BY_CVR, "ours"), (None, "official")])
def test_requests_and_answers_are_valid_against_the_official_schema(shared, world, db, tmp_path, cvr, wsdl):
    folder = shared / "reference/cpr/contracts" / PERSON_LOOKUP
    wsdls = {PERSON_LOOKUP: str(folder / f"wsdl/context/{PERSON_LOOKUP}.wsdl")} if wsdl == "official" else {}
    library(world, AGENCY, cvr=cvr)
    with SoapSession(replace(world.soap.endpoint, wsdls=wsdls)) as world.soap:
        assert world.night().counts["looked_up"] == 9
    schema = official_schema(folder, tmp_path / "contract")
    service = next(each for each in world.register.services() if each.name == PERSON_LOOKUP)
    for call in world.sandbox.calls(PERSON_LOOKUP):
        request = etree.fromstring(call["body"]).find("{*}Body/*")
        schema.assertValid(request)
        schema.assertValid(service.answer(AGENCY, request))


@pytest.mark.slow
def test_a_protection_that_a_lookup_announces_begins_on_its_day(world, db, monkeypatch):
    library(world, AGENCY)
    world.register.change(METTE, protected_from=str(day(2)))
    assert world.by_lookup().state == "done"
    assert (protection.begin(db).counts, loaner(db).street) == ({"protected": 0}, "Søgade 16")
    first_day = clock.now() + (day(2) - day(0))
    monkeypatch.setattr(clock, "now", lambda: first_day)
    assert (protection.begin(db).summary, loaner(db).street) == ("1 loaner's protection began.", None)


def read(person, without="nothing"):
    answer = cpr_people._sf1520_answer(person, day(0))
    for field in answer.findall(f".//{{*}}{without}"):
        field.getparent().remove(field)
    envelope = safexml.parse(b"<Envelope><Body>%b</Body></Envelope>" % etree.tostring(answer))
    return wire._person_in_sf1520(envelope, METTE)


@pytest.mark.parametrize(
    ("without", "protected"), [("nothing", True), ("beskyttet", True), ("adressebeskyttelse", False)]
)
def test_the_protection_element_means_protection_unless_it_says_no(without, protected):
    person = read(citizen(protected_from="2020-01-01"), without)
    assert (person.protected, person.address.street) == (protected, None if protected else "Søgade 16")


def test_an_empty_answer_is_not_taken_for_an_unprotected_person():
    with pytest.raises(PassingError, match="does not fit"):
        read(citizen(), without="persondata")


def test_a_status_that_cpr_does_not_have_is_not_stored():
    with pytest.raises(PassingError, match="does not fit"):
        read(citizen(status=99))


def test_an_answer_without_the_address_part_leaves_the_address_alone():
    person = read(citizen(), without="adresse")
    assert (person.address, person.municipality_code, person.name) == (None, None, "Mette Jensen")


@pytest.mark.parametrize(("cpr", "cause"), [("0202901236", "another person"), ("0" * 10, "does not know")])
def test_an_answer_about_another_number_is_refused(cpr, cause):
    with pytest.raises(RefusedError, match=cause):
        read(citizen(cpr))
