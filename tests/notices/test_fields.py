"""Every path of `data`, and the value that it takes from the library's tables."""

import csv
import json
from datetime import date
from decimal import Decimal
from uuid import uuid4

import pytest

from fbsflow.notices import actions, rules
from fbsflow.notices.facts import Loaner
from fbsflow.notices.kinds import Format, Kind
from tests.support import CASES, oir
from tests.support.notices import pages
from tests.support.rows import add

ON = date(2025, 3, 10)
AGENCY = {"name": "Horsens Bibliotek"}
GROUPS = [
    {
        "loanerGroupName": "9b",
        "loanerGroupNameWithHierarchyPath": "Møllevang Skole/Elever/9b",
        "loanerGroupNameWithRoot": "Møllevang Skole/9b",
    }
]
SUMMARY = {
    "balance": 1126.32,
    "loanerGroupNames": ["9b"],
    "loanerGroups": GROUPS,
    "loanerName": "Mette Jensen",
    "loanerNumber": "1",
    "nextReturnDate": "2025-03-01",
    "numberOfLateMaterials": 1,
    "numberOfLoans": 3,
    "numberOfReservedReady": 2,
    "preferredLanguage": "en",
}
LOANER = {
    "addressCity": "Horsens",
    "addressStreet": "Søgade 7",
    "coName": "c/o Kasper",
    "countryCode": "DK",
    "loanerGroups": GROUPS,
    "loanerNumber": "1",
    "name": "Mette Jensen",
    "preferredLanguage": "en",
    "zipCode": "8700",
}
RECORD = {"author": "Reuter", "classification": "86", "faust": "f", "title": "Zappa", "type": "blad"}
COVERED = {
    "author": "Reuter",
    "loanDate": "2025-01-05",
    "materialNumber": "back",
    "periodicalName": "Nr. back",
    "returnedDate": "2025-03-10",
    "title": "Zappa",
}


def place(key):
    return {"name": f"Navn {key}", "shortName": key.upper()}


def bill(number, amount, state):
    return {
        "amount": amount,
        "balanceDate": "2025-03-08",
        "billNumber": number,
        "createdDate": "2025-03-09",
        "dueDate": "2025-04-01" if number == "fee" else "2025-03-23",
        "migratedBillNumber": f"old-{number}",
        "returnDate": "2025-03-05",
        "state": state,
        "text": f"Om {number}",
    }


EXPECTED = {
    "loan-receipt": {
        "agency": AGENCY,
        "receiptModel": {
            "agencyName": "Horsens Bibliotek",
            "branchName": "Navn b2",
            "autoloan": False,
            "receiptTitle": "Udlånskvittering",
            "checkedOutMaterials": [
                {
                    "ILLRenewedTentatively": True,
                    "bibliographicRecord": RECORD,
                    "fulfilledReservationNote": "Til læsekreds",
                    "itemNumber": "renewed",
                    "materialLoan": {"loanDate": "2025-02-10", "returnDate": "2025-04-09"},
                    "periodicalName": "Nr. renewed",
                    "renewed": True,
                }
            ],
            "loanerSummary": SUMMARY,
            "primaryLoanerLoanerSummary": {
                **dict.fromkeys(SUMMARY, 0),
                **{"loanerGroupNames": [], "loanerGroups": [], "nextReturnDate": None},
                **{"loanerName": "Lærer Bo", "loanerNumber": "2", "preferredLanguage": "dk"},
            },
            "nrLendoutMaterials": 3,
            "nrRenewedMaterials": 1,
        },
    },
    "return-receipt": {
        "agencyName": "Horsens Bibliotek",
        "branchName": "Navn b3",
        "loanerSummary": SUMMARY,
        "materialModels": [
            {
                "bibliographicRecord": RECORD,
                "itemNumber": "back",
                "loanedTime": "2025-01-05",
                "periodicalName": "Nr. back",
                "returnDate": "2025-03-05",
                "returnedDate": "2025-03-10",
            }
        ],
        "nrCheckedInMaterials": 1,
    },
    "due-soon": {
        "agency": AGENCY,
        "loaner": LOANER,
        "materialLoans": [
            {
                "loan": {"loanDate": "2025-02-10", "returnDate": "2025-03-12"},
                "material": {
                    "acquisitionDate": "2012-10-22",
                    "activeFloatGroupName": "Byen",
                    **{"defaultBranch": place("b1"), "defaultDepartment": place("d1")},
                    **{"defaultLocation": place("l1"), "defaultSublocation": place("s1")},
                    **{"activeBranch": place("b2"), "activeDepartment": place("d2")},
                    **{"activeLocation": place("l2"), "activeSublocation": place("s2")},
                    "group": "Standard",
                    "itemNumber": "due",
                    "lastScannedBranch": place("b3"),
                    "note": "Mangler CD",
                    "periodical": True,
                    "periodicalName": "Nr. due",
                    "theme": {
                        "name": "Andersen",
                        **{"department": place("d3"), "location": place("l3"), "sublocation": place("s3")},
                    },
                },
                "price": 80.5,
                "record": RECORD,
            }
        ],
    },
    "balance-statement": {
        "agency": AGENCY,
        "loaner": LOANER,
        "fees": [{**bill("fee", 20, "CREATED"), "loanDate": "2025-02-03", "materialLoans": [COVERED]}],
        "compensations": [{**bill("compensation", 1106.32, "SENT_TO_COLLECTION"), "materialLoan": COVERED}],
        "daysUntilDue": 14,
        "sentToCollectionRulesApply": True,
        "sumOfFees": 20,
        "sumOfCompensations": 1106.32,
        "total": 1126.32,
    },
}


def fill(library):
    db = library.db
    library.configure(days_until_due=14)
    for table in ("branches", "departments", "locations", "sublocations"):
        for key in (f"{table[0]}{number}" for number in (1, 2, 3)):
            identity = {"isil" if table == "branches" else "id": key}
            add(db, table, **identity, name=f"Navn {key}", short_name=key.upper())
    add(db, "themes", id="t", name="Andersen", department="d3", location="l3", sublocation="s3")
    library.loaner(language="EN", co_name="c/o Kasper", country_code="DK", birth_date="1990-01-01")
    library.loaner("2", name="Lærer Bo", language="de")
    for name, parent in (("Møllevang Skole", None), ("Elever", "Møllevang Skole"), ("9b", "Elever")):
        add(db, "loaner_groups", id=name, name=name, parent=parent)
    add(db, "loaner_group_members", loaner="1", loaner_group="9b")
    add(db, "records", **RECORD, mono_or_serial="p")
    loans = {
        "due": {"due_on": "2025-03-12"},
        "late": {"due_on": "2025-03-01"},
        "renewed": {"due_on": "2025-03-11", "primary_loaner": "2"},
        "back": {"due_on": "2025-02-05", "loaned_at": "2025-01-05", "returned_at": "2025-03-09 23:30Z"},
    }
    for key, columns in loans.items():
        copy = {"faust": "f", "branch": "b1", "department": "d1", "acquired_on": "2012-10-22", "price": 80.5}
        add(db, "materials", item_number=key, note="Mangler CD", periodical_name=f"Nr. {key}", **copy)
        usual = {"loaner": "1", "loaned_at": "2025-02-10 12:00", "returned_branch": "b3"}
        add(db, "loans", id=key, item_number=key, **usual | columns)
    active = {f"active_{step}": f"{step[0]}2" for step in ("branch", "department", "location", "sublocation")}
    rest = {"last_scanned_branch": "b3", "float_group": "Byen", "theme": "t"}
    add(db, "placements", item_number="due", location="l1", sublocation="s1", **active, **rest)
    add(db, "renewals", loan="renewed", branch="b2", renewed_at=ON, due_on="2025-04-09", tentative=True)
    add(db, "renewals", id="2", loan="back", renewed_at="2025-02-03", due_on="2025-03-05")
    add(
        db, "reservations", id="done", loaner="1", loan="renewed", note="Til læsekreds", ready_on="2025-02-09"
    )
    for key, ready, closed in (("a", ON, None), ("b", ON, None), ("c", None, None), ("d", ON, ON)):
        add(db, "reservations", id=key, loaner="1", ready_on=ready, closed_on=closed)
    balances = (("fee", 20, None, "2025-04-01"), ("compensation", "1106.32", "SENT_TO_COLLECTION", None))
    for kind, amount, state, due_on in balances:
        days = {"created_at": "2025-03-09", "balance_date": "2025-03-08", "due_on": due_on}
        words = {"text": f"Om {kind}", "migrated_bill_number": f"old-{kind}", "state": state}
        add(db, "balances", bill_number=kind, kind=kind, amount=amount, **days, **words)
        add(db, "balance_loans", bill_number=kind, loan="back")


def only(data, wanted):
    """Leave out Cicero's further paths, which test_cicero.py is about."""
    if not isinstance(data, dict):
        return data
    return {name: only(data[name], each) for name, each in wanted.items()}


def test_every_path_takes_its_value_from_the_librarys_tables(library):
    fill(library)
    for kind, expected in EXPECTED.items():
        assert only(library.data(kind, on=ON), expected) == expected


def test_all_195_published_paths_reach_a_template_with_their_types(library):
    fill(library)
    checks = {
        "object": "{0} is mapping",
        "list": "{0}[0] is mapping",
        "list of text": "{0} is not string and {0}[0] is string",
        "text": "{0} is string",
        "flag": "{0} is boolean",
        "integer": "{0} is integer",
        "money": "{0} is number and ({0} | string)[-3] == ','",
        "date": "{0}.year > 2000",
    }
    with (CASES / "notice-fields.csv").open(encoding="utf-8") as file:
        fields = list(csv.DictReader(file))
    answers = []
    for kind in Kind:
        own = [field for field in fields if field["notice"] == kind]
        lists = sorted((field["path"] for field in own if field["type"] == "list"), key=len, reverse=True)
        lines = []
        for field in own:
            path = field["path"]
            for each in lists:
                path = path.replace(f"{each}.", f"{each}[0].")
            lines.append(f"{path} {{{{ {checks[field['type']].format(path)} }}}}")
        drafts = {f"{kind}.txt": "\n".join(lines).encode()}
        answers += library.preview(kind, "text", on=ON, drafts=drafts).splitlines()
    assert len(answers) == 195
    assert [answer for answer in answers if not answer.endswith(" True")] == []


@pytest.mark.slow
@pytest.mark.parametrize("language", [None, "en"])
def test_with_only_the_required_columns_every_notice_renders_in_every_form(library, language):
    add(library.db, "loaners", language=language)
    add(library.db, "loans", loaner="1", due_on="2025-03-11")
    add(library.db, "loans", loaner="1", id="2", returned_at="2025-03-05")
    add(library.db, "balances")
    add(library.db, "balances", bill_number="2", kind="compensation")
    for kind in Kind:
        for form in (Format.HTML, Format.TEXT, Format.PDF, *[Format.SLIP] * kind.is_receipt):
            shown = library.preview(kind, form, on=ON)
            text = pages(shown)[0] if form is Format.PDF else shown
            assert kind.heading(language).lower() in text.lower()
            assert ("DKK 40.00" if language else "40,00 kr.") in text or kind is Kind.DUE_SOON
            assert "Zappa" in text or kind is Kind.BALANCE_STATEMENT
            assert "None" not in text


def test_an_automatic_loan_gets_its_own_title(library):
    add(library.db, "loans", loaner="1", automatic=True)
    receipt = library.data("loan-receipt")["receiptModel"]
    assert (receipt["autoloan"], receipt["receiptTitle"]) == (True, "Autoudlånkvittering")
    assert receipt["primaryLoanerLoanerSummary"] is None
    assert "<h1>Autoudlånkvittering</h1>" in library.preview("loan-receipt", "html")


def test_groups_that_form_a_ring_still_give_a_path(library):
    add(library.db, "loaner_groups", id="a", name="A", parent="a")
    add(library.db, "loaner_group_members", loaner="1", loaner_group="a")
    assert set(library.data("due-soon")["loaner"]["loanerGroups"][0].values()) == {"A"}


def test_a_statement_shows_what_is_still_owed_and_adds_up_to_the_ore(library):
    db = library.db
    for number, amount in (("a", "100.10"), ("b", "0.30"), ("paid", "20"), ("overpaid", "20")):
        add(db, "balances", bill_number=number, amount=amount)
    add(db, "balances", bill_number="c", amount="1300.00", kind="compensation")
    add(db, "reductions", bill_number="a", amount="100.00")
    for number, amount in (("b", "0.10"), ("paid", "20"), ("overpaid", "25")):
        add(db, "payments", id=number, bill_number=number, amount=amount)
    for kind, amount in (("payment", "200.01"), ("write_off", "50"), ("payment_reversal", "0.02")):
        add(db, "debtor_entries", id=uuid4(), bill_number="c", kind=kind, amount=amount, made_at=ON)
    data = library.data("balance-statement")
    lines = [(line["billNumber"], line["amount"]) for line in data["fees"] + data["compensations"]]
    assert lines == [("a", 0.1), ("b", 0.2), ("c", 1050.01)]
    sums = [Decimal(str(data[name])) for name in ("sumOfFees", "sumOfCompensations", "total")]
    assert sums == [Decimal("0.30"), Decimal("1050.01"), Decimal("1050.31")]
    assert "I ALT AT BETALE: 1.050,31 kr." in library.preview("balance-statement", "text")


@pytest.mark.slow
def test_a_balance_that_the_debtor_system_has_taken_is_shown_as_sent_to_collection(db, sandbox, soap):
    debts = oir.Library(db, sandbox, soap)
    debts.bill("sent")
    debts.sync()
    debts.bill("new")
    shown = actions.preview(db, debts.isil, Kind.BALANCE_STATEMENT, "1", Format.JSON, by="test")
    states = {fee["billNumber"]: fee["state"] for fee in json.loads(shown.content)["data"]["fees"]}
    assert states == {"sent": "SENT_TO_COLLECTION", "new": "CREATED"}


@pytest.mark.parametrize(
    ("kind", "columns", "applies"),
    [
        ("person", {"birth_date": date(2007, 3, 10)}, True),
        ("person", {"birth_date": date(2007, 3, 11)}, False),
        ("person", {"responsible": "2"}, False),
        ("company", {}, True),
        ("company", {"ean": "5798000000001"}, False),
        ("library", {}, False),
    ],
)
def test_collection_rules_apply_to_adults_and_private_companies(kind, columns, applies):
    assert rules.collection_rules_apply(Loaner("1", kind, "", **columns), ON) is applies
