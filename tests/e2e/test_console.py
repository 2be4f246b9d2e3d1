"""A user logs in to Airflow in Chromium and works in the console. Each effect is checked at the sandbox."""

import hashlib
from uuid import UUID, uuid4

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from fbsflow.invoices import store as invoices
from fbsflow.sandbox.parts.cpr import Cpr
from fbsflow.sandbox.parts.economy import Economy
from fbsflow.sandbox.parts.mailbox import Mailbox
from fbsflow.sandbox.parts.oir import DebtorSystem
from fbsflow.sandbox.parts.sftp import Sftp
from fbsflow.serviceplatform.soap import SoapSession
from fbsflow.stack.enrolment import endpoint_of
from tests.support import busy_library, eventually
from tests.support.browser import log_in
from tests.support.notices import pages
from tests.support.rows import select
from tests.support.sftp import connect_sftp

ISIL = "DK-785100"


class Console:
    """The console in its frame in Airflow's UI. Everything is done with the keyboard."""

    def __init__(self, page):
        self.page = page
        self.frame = page.frame_locator("iframe")
        self.main = self.frame.locator("main")
        self.said = self.frame.get_by_role("status")

    def activate(self, element):
        """Press Enter on it, and wait for the page that this brings."""
        element.first.wait_for()
        with self.page.expect_event(
            "framenavigated", lambda frame: frame.parent_frame == self.page.main_frame
        ) as event:
            element.first.press("Enter")
        event.value.wait_for_load_state()
        # Airflow copies the frame's address to its own, and steers the frame back if they differ.
        self.page.wait_for_url(lambda url: url.endswith(event.value.url.partition("/fbsflow")[2]))

    def open(self, tab):
        self.activate(self.frame.get_by_label("Pages").get_by_role("link", name=tab))

    def follow(self, link):
        self.activate(self.main.get_by_role("link", name=link))

    def press(self, button):
        self.activate(self.main.get_by_role("button", name=button))

    def search(self, text):
        self.main.get_by_role("searchbox").fill(text)
        self.activate(self.main.get_by_role("searchbox"))

    def download(self, button):
        with self.page.expect_download() as download:
            self.main.get_by_role("button", name=button).first.press("Enter")
        return download.value.path().read_bytes()


@pytest.fixture(scope="module")
def console(browser, stack):
    db, sandbox = stack.db, stack.sandbox
    busy_library.add_agency(db, sandbox, ISIL, "Aalborg Bibliotekerne")
    with SoapSession(endpoint_of(sandbox)) as soap:
        busy_library.run_everything(db, sandbox, soap, lambda: connect_sftp(sandbox), ISIL)
    busy_library.park_a_payment(db, sandbox, ISIL)
    page = log_in(browser, stack, "admin")
    page.get_by_role("link", name="fbsflow", exact=True).press("Enter")
    opened = Console(page)
    page.wait_for_url("**/plugin/fbsflow/fbsflow/")
    opened.follow("Aalborg Bibliotekerne")
    return opened


def send_invoice(stack, number, **changes):
    invoice = stack.sandbox.part(Economy).send(busy_library.invoice_for(ISIL, number, **changes))
    eventually(lambda: UUID(invoice) in [each.id for each in invoices.listing(stack.db, agency=ISIL)], 60)
    return invoice


def test_a_loaner_is_found_revealed_and_updated_from_cpr(stack, console):
    console.open("Loaners")
    console.search("mette ør")
    console.follow("Mette Ørum")
    expect(console.main.locator("#cpr")).to_have_text("••••••-••••")
    console.press("Show")
    expect(console.main.locator("#cpr")).to_have_text("020384-1234")
    stack.sandbox.part(Cpr).change(busy_library.ADULT_CPR, street="Boulevarden 13")
    console.press("Update from CPR now")
    expect(console.said).to_contain_text("Updated from CPR")
    expect(console.main).to_contain_text("Boulevarden 13")
    assert "020384" not in console.page.url


def test_a_lifted_suspension_sends_the_claim_and_a_parked_message_is_dealt_with(stack, console):
    ledger = stack.sandbox.part(DebtorSystem).ledger
    assert [claim.bill for claim in ledger.claims(ISIL)] == ["B1"]
    console.open("Tasks")
    console.press("Lift the suspension")
    stack.airflow.trigger("oir_sync")
    console.press("Try again")
    expect(console.frame.get_by_role("alert")).to_contain_text("still parked")
    console.search("parked")
    console.press("Close")
    expect(console.said).to_contain_text("is closed")
    console.open("Debtor")
    console.follow("Parked messages")
    console.search("another entry")
    console.press("Dismiss")
    expect(console.said).to_contain_text("dismissed")
    eventually(lambda: [claim.bill for claim in ledger.claims(ISIL)] == ["B1", "B2"], 120)


def test_invoices_are_accepted_by_line_or_rejected_and_the_economy_system_is_told(stack, console):
    good, bad = send_invoice(stack, "A-1", delivery_note=b"<script>"), send_invoice(stack, "A-2")
    console.open("Invoices")
    console.search("A-1")
    console.follow("Lindholm")
    assert console.download("Download") == b"<script>"
    console.main.get_by_label("Account for line 2").fill("4712")
    console.main.get_by_label("Account to pay from").fill("4000")
    console.page.keyboard.press("Enter")
    console.press("Accept")
    expect(console.said).to_contain_text("accepted")
    console.open("Invoices")
    console.follow("Lindholm")
    console.main.get_by_text("Reject…").press("Enter")
    console.press("Yes, reject")
    stack.airflow.trigger("invoice_receipts")
    receipts = stack.sandbox.part(Economy).receipts
    eventually(lambda: receipts(good) and receipts(bad), 120)
    assert [each.accounts for each in receipts(good)] == [[("1", "4000"), ("2", "4712"), ("3", "4000")]]
    assert [each.code for each in receipts(bad)] == ["BusinessReject"]


def test_a_delivery_is_what_the_far_side_got_and_a_task_sends_it_again(stack, console):
    def copies():
        return [each["body"] for each in stack.sandbox.part(Sftp).delivered() if "P_785100" in each["name"]]

    [delivered] = copies()
    console.open("Tasks")
    console.press("Send a corrected report")
    expect(console.said).to_contain_text("A run has started")
    console.open("Statistics")
    console.search(hashlib.sha256(delivered).hexdigest())
    console.activate(console.main.get_by_role("row").filter(has_text="Delivered").get_by_role("link"))
    assert console.download("ZIP") == delivered
    assert b"TechnicalReceipt" in console.download("Receipt")
    assert "Aalborg Bibliotekerne" in pages(console.download("Summary"))[0]
    console.open("Statistics")
    console.main.get_by_label("Year, or month").fill("2011")
    console.press("Preview")
    expect(console.main).to_contain_text("Annual report 2011")
    eventually(lambda: len(copies()) == 2, 120)


def test_a_notice_is_previewed_and_resent_and_the_letters_are_printed(stack, console):
    def reminders():
        mails = stack.sandbox.part(Mailbox).mails(to=f"mette@{ISIL.lower()}.example.org")
        return [mail for mail in mails if "Returdato" in mail["Subject"]]

    assert len(reminders()) == 1
    console.open("Notices")
    console.search("Mette")
    console.activate(
        console.main.get_by_role("row").filter(has_text="Due soon").get_by_role("button", name="Send again")
    )
    stack.airflow.trigger("loaner_receipts")
    console.follow("Letters to print")
    assert "Åge Ørum" in pages(console.download("All the day's letters"))[0]
    console.follow("Preview")
    console.follow("Mette Ørum")
    console.press("Due soon")
    expect(console.frame.frame_locator("iframe").locator("body")).to_contain_text("Zappa")
    eventually(lambda: len(reminders()) == 2, 120)


def test_a_saved_agreement_is_the_one_that_the_connection_test_sends(stack, console):
    console.open("Settings")
    console.follow("CPR")
    field = console.main.get_by_role("group", name="Subscriptions").get_by_label("Service agreement UUID")
    right = field.input_value()
    field.fill("nonsense")
    console.press("Save")
    expect(field).to_have_attribute("aria-invalid", "true")
    for agreement, verdict in ((str(uuid4()), "does not work"), (right.upper(), "The connection works")):
        field.fill(agreement)
        console.press("Save")
        console.press("Test connection")
        expect(console.main).to_contain_text(verdict)


def test_the_audit_trail_has_the_bytes_that_the_far_side_got(stack, console):
    console.open("Audit trail")
    console.search("oir.registration")
    console.follow("Message")
    assert console.download("Download the exact bytes") in [
        call["body"] for call in stack.sandbox.calls("DebitorRegistreringAfsend")
    ]
    console.open("Audit trail")
    console.follow("By people")
    expect(console.main.get_by_role("row").nth(1)).to_contain_text("Read a message")


def test_the_console_follows_airflows_dark_mode(console):
    for scheme, colour in (("dark", "rgb(14, 20, 32)"), ("light", "rgb(246, 245, 241)")):
        console.page.evaluate(
            "dark => document.documentElement.classList.toggle('dark', dark)", scheme == "dark"
        )
        expect(console.frame.locator("body")).to_have_css("background-color", colour)


def test_a_viewer_has_no_button_and_logging_out_ends_the_access(browser, stack, console):
    page = log_in(browser, stack, "viewer", locale="da-DK")
    page.goto(f"/fbsflow/loaners?agency={ISIL}")
    page.get_by_role("link", name="Åge Ørum").click()
    expect(page.locator("main")).to_contain_text("Mellemværender")
    expect(page.locator("main button")).to_have_count(0)
    assert "150675" not in page.content()
    page.request.get("/api/v2/auth/logout", max_redirects=0)
    assert page.reload().status == 401


def test_tab_reaches_every_control_and_axe_finds_nothing_serious_on_any_page(stack, console):
    invoice = send_invoice(stack, "A-3", delivery_note=b"note")
    [delivery, *_] = select(stack.db, "fbsflow.dst_deliveries", agency=ISIL)
    [account, *_] = select(stack.db, "fbsflow.oir_accounts", agency=ISIL)
    page = console.page.context.new_page()
    page.goto(f"/fbsflow/loaners?agency={ISIL}")
    loaner = page.get_by_role("link", name="Mette").get_attribute("href").rpartition("/")[2].partition("?")[0]
    paths = f"""/ /tasks /loaners /loaners/{loaner} /debtor /debtor/claims /debtor/accounts /debtor/parked
        /debtor/accounts/{account.id} /invoices /invoices/{invoice} /statistics /statistics/{delivery.id}
        /notices /notices/letters /notices/preview/{loaner} /settings /settings/cpr /audit
        /audit/messages/{delivery.id} /nothing"""
    axe, faults = Axe(), []
    for path in paths.split():
        page.emulate_media(color_scheme="light")
        page.goto(f"/fbsflow{path}?agency={ISIL}")
        found = axe.run(page).response["violations"]
        page.emulate_media(color_scheme="dark")
        found += page.evaluate("axe.run({runOnly: 'color-contrast'})")["violations"]
        faults += [
            (path, each["id"], each["nodes"][0]["html"]) for each in found if each["impact"] != "minor"
        ]
    assert faults == []

    page.goto(f"/fbsflow/invoices/{invoice}?agency={ISIL}")
    controls = page.locator("a:visible, button:visible, summary:visible, input:visible, select:visible")
    controls.evaluate_all("all => all.forEach(each => each.onfocus = () => each.dataset.reached = 1)")
    for _ in range(controls.count() + 2):
        page.keyboard.press("Tab")
    assert (
        controls.evaluate_all("all => all.filter(each => !each.dataset.reached).map(each => each.outerHTML)")
        == []
    )
