import hashlib
import io
import zipfile
from datetime import timedelta
from decimal import Decimal

import pytest

from fbsflow import clock
from fbsflow.console import debtor_count
from fbsflow.invoices import store as invoices
from fbsflow.library import staff_tasks
from fbsflow.library.database import value
from fbsflow.sandbox.parts.cpr import Cpr
from tests.support.busy_library import ADULT_CPR, NUMBERED_CPR, invoice_for
from tests.support.console import HORSENS, VEJLE, crawl
from tests.support.invoices import arrive
from tests.support.notices import pages
from tests.support.rows import add, select

OWN = f"?agency={HORSENS}"


def open_kinds(db):
    return [task.kind for task in staff_tasks.still_open(db, HORSENS)]


@pytest.mark.parametrize("template", ["migrated"])
def test_every_page_says_so_when_there_is_no_agency_or_no_data(db, operator):
    assert "There is no agency yet" in crawl(operator)["/fbsflow/"].text
    add(db, "agencies")
    screens = crawl(operator, f"/{OWN}")
    lists = [
        screen for url, screen in screens.items() if not url.startswith(("/fbsflow/?", "/fbsflow/settings"))
    ]
    assert len(lists) > 20
    assert all(screen.tree.find_class("empty") for screen in lists)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("ørum", ["Mette Ørum", "Åge Ørum"]),
        ("ÅG ØR", ["Åge Ørum"]),
        ("Ørum, Mette", ["Mette Ørum"]),
        ("3", ["Ukendt Gæst"]),
        ("Vejlby", []),
        ("' \\ % :* & -", []),
        ("-", []),
    ],
)
def test_a_loaner_is_found_by_number_or_the_beginnings_of_names(viewer, text, names):
    found = viewer.open("/loaners").search(text)
    assert (found.status, [row[0] for row in found.rows]) == (200, names)


def test_paging_through_a_search_gives_each_loaner_once(db, viewer):
    for number in range(60):
        add(db, "loaners", number=f"N{number:02}", name="Karen Holm")
    screen, numbers = viewer.open("/loaners").search("holm"), []
    for _ in range(2):
        numbers += [row[1] for row in screen.rows]
        screen = screen.follow("Next")
    assert numbers + [row[1] for row in screen.rows] == [f"N{number:02}" for number in range(60)]
    assert "Next" not in screen.text


@pytest.mark.parametrize(
    "query", ["page=0", "page=x", "page=999999999", "search=%C3%A6", "state=%00", "language=x"]
)
def test_a_mangled_address_gives_the_plain_list(viewer, query):
    assert {viewer.open(f"{path}?{query}").status for path in ("/tasks", "/debtor/claims", "/audit")} == {200}


@pytest.mark.parametrize(
    "path", ["/loaners/æ", "/invoices/1", "/settings/x", "/tasks?agency=%00", "/nothing"]
)
def test_what_does_not_exist_is_not_found(viewer, path):
    screen = viewer.open(path)
    assert (screen.status, "Not found" in screen.text) == (404, True)


def test_a_loaner_has_balances_with_their_entries_and_notices(viewer):
    loaner = viewer.open("/loaners").follow("Mette")
    assert [(row[0], row[-2:]) for row in loaner.rows[:3]] == [
        ("Fee B1", ["120.00", "90.00"]),
        ("↳ Reduction", ["-20.00", ""]),
        ("↳ Paid to the municipality", ["-10.00", ""]),
    ]
    assert loaner.rows[3][1:4] == ["Due soon", "Email", "Sent"]


def test_update_from_cpr_tells_what_changed_in_the_users_language(sandbox, librarian):
    sandbox.part(Cpr).change(ADULT_CPR, street="Nyvej 1")
    loaner = librarian.open("/loaners?language=da").follow("Mette").press("Opdatér fra CPR nu")
    assert loaner.said.startswith("Opdateret fra CPR: ") and "adresse" in loaner.said
    assert "Nyvej 1" in loaner.text
    assert librarian.open(loaner.response.url.path).said == ""


def test_a_failed_lookup_says_why(sandbox, librarian):
    sandbox.part(Cpr).refuse(NUMBERED_CPR)
    assert "The lookup failed" in librarian.open("/loaners").follow("Åge").press("Update from CPR").said


def test_the_debtor_totals_add_up_and_say_what_is_not_sendable(db, viewer):
    screen = viewer.open("/debtor")
    rows = {row[0]: [Decimal(cell) for cell in row[1:]] for row in screen.rows}
    for _, amount, reduced, paid, written_off, taken_back, owed in rows.values():
        assert amount - reduced - paid - written_off + taken_back == owed
    states = [rows[name] for name in ("Sent", "Waiting", "Suspended", "Not sendable")]
    assert (
        [sum(column) for column in zip(*states, strict=True)] == rows["In all"] == [6, 302, 20, 10, 0, 0, 272]
    )
    assert [row[1] for row in screen.follow("No CPR or CVR number").rows] == ["Ukendt Gæst"]
    db.execute("UPDATE library.loaners SET cpr = '0101701234' WHERE number = '3'")
    assert viewer.open("/debtor/claims?state=no_number").rows == []


def test_a_large_agency_is_counted_after_the_page_has_gone(db, viewer, monkeypatch):
    monkeypatch.setattr(debtor_count, "FEW_BALANCES", 2)
    first = viewer.open("/debtor")
    assert (first.rows, "for the first time" in first.text) == ([], True)
    assert first.follow("Reload").rows[-1][1] == "6"
    db.execute("UPDATE fbsflow.console_debtor_totals SET counted_at = now() - interval '1 hour'")
    add(db, "balances", bill_number="B4")
    old = viewer.open("/debtor")
    assert (old.rows[-1][1], "A new count has begun" in old.text) == ("6", True)
    assert old.follow("Reload").rows[-1][1] == "7"


def test_claims_and_accounts_are_searched_by_loaner_or_bill(viewer):
    assert [row[1] for row in viewer.open("/debtor/claims").search("B2").rows] == ["Åge Ørum"]
    assert [row[1] for row in viewer.open("/debtor/claims").search("mette").rows] == ["Mette Ørum"]
    assert [row[2] for row in viewer.open("/debtor/accounts").search("åge").rows] == ["Suspended"]


def test_the_button_on_a_task_lifts_the_suspension_and_closes_it(db, librarian):
    tasks = librarian.open(f"/tasks{OWN}")
    assert "then lift the suspension. Task" in tasks.text
    assert "suspension is lifted" in tasks.press("Lift the suspension").said
    assert "oir.suspended" not in open_kinds(db)
    assert not value(
        db, "SELECT count(suspended_at) FROM fbsflow.oir_accounts WHERE agency = %(a)s", {"a": HORSENS}
    )
    assert "already closed" in tasks.press("Lift the suspension").said
    assert "closed by lise" in tasks.follow("Closed").text


def test_a_parked_message_says_why_it_stays_and_can_be_dismissed(db, librarian):
    assert "still parked" in librarian.open(f"/tasks{OWN}").press("Try again").said
    assert "No message is parked" in librarian.open("/debtor/parked").press("Dismiss").text
    assert "oir.parked" not in open_kinds(db)


def test_only_an_operator_approves_many_removals(db, librarian, operator):
    db.execute("INSERT INTO fbsflow.cpr_removal_holds VALUES (%s, 500)", [HORSENS])
    staff_tasks.open_task(db, HORSENS, "cpr.many_removals", HORSENS, "500 would end.")
    [task] = select(db, "fbsflow.staff_tasks", kind="cpr.many_removals")
    assert librarian.send(f"/tasks/{task.id}/remedy", {"token": librarian.form_token}).status == 403
    operator.open("/tasks").press("Approve")
    assert select(db, "fbsflow.cpr_removal_holds")[0].approved


def test_a_task_about_a_notice_leads_to_its_loaner_and_sends_it_again(db, librarian):
    db.execute("UPDATE fbsflow.notices SET state = 'failed'")
    reference = value(db, "SELECT fbsflow.cpr_reference(%(a)s, %(n)s)", {"a": HORSENS, "n": NUMBERED_CPR})
    staff_tasks.open_task(db, HORSENS, "notices.bad_address", reference, "Not sent.")
    assert "Åge Ørum" in librarian.open("/tasks").follow("See the loaner").text
    librarian.open("/tasks").press("Send again")
    assert [row.loaner for row in select(db, "fbsflow.notices", state="waiting")] == [NUMBERED_CPR]


def test_an_invoice_is_accepted_with_an_account_per_line_and_only_once(db, librarian):
    invoice = arrive(db, invoice_for(HORSENS, "1001", freight=Decimal("50.00")))
    screen = librarian.open("/invoices").search("1001").follow("Lindholm")
    assert screen.rows[0][1:4] == ["6 pcs", "239.96", "1,439.76"]
    assert "To pay4,411.55 DKK" in screen.text

    lacking = screen.press("Accept", account="", line=["4711", "", "", ""])
    assert (lacking.status, lacking.said) == (422, "Line 2 has no account.")
    assert "accepted" in lacking.press("Accept", account="4000").said
    assert invoices.get(db, invoice).accounts == ["4711", "4000", "4000", "4000"]
    assert "already accepted by lise" in screen.press("Yes, reject").said


def test_an_invoice_for_no_agency_is_given_to_one_and_an_unreadable_one_says_why(db, operator):
    stray = arrive(db, invoice_for("DK-1", "1"))
    operator.open(f"/invoices/{stray}").press("Move", to=VEJLE)
    assert invoices.get(db, stray).agency == VEJLE
    assert "could not be read" in operator.open(f"/invoices/{arrive(db, b'<Invoice/>')}").text


def test_every_sample_invoice_can_be_shown_in_both_languages(db, operator, shared):
    files = sorted((shared / "reference/oioubl").rglob("*.xml"))
    invoices = [arrive(db, file.read_bytes()) for file in files[:: max(1, len(files) // 40)]]
    assert len(invoices) > 5
    for number, invoice in enumerate(invoices):
        assert operator.open(f"/invoices/{invoice}?language={('da', 'en')[number % 2]}").status == 200


def test_a_delivery_has_its_checksum_zip_summary_and_receipt(librarian):
    delivery = librarian.open(f"/statistics{OWN}").follow("Annual report")
    assert hashlib.sha256(delivery.press("ZIP").response.content).hexdigest() in delivery.text
    assert b"TechnicalReceipt" in delivery.press("Receipt").response.content
    assert "Horsens Bibliotek" in pages(delivery.press("Summary").response.content)[0]


def test_any_year_can_be_previewed_and_nothing_is_sent(db, librarian):
    add(db, "loans", id="old", loaned_at="2011-05-01", returned_at="2011-05-02")
    preview = librarian.open(f"/statistics{OWN}").press("Preview", period="2011")
    assert ["Loans", "", "1", "0", "–"] in preview.rows
    assert len(zipfile.ZipFile(io.BytesIO(preview.press("ZIP").response.content)).namelist()) == 10
    assert not select(db, "fbsflow.dst_deliveries", period="2011")
    assert "neither a year" in librarian.open("/statistics").press("Preview", period="last").said


def test_the_days_letters_count_as_sent_once_downloaded(db, librarian):
    db.execute(
        "INSERT INTO fbsflow.notices (agency, kind, loaner, state, letter_day) "
        "VALUES (%s, 'due-soon', '1', 'sent', %s)",
        [HORSENS, clock.today() - timedelta(days=3)],
    )
    letters = librarian.open("/notices/letters")
    assert [row[2] for row in letters.rows] == ["1 not yet printed", "All downloaded"]
    assert "Åge Ørum" in pages(letters.press("All the day's letters").response.content)[0]
    assert librarian.open("/notices/letters").rows[0][2] == "All downloaded"


def test_every_kind_of_notice_can_be_previewed(librarian):
    screen = librarian.open("/notices/preview").follow("Mette")
    for kind in ("Loan receipt", "Return receipt", "Due soon", "Balance statement"):
        screen = screen.press(kind)
        assert "Mette" in screen.tree.xpath("//iframe/@srcdoc")[0]
    assert "90,00" in pages(screen.press("As a letter").response.content)[0]


def test_the_audit_trail_gives_the_exact_bytes_of_what_was_sent(db, operator):
    [*_, sent] = sorted(
        select(db, "fbsflow.outbox", kind="oir.registration", agency=HORSENS), key=lambda m: m.position
    )
    message = operator.open(f"/audit{OWN}").search("oir.registration").follow("Message")
    assert message.press("Download").response.content == sent.body
    assert "0101701235" in message.press("Show the content").text
    assert [row[1] for row in operator.open("/audit").search("ole").rows] == ["ole", "ole"]


def test_a_message_past_its_retention_says_so(db, operator):
    db.execute("UPDATE fbsflow.outbox SET body = NULL WHERE state <> 'waiting'")
    assert "no longer kept" in operator.open("/audit").search("oir.registration").follow("Message").text
