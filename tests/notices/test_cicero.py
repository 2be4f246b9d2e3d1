"""The further paths that Cicero's templates use, and the list of those that we lack."""

import pytest

from fbsflow.notices import actions
from tests.support.notices import day
from tests.support.rows import AGENCY, add


def test_the_further_paths_come_from_the_librarys_tables(library):
    library.configure(privacy_policy="bibliotek.example/privatliv")
    contact = {"phone": "76292300", "email": "hb@example.org", "website": "bibliotek.example"}
    place = {"street": "Tobaksgården 12", "zip_code": "8700", "city": "Horsens"}
    add(library.db, "branches", short_name="HB", opening_hours="Man 10-18 | Lør 10-14", **contact, **place)
    library.loaner("mor", name="Bente Jensen", street="Åvej 2")
    more = {"phone": "12345678", "gender": "K", "card_number": "N1", "country_code": "DK"}
    notes = {"blocked_reason": "Gæld", "note_to_loaner": "Husk kort"}
    library.loaner(birth_date=day(-5600), responsible="mor", branch="main", **more, **notes)
    library.loan("1"), library.loan("2", title="Senere", due_on=day(20))
    data = library.data("due-soon")
    loaner = {
        "dateOfBirth": day(-5600).isoformat(),
        "email": "1@example.org",
        "emails": ["1@example.org"],
        "phoneNumber": "12345678",
        "phoneNumbers": ["12345678"],
        "country": "Danmark",
        "gender": "K",
        "loanerLibraryCardNumbers": ["N1"],
        "blockedReason": "Gæld",
        "noteToPatron": "Husk kort",
        "isNameAndAddressProtection": False,
        "branch": {
            **contact,
            "name": "Hovedbiblioteket",
            "shortName": "HB",
            "branchId": "main",
            "address": "Tobaksgården 12",
            "zipCode": "8700",
            "city": "Horsens",
            "openingHours": ["Man 10-18", "Lør 10-14"],
        },
    }
    assert {name: data["loaner"][name] for name in loaner} == loaner
    assert data["underageLoaner"] == {
        "isUnderage": True,
        "financialResponsibleName": "Bente Jensen",
        "financialResponsibleAddressStreet": "Åvej 2",
        "financialResponsibleZipCode": "8700",
        "financialResponsibleAddressCity": "Horsens",
    }
    assert [each["record"]["title"] for each in data["activeMaterialLoans"]] == ["Zappa", "Senere"]
    assert (data["agency"]["agencyISIL"], data["protocol"]) == (AGENCY, "EMAIL")
    assert data["privacyPolicy"] == "bibliotek.example/privatliv"
    library.protect()
    assert "Åvej" not in library.preview("due-soon", "json")


@pytest.mark.parametrize(
    ("source", "lacking"),
    [
        ("${data.loaner.name} ${data.loaner.dateOfBirth?string('yyyy')} <#-- ${data.gone} -->", []),
        ("<#if (data.loaner.secondAddress.city)??>x</#if>", ["data.loaner.secondAddress.city"]),
        ("<#if false>${data['loaner']['pin']!}</#if> data.prose", ["data.loaner.pin"]),
        ("<#list data.fees as fee>${fee.amount} ${fee.feeType!}</#list>", ["data.fees.feeType"]),
        ("<#list data.fees><#items as f>${f.vatInformation!}</#items></#list>", ["data.fees.vatInformation"]),
        ("<#assign b = data.loaner.branch!>${b.name} ${b.fax!}", ["data.loaner.branch.fax"]),
        ("<#macro m who>${who.title!}</#macro><@m who=data.loaner/>", ["data.loaner.title"]),
        ("${(data.fees?first).transactions!} ${data.fees[0].text}", ["data.fees.transactions"]),
        ('${"Kære ${data.loaner.firstName!}"}', ["data.loaner.firstName"]),
    ],
)
def test_a_freemarker_template_is_told_each_path_that_we_lack(source, lacking):
    found = actions.lacking_paths({"balance-statement.ftl": source.encode()})
    assert found.get("balance-statement.ftl", []) == lacking


def test_no_shipped_template_lacks_a_path():
    from fbsflow.notices.rendering import shipped

    assert actions.lacking_paths({name: source.encode() for name, source in shipped().items()}) == {}
