"""Makes up a loaner with every field filled, on whom a template is tried before it is saved."""

from dataclasses import replace
from datetime import timedelta
from decimal import Decimal
from typing import Any
from uuid import uuid4

from fbsflow import clock
from fbsflow.notices import model
from fbsflow.notices.facts import Balance, Facts, Loan, Loaner, Names, Notice, Summary
from fbsflow.notices.kinds import Kind
from fbsflow.notices.settings import NoticeSettings

_STEPS = ("branch", "department", "location", "sublocation")
_CONTACT = ("87654321", "bibliotek@example.org", "bibliotek.example", "Mandag-fredag 10-18")
_BRANCH = ("Hovedbiblioteket", "HB", "Torvet 1", "8000", "Aarhus C", *_CONTACT)


def variables(kind: Kind, language: str) -> dict[str, Any]:
    """Build all that a template sees for the made-up loaner."""
    today = clock.today()
    address = ("Rådhuspladsen 7", "c/o Kasper Nielsen", "8000", "Aarhus C", "DK")
    adult = Loaner("2", "person", "Ole Jensen", "ole@example.org", language, *address)
    loaner = replace(
        adult,
        number="1",
        name="Mette Jensen",
        email="mette@example.org",
        birth_date=today - timedelta(days=15 * 366),
        responsible="2",
        groups=["9b"],
        branch="a",
        phone="12345678",
        gender="K",
        card_number="N0001",
        blocked_reason="Gæld",
        note_to_loaner="Husk dit lånerkort",
    )
    out = Loan(
        id="out",
        loaner="1",
        primary_loaner="1",
        automatic=False,
        branch="a",
        loaned_on=today - timedelta(days=30),
        due_on=today,
        renewed_on=None,
        renewals=None,
        returned_on=None,
        returned_branch="a",
        reservation_note="Til læsekreds",
        item_number="123456789",
        acquired_on=today,
        price=Decimal("80.00"),
        note="Mangler CD",
        material_group="30 dages lån",
        periodical=True,
        periodical_name="Nr. 6",
        home=["a"] * 4,
        active=["a"] * 4,
        last_scanned_branch="a",
        float_group="Byen",
        theme="a",
        faust="21133345",
        title="Zappa",
        author="Bjarne Reuter",
        classification="sk",
        type="bog",
    )
    fee = Balance("1", "10234", "fee", Decimal("20.00"), today, today, today, "Gebyr", False, "77", ["back"])
    facts = Facts(
        day=today,
        names=Names(
            agency="Eksempel Bibliotek",
            places={(step, "a"): {"name": "Voksen", "shortName": "VOK"} for step in _STEPS},
            themes={"a": ["Sommer", "a", "a", "a"]},
            groups={"9b": ["9b", None]},
            isil="DK-775100",
            branches={"a": _BRANCH},
        ),
        loaners={"1": loaner, "2": adult},
        loans={"out": out, "back": replace(out, id="back", returned_on=today)},
        summaries={"1": Summary(Decimal("40.00"), today, 1, 0, 1)},
        balances={"1": [fee, replace(fee, kind="compensation")]},
        out={"1": ["out"]},
    )
    about = [(loan, today.isoformat()) for loan in facts.loans]
    settings = NoticeSettings(privacy_policy="bibliotek.example/privatliv")
    return model.variables(Notice(uuid4(), kind, "1", clock.now(), about), facts, settings)
