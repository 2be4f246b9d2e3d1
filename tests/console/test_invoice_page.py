import pytest

from tests.support.invoices import arrive, case


@pytest.fixture
def template():
    return "migrated"


SHOWN = {
    "enveloped-invoice": ("To pay2,500.00 DKK", "At betale2.500,00 DKK"),
    "line-discount": ("Biblioteksrabat: -300.00", "Biblioteksrabat: -300,00"),
    "units-per-case": ("12 pcs in each 50.00per 1 pcs", "12 stk. i hver 50,00pr. 1 stk."),
    "direct-debit": ("Direct debit", "Automatisk træk"),
    "card": ("Payment Card", "Betaling Kort"),
    "pro-forma": ("Total, not to be paid2,500.00", "I alt, skal ikke betales2.500,00"),
    "credit-as-invoice": ("To be credited2,500.00", "typekode 381 betyder kreditering"),
    "reminder": ("The document is a reminder", "Dokumentet er en rykker"),
}


def test_the_page_shows_what_decides_whether_and_what_to_pay(db, operator):
    for name, (english, danish) in SHOWN.items():
        invoice = arrive(db, case(name))
        text = operator.open(f"/invoices/{invoice}?language=en").text
        assert english in text, text
        assert name not in ("pro-forma", "credit-as-invoice") or "To pay" not in text
        assert danish in operator.open(f"/invoices/{invoice}?language=da").text, name
    listed = operator.open("/invoices?state=all&language=en").text
    assert all(each in listed for each in ("Pro forma invoice 2001", "Reminder R-1", "Not handled"))
