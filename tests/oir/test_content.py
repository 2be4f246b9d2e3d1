"""What an account, a claim and a reduction hold: one test per element, read from the preview."""

import pytest
from lxml import etree

from fbsflow import resources
from fbsflow.errors import SetupError
from fbsflow.library import settings
from fbsflow.library.database import connect
from fbsflow.oir.settings import OirSettings
from tests.support.oir import CPR, Library, text, texts

CHILD, GUEST, CVR = "0506154321", "6203841234", "12345674"
WITH_RESPONSIBLE = "Bibliotekskrav_mindreaarige_m_oekonomisk_ansvarlig"
ALONE = "Bibliotekskrav_mindreaarige_u_oekonomisk_ansvarlig"
ADDRESS = {"street": "Havnen 2", "zip_code": "8700", "city": "Horsens"}
FIRM = {"cvr": CVR, "pnumber": "1003388394", "ean": "5798000416604", "contact_person": "Åse Holm"}
LOANERS = {
    "adult": {"cpr": CPR, "replacement_cpr": GUEST, "responsible": "1", **FIRM, **ADDRESS},
    "guest": {"replacement_cpr": GUEST, "name": "Işıl Kaya", **ADDRESS},
    "child": {"cpr": CHILD, "responsible": "1", "name": "Emil Jensen"},
    "alone": {"cpr": CHILD},
    "guest's child": {"cpr": CHILD, "responsible": "guest"},
    "guest child": {"replacement_cpr": "6506154321", "responsible": "1", "name": "Noor", **ADDRESS},
    "company": {"kind": "company", "cpr": CPR, **FIRM},
    "bare company": {"kind": "company", "cvr": CVR},
    "library": {"kind": "library", **FIRM},
}


@pytest.fixture(scope="module")
def prepared(postgres, admin):
    admin.execute("CREATE DATABASE oir_content TEMPLATE migrated")
    with connect(postgres.url("oir_content")) as db:
        library = Library(db)
        for number, columns in LOANERS.items():
            library.add("loaners", number=number, **columns)
        library.add("records", classification="sk", author="Holm, Åse", title="Sommer")
        library.add("loans", item_number="0042", loaned_at="2025-02-28 23:30Z", due_on="2025-04-01")
        yield library
    admin.execute("DROP DATABASE oir_content WITH (FORCE)")


@pytest.fixture
def shelf(prepared):
    with prepared.db.transaction(force_rollback=True):
        yield prepared


@pytest.fixture
def call(shelf):
    """The call for one balance, by default a fee made on 5 April for a loan due on 1 April."""

    def make(loaner="adult", loans=("1",), **balance):
        shelf.bill("77", loaner=loaner, **balance)
        for loan in loans:
            shelf.add("balance_loans", bill_number="77", loan=loan)
        [only] = shelf.preview()
        return only

    return make


def specifications(call):
    return {each[0].text: each[1].text for each in call.iter("{*}FordringSpecifikation")}


@pytest.mark.parametrize(
    ("loaner", "kind"),
    [
        ("adult", "Bibliotekskrav"),
        ("company", "Bibliotekskrav"),
        ("child", WITH_RESPONSIBLE),
        ("alone", ALONE),
    ],
)
def test_account_type_tells_minors_with_and_without_a_responsible(call, loaner, kind):
    assert text(call(loaner), "DebitorkontoType") == kind


@pytest.mark.parametrize(
    ("born", "created", "kind"),
    [
        ("2007-06-15", "2025-06-14 21:59Z", ALONE),
        ("2007-06-15", "2025-06-14 22:00Z", "Bibliotekskrav"),
        ("2008-02-29", "2026-02-28 12:00", ALONE),
        ("2008-02-29", "2026-03-01 12:00", "Bibliotekskrav"),
    ],
)
def test_minor_is_under_18_on_the_danish_day_the_balance_was_created(shelf, call, born, created, kind):
    shelf.change("loaners", f"birth_date = '{born}', cpr_status_as_of = '2025-01-01'", "number = 'alone'")
    assert text(call("alone", created_at=created), "DebitorkontoType") == kind


def test_organisational_reference_is_the_agencys_setting(shelf, call):
    unit = "AAAAAAAA-0000-4000-8000-000000000001"
    settings.save(shelf.db, shelf.isil, OirSettings, {"organisation": unit}, by="test")
    assert text(call(), "DebitorkontoOrganisatoriskReference") == unit.lower()


def test_account_keeps_the_time_it_was_made(library):
    library.bill("1")
    library.sync()
    library.db.execute("UPDATE fbsflow.oir_accounts SET created_at = '2025-01-02 03:04:05Z'")
    library.bill("2")
    assert text(library.preview()[0], "DebitorkontoOprettetDatoTid") == "2025-01-02T04:04:05+01:00"


@pytest.mark.parametrize(
    ("loaner", "number", "kind"),
    [
        ("adult", CPR, "CPR-Nummer"),
        ("child", CHILD, "CPR-Nummer"),
        ("guest", GUEST, "ErstatningsCPR_nummer"),
        ("company", CVR, "CVR-Nummer"),
        ("library", CVR, "CVR-Nummer"),
    ],
)
def test_identification_is_the_loaners_own_number_with_its_type(call, loaner, number, kind):
    made = call(loaner)
    assert text(made, "DebitorkontoIdentifikation") == number
    assert text(made, "DebitorkontoIdentifikationType") == kind


@pytest.mark.parametrize(
    ("tag", "value"),
    [
        ("DebitorkontoAdministratorMarkering", "false"),
        ("DebitorkontoFølsomhed", "Fortrolige_personoplysninger"),
        ("FordringOpkrævningTilstand", "OPKRAEV"),
        ("FordringFølsomhed", "Fortrolige_personoplysninger"),
    ],
)
def test_fixed_elements_have_their_values(call, tag, value):
    assert texts(call(), tag) == [value]


@pytest.mark.parametrize(
    ("loaner", "party"),
    [
        ("guest child", [CPR, "CPR-Nummer"]),
        ("guest's child", [GUEST, "ErstatningsCPR_nummer"]),
        ("alone", [CHILD, "CPR-Nummer"]),
        ("company", [CVR, "CVR-Nummer"]),
    ],
)
def test_liable_party_is_a_minors_responsible_or_else_the_loaner(call, loaner, party):
    assert [each.text for each in call(loaner).find(".//{*}JuridiskAnsvarlig")] == party


@pytest.mark.parametrize("loaner", ["guest", "guest's child"])
def test_party_with_a_replacement_cpr_goes_with_name_and_address(call, loaner):
    made = call(loaner)
    assert text(made, "ØIRPartNavn") == "Işıl Kaya"
    assert text(made, "ØIRAdresseFormatKode") == "Unstructured"
    assert texts(made, "AdresselinjeTekst") == ["Havnen 2", "8700 Horsens"]


@pytest.mark.parametrize("loaner", ["adult", "guest child", "bare company"])
def test_no_other_party_has_an_address_or_p_number(call, loaner):
    assert call(loaner).find(".//{*}JuridiskAnsvarligPartAdresse") is None


def test_p_number_goes_with_a_party_that_has_a_cvr(call):
    path = "ProduktionsenhedPNummerStruktur/ProduktionsenhedPNummerVærdiValg/ProduktionsenhedPNummer"
    address = call("company").find(".//{*}JuridiskAnsvarligPartAdresse")
    assert address.findtext("{*}" + path.replace("/", "/{*}")) == "1003388394"


def test_claim_and_account_uuids_never_change(call):
    made = call()
    assert text(made, "FordringUnikIdentifikation") == "355ebdbb-e849-5c79-8401-8c2ae7fd7b8e"
    assert text(made, "DebitorkontoUnikIdentifikation") == "a51edb5f-a218-5751-b87f-5c6bbf14e154"


def test_claim_was_created_with_its_balance(call):
    assert (
        text(call(created_at="2025-07-01 22:30Z"), "FordringOprettetDatoTid") == "2025-07-02T00:30:00+02:00"
    )


@pytest.mark.parametrize(
    ("kind", "acknowledged", "claim_type", "collected_as"),
    [
        ("fee", True, "Biblioteksgebyr_overskredet_laanetid", "KFGLAANB"),
        ("compensation", True, "Bibliotekserstatningskrav_m_anerkendelse_el_kvitt", "KFERSBA"),
        ("compensation", False, "Bibliotekserstatningskrav_u_anerkendelse_el_kvitt", "KFERSBI"),
    ],
)
def test_claim_type_and_collection_type_follow_the_kind(call, kind, acknowledged, claim_type, collected_as):
    made = call(kind=kind, acknowledged=acknowledged)
    assert text(made, "FordringKravType") == claim_type
    assert specifications(made)["Fordringstype"] == collected_as


@pytest.mark.parametrize(
    ("created", "due"),
    [
        ("2025-03-30", "2025-04-02"),
        ("2025-04-08 21:59Z", "2025-04-02"),
        ("2025-04-08 22:00Z", "2025-04-09"),
        ("2025-05-01", "2025-04-09"),
        ("2025-05-02", "2025-05-02"),
        ("2025-12-01", "2025-05-02"),
    ],
)
def test_fee_falls_due_on_day_1_8_or_31(call, created, due):
    assert text(call(created_at=created), "FordringForfaldsdato") == due


def test_compensation_falls_due_on_the_due_day(call):
    assert text(call(kind="compensation"), "FordringForfaldsdato") == "2025-04-01"


def test_claim_without_a_loan_falls_due_when_created(call):
    assert text(call(loans=()), "FordringForfaldsdato") == "2025-04-05"


def test_amount_has_two_places_and_is_not_lowered_by_reductions(shelf, call):
    call(amount=120)
    shelf.add("reductions", bill_number="77", amount=20)
    assert texts(shelf.preview()[0], "FordringBeløb") == ["120.00"]


@pytest.mark.parametrize(
    ("kind", "loans", "day"),
    [("compensation", ["1"], "2025-03-01"), ("fee", ["1"], "2025-04-01"), ("fee", [], "2025-04-05")],
)
def test_claim_is_founded_on_the_day_that_is_also_its_period(call, kind, loans, day):
    made = call(kind=kind, loans=loans)
    assert text(made, "FordringStiftelsesdato") == day
    assert [each.text for each in made.find(".//{*}Opgørelsesperiode")] == [day, day]


def test_of_several_loans_the_first_due_counts_and_then_the_lowest_item_number(shelf, call):
    for item, due_on in [("10", "2025-03-20"), ("9", "2025-03-20"), ("2", "2025-03-21")]:
        shelf.add("loans", id=f"L{item}", item_number=item, due_on=due_on)
    assert texts(call(loans=["L10", "L9", "L2"]), "FordringTekstLinjeTekst")[-1] == "Gebyrnr.: 77 Mat.nr.: 9"


@pytest.mark.parametrize("loaner", ["alone", "guest", "guest's child"])
def test_only_the_bill_number_is_specified_where_the_claim_cannot_be_collected(call, loaner):
    assert specifications(call(loaner)) == {"Fagsystem_Krav_Identifikation": "77"}


@pytest.mark.parametrize(
    ("loaner", "kind", "words"),
    [
        ("adult", "fee", "Gebyrnr.: 77"),
        ("company", "compensation", "Erst.nr.: 77"),
        ("child", "fee", "Gebyrnr.: 77, Emil Jensen, 05-06-2015"),
        ("guest child", "fee", "Gebyrnr.: 77, Noor, 05-06-2015"),
    ],
)
def test_collection_text_has_the_bill_and_a_minors_name_and_birth_date(call, loaner, kind, words):
    assert specifications(call(loaner, kind=kind))["Inddrivelsestekst"] == words


def test_text_has_four_sections_numbered_from_1(call):
    made = call("child", kind="compensation", balance_date="2025-04-04")
    assert texts(made, "FordringTekstLinjeIndex") == ["1", "2", "3", "4"]
    assert texts(made, "FordringTekstLinjeTekst") == [
        "Beregnet fra: 04-04-2025 sk Holm, Åse: Sommer",
        "Lånt: 01-03-2025 Afl.frist: 01-04-2025",
        "Erst.nr.: 77 Mat.nr.: 0042",
        f"Mindreårig CPR: {CHILD}",
    ]


def test_text_of_a_company_ends_with_p_number_and_ean(call):
    lines = texts(call("company", loans=()), "FordringTekstLinjeTekst")
    assert lines == ["Gebyrnr.: 77", "P-nummer: 1003388394 EAN-nummer: 5798000416604"]


@pytest.mark.parametrize(
    ("title", "lines"),
    [
        ("Kort", ["Kort"]),
        ("a" * 55 + " blå-grøn", ["a" * 55, "blå-grøn"]),
        ("æ" * 130, ["æ" * 60, "æ" * 60]),
        ("<b>&amp;\x0b\x01 to\nlinjer\uffff", ["<b>&amp; to linjer"]),
    ],
)
def test_title_wraps_at_60_between_words_and_is_cut_after_two_lines(shelf, call, title, lines):
    shelf.db.execute("UPDATE library.records SET title = %s, author = ' ', classification = NULL", [title])
    assert texts(call(), "FordringTekstLinjeTekst")[:-2] == lines


@pytest.mark.parametrize(
    ("loaner", "ean", "person"),
    [("company", FIRM["ean"], "Åse Holm"), ("library", FIRM["ean"], None), ("adult", None, None)],
)
def test_ean_is_a_companys_or_librarys_and_the_contact_person_a_companys(call, loaner, ean, person):
    made = call(loaner)
    assert text(made, "DebitorKontaktinformationGLNNummer") == ean
    assert text(made, "DebitorKontaktinformationPersonNavn") == person


def test_reduction_names_its_claim_and_cuts_its_reason_to_100_characters(shelf, call):
    claim = text(call(), "FordringUnikIdentifikation")
    shelf.add("reductions", bill_number="77", amount="7.5", created_at="2025-04-06 10:00", reason="ø" * 150)
    reduction = shelf.preview()[0].find(".//{*}FordringNedregulering")
    assert [each.text for each in reduction.iter() if each.text] == [
        "91bf6b7d-6b23-5e47-a052-d7daa117f074",
        "2025-04-06T10:00:00+02:00",
        claim,
        "7.50",
        "Regulering",
        "ø" * 100,
    ]


def test_exact_preview_needs_the_settings(shelf):
    with pytest.raises(SetupError, match="KFGLAANB"):
        shelf.preview(exact=True)


def test_exact_preview_is_the_request_that_sync_then_sends(library):
    def without_times_and_call_ids(envelope):
        varying = ("TransaktionsId", "TransaktionsTid", "RequestId", "CallersServiceCallIdentifier")
        for each in envelope.iter(*(f"{{*}}{tag}" for tag in (*varying, "DebitorkontoOprettetDatoTid"))):
            each.text = ""
        return etree.tostring(envelope)

    library.bill()
    library.add("reductions")
    [shown] = library.preview(exact=True)
    library.sync()
    [sent] = library.calls()
    assert without_times_and_call_ids(shown) == without_times_and_call_ids(sent)
    assert not library.preview()


def test_header_and_context_are_valid_against_the_official_schemas(library, shared):
    library.bill()
    library.fail("drop")
    library.sync()
    library.sync()
    header = etree.XMLSchema(file=str(shared / "reference/oir/contracts/kontekst/KontekstType.xsd"))
    context = etree.XMLSchema(
        file=str(next(shared.glob("reference/cpr/contracts/**/InvocationContext_1.xsd")))
    )
    ours = etree.XMLSchema(file=str(resources.CONTRACTS / "oir/Debitor.xsd"))
    first, again = library.calls()
    for envelope in (first, again):
        header.assertValid(envelope.find(".//{*}HovedOplysninger"))
        context.assertValid(envelope.find(".//{*}InvocationContext"))
        ours.assertValid(envelope.find("{*}Body/*"))
