"""Deciding a hold and stopping an integration, in the console and with the commands."""

import json
from datetime import timedelta
from decimal import Decimal

import pytest

from fbsflow import clock
from fbsflow.library import balances, holds, integration, stops
from tests.support.oir import Library
from tests.support.rows import AGENCY, select

PAGE = f"/holds/balances.large?agency={AGENCY}"


@pytest.fixture
def template():
    return "migrated"


@pytest.fixture
def library(db):
    """Bills 1 to 3 are held as large, and bill 4 as old."""
    library = Library(db)
    library.enforce()
    for number in (1, 2, 3):
        library.bill(str(number), amount=6000 + number, created_at=clock.now())
    library.bill("4", amount=20, created_at=clock.now() - timedelta(days=1200))
    balances.review(db, AGENCY)
    return library


def ids(screen):
    return screen.tree.xpath("//input[@name='item']/@value")


def decisions(db):
    return [(row.actor, row.action) for row in select(db, "fbsflow.audit") if row.action.startswith("holds.")]


def test_the_overview_leads_to_what_is_held_and_why(library, viewer):
    listed = viewer.open("/").follow("Held")
    assert "3 items, 18,006.00 kr." in listed.text
    assert "unusually large" in listed.text
    old = viewer.open(f"/holds/balances.old?agency={AGENCY}&language=da")
    assert "forældet" in old.text
    assert ids(old) == []


def test_a_librarian_approves_one_item_declines_another_and_can_change_her_mind(db, library, librarian):
    page = librarian.open(PAGE)
    first, second, _ = ids(page)
    assert page.press("Approve the ticked").said == "Tick at least one item first."
    assert page.press("Approve the ticked", item=first).said == "Approved: 1 item, 6,001.00 kr."
    assert page.press("Decline the ticked", item=second).said == "Declined: 1 item, 6,002.00 kr."
    assert (set(library.held()), set(library.stated())) == ({"3", "4"}, {"1"})

    librarian.open("/holds").follow("Large").press("Approve the ticked", item=second)
    assert set(library.stated()) == {"1", "2"}
    assert decisions(db) == [("lise", f"holds.{each}") for each in ("approve", "decline", "approve")]


def test_approve_all_leaves_out_what_changed_or_came_after_the_page_was_shown(db, library, librarian):
    page = librarian.open(PAGE)
    library.change("balances", "amount = 600100", "bill_number = '1'")
    library.bill("5", amount=7000, created_at=clock.now())
    balances.review(db, AGENCY)
    assert "have changed" in page.press("Approve the ticked", item=ids(page)[0]).said
    assert page.press("Approve all").said == "Approved: 2 items, 12,005.00 kr."
    assert set(library.held()) == {"1", "4", "5"}


def test_a_hold_for_operators_is_not_a_librarians_to_decide(db, library, librarian, operator):
    kind = next(each for each in integration.hold_kinds().values() if each.for_operators)
    holds.review(db, AGENCY, kind, [holds.Item("x")])
    address = f"/holds/{kind.name}?agency={AGENCY}"
    assert "Only an operator" in librarian.open(address).text
    fields = {"decision": "decline", "item": ids(operator.open(address))}
    assert librarian.send(address, fields | {"token": librarian.form_token}).status == 403
    assert operator.send(address, fields | {"token": operator.form_token}).said == "Declined: 1 item"


def test_the_commands_list_show_and_decide(db, library, fbsflow):
    def run(*arguments, **options):
        return fbsflow("holds", *arguments, "--agency", AGENCY, **options)

    listed = {each["kind"]: each for each in json.loads(run("list", "--json").stdout)}
    assert (listed["balances.large"]["count"], Decimal(listed["balances.large"]["amount"])) == (3, 18006)
    assert "may be time-barred" in run("show", "balances.old").stdout
    assert "1 item, 6,001.00 kr." in run("decline", "balances.large", "--only", "1").stdout
    assert "balances.large" in run("approve", "large", check=False).stderr
    run("approve", "all", "--yes")
    assert (set(library.stated()), library.held("declined")) == ({"2", "3", "4"}, {"1": "large"})
    assert run("list").stdout == "Nothing is held.\n"
    assert "no such held item" in run("approve", "all", "--yes", check=False).stderr


def test_a_stop_shows_on_the_overview_until_it_is_lifted(db, library, operator, fbsflow):
    fbsflow("stop", "oir", "--agency", AGENCY)
    assert [each["integration"] for each in json.loads(fbsflow("stopped", "--json").stdout)] == ["oir"]
    assert "Stopped" in operator.open("/").text
    assert operator.open(f"/settings?agency={AGENCY}").press("Start again").said.endswith("runs again.")
    assert stops.every(db) == []
    assert "Choose one of" in fbsflow("stop", "debtor", "--agency", AGENCY, check=False).stderr
