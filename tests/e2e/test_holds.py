"""In Chromium, a librarian approves part of a hold and an operator stops an integration."""

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from fbsflow import clock
from fbsflow.console.language import Language
from tests.support.browser import log_in
from tests.support.oir import Library
from tests.support.rows import select


@pytest.mark.parametrize(
    ("isil", "locale", "size", "why"),
    [
        ("DK-779100", "en-GB", "2 items, 12,003.00 kr.", "unusually large"),
        ("DK-779200", "da-DK", "2 poster, 12.003,00 kr.", "usædvanligt store"),
    ],
)
def test_only_what_is_approved_goes_out_and_only_while_the_integration_runs(
    browser, stack, isil, locale, size, why
):
    language = Language(locale[:2])
    _ = language.say
    with stack.db.transaction():
        library = Library(stack.db, stack.sandbox, isil=isil)
        library.enforce()
        for number, amount in (("1", 6001), ("2", 6002), ("3", 20)):
            library.bill(number, amount=amount, created_at=clock.now())

    def claimed_after_a_run():
        stack.run_dag("oir_sync")
        return sorted(claim.bill for claim in library.claims())

    assert claimed_after_a_run() == ["3"]

    operator = log_in(browser, stack, "admin", locale=locale)
    operator.goto(f"/fbsflow/settings?agency={isil}")
    row = operator.locator("#stop li").filter(has_text=language.label("oir", "integration"))
    row.get_by_role("button", name=_("Stop")).click()
    expect(row).to_contain_text(language.label("stopped", "health"))

    page = log_in(browser, stack, "librarian", locale=locale)
    page.goto(f"/fbsflow/settings?agency={isil}")
    expect(page.locator("#stop button")).to_have_count(0)
    page.get_by_label(_("Pages")).get_by_role("link", name=language.label("holds", "page")).click()
    expect(page.locator("main")).to_contain_text(size)
    expect(page.locator("main")).to_contain_text(why)
    assert not Axe().run(page).violations_count
    page.get_by_role("link", name=_("See what is held")).click()
    assert not Axe().run(page).violations_count
    page.get_by_role("checkbox", name="2").check()
    page.get_by_role("button", name=_("Approve the ticked")).click()
    expect(page.get_by_role("status")).to_contain_text(_("Approved: {size}", size=""))
    assert claimed_after_a_run() == ["3"]

    row.get_by_role("button", name=_("Start again")).click()
    expect(row.get_by_role("button", name=_("Stop"))).to_be_visible()
    assert claimed_after_a_run() == ["2", "3"]
    trail = [(each.actor, each.action) for each in select(stack.db, "fbsflow.audit", agency=isil)]
    assert {each for each in trail if each[0] in ("admin", "librarian")} == {
        ("admin", "integration.stop"),
        ("librarian", "holds.approve"),
        ("admin", "integration.start"),
    }
