"""An operator uploads an export in Chromium, reads what it would do, and confirms it."""

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from fbsflow import clock
from fbsflow.library import settings
from fbsflow.library.safeguards import SafeguardSettings
from fbsflow.stack.enrolment import enrol
from tests.support.browser import log_in
from tests.support.library_files import write
from tests.support.rows import add, select

ISIL = "DK-779900"


def test_an_export_is_uploaded_previewed_and_confirmed(browser, stack, tmp_path):
    add(stack.db, "agencies", isil=ISIL, name="Uploadby Bibliotek", oir_enabled=True)
    enrol(stack.db, stack.sandbox, ISIL)
    settings.save(stack.db, ISIL, SafeguardSettings, {"enforce": True}, by="test")
    folder = write(
        tmp_path / "export",
        loaners=f"agency;number;kind;name;cpr\n{ISIL};1;person;Ida Holm;0101901234\n",
        balances=f"agency;bill_number;loaner;kind;amount;created_at\n{ISIL};1;1;fee;9000;{clock.today()}\n",
    )
    page = log_in(browser, stack, "admin")
    page.goto(f"/fbsflow/tasks?agency={ISIL}")
    page.get_by_label("Pages").get_by_role("link", name="Import").click()
    page.get_by_label("The export", exact=True).set_input_files(sorted(folder.iterdir()))
    page.get_by_role("button", name="Upload and check").click()

    expect(page.locator("main")).to_contain_text("2 files would give 2 rows inserted")
    expect(page.locator("main")).to_contain_text("1 item, 9,000.00 kr.")
    assert not Axe().run(page).violations_count
    assert not select(stack.db, "loaners", agency=ISIL)
    page.get_by_role("button", name="Confirm the import").click()
    expect(page.get_by_role("status")).to_contain_text("Imported 2 files")
    assert [row.name for row in select(stack.db, "loaners", agency=ISIL)] == ["Ida Holm"]
