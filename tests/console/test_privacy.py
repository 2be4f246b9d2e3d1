import logging

import pytest

from fbsflow.console.masking import MASK, masked
from fbsflow.library import staff_tasks
from fbsflow.notices import actions as notices
from fbsflow.sandbox.bills import Firm, Item
from tests.support.busy_library import ADULT_CPR, NUMBERED_CPR, invoice_for
from tests.support.console import HORSENS, crawl
from tests.support.invoices import arrive, edited
from tests.support.rows import select

MARKUP = "\"'><img src=x class=injected>{{7*7}}"


@pytest.mark.parametrize("text", ["0203841234", "020384-1234", "020384 1234", "6203841234", "3112990001"])
def test_a_cpr_or_replacement_number_is_masked_wherever_it_stands(text):
    assert masked(f"L{text}x, {text}.") == f"L{MASK}x, {MASK}."


@pytest.mark.parametrize(
    "text", ["5798009811578", "4203841234", "0213841234", "12345678", "8f7c1c2e-0000-4000-8000-a0203841234b"]
)
def test_other_numbers_are_left_alone(text):
    assert masked(text) == text


def test_a_cpr_number_is_shown_once_to_whoever_asks_and_that_is_audited(db, librarian):
    loaner = librarian.open("/loaners").follow("Åge")
    assert MASK in loaner.text
    shown = loaner.press("Show")
    assert "150675-1111" in shown.text
    assert shown.response.headers["cache-control"] == "no-store"
    assert "150675" not in librarian.open(shown.response.url.path).response.text
    [row] = select(db, "fbsflow.audit", actor="lise")
    assert (row.agency, row.action, row.subject[:4]) == (HORSENS, "console.reveal_cpr", "ref-")


def test_a_search_never_reaches_the_address_and_one_by_cpr_number_is_audited(db, librarian, viewer):
    found = librarian.open("/loaners").search("020384-1234")
    assert [row[0] for row in found.rows] == ["Mette Ørum"]
    assert "020384" not in str(found.response.url) + found.response.text
    assert "mette" not in str(found.search("mette").response.url)
    assert [row.action for row in select(db, "fbsflow.audit", actor="lise")] == ["console.search_cpr"]
    assert len(viewer.open(found.response.url.raw_path.decode()).rows) == 4


@pytest.mark.parametrize("number", [ADULT_CPR, NUMBERED_CPR])
def test_a_viewer_cannot_search_by_cpr_number(viewer, number):
    assert viewer.open("/loaners").search(number).said == "Your role may not search for a CPR number."


def test_a_masked_number_cannot_be_guessed_through_the_search(db, viewer):
    staff_tasks.open_task(db, HORSENS, "oir.overpaid", "B", f"Bill {ADULT_CPR} is overpaid.")
    db.execute("UPDATE library.loaners SET name = %s WHERE number = '3'", [f"Gæst {ADULT_CPR}"])
    assert "is overpaid" in viewer.open("/tasks").search("overpaid").text
    for page in ("/tasks", "/loaners"):
        assert "Nothing was found" in viewer.open(page).search(ADULT_CPR[:7]).text


def test_markup_in_any_text_stays_text_on_every_page(db, operator):
    for change in (
        "library.loaners SET name = %s, email = %s, street = %s, city = %s",
        "library.agencies SET name = %s",
        "library.branches SET name = %s",
        "fbsflow.staff_tasks SET text = %s",
        "fbsflow.audit SET actor = %s, subject = %s, outcome = %s",
        "fbsflow.oir_accounts SET suspended_because = %s",
        "fbsflow.notices SET outcome = %s",
        "fbsflow.inbox SET outcome = %s",
        "fbsflow.settings SET value = value || jsonb_build_object('contact', %s::text) "
        "WHERE section = 'notices'",
    ):
        db.execute(f"UPDATE {change}", [MARKUP] * change.count("%s"))
    supplier, items = Firm(MARKUP, "99100011"), [Item(MARKUP, MARKUP, 1, "1.00")]
    arrive(db, invoice_for(HORSENS, MARKUP, supplier=supplier, items=items, note=MARKUP, order=MARKUP))
    screens = crawl(operator, f"/?agency={HORSENS}")
    for url, screen in screens.items():
        assert not screen.tree.find_class("injected"), url
        assert "script-src 'self';" in screen.response.headers["content-security-policy"]
    assert sum(MARKUP in screen.text for screen in screens.values()) > 20


def test_an_attachment_is_a_download_of_no_type_whatever_it_says_it_is(db, librarian):
    page = b"<script>alert(1)</script>"
    document = edited(
        invoice_for(HORSENS, "7", delivery_note=page),
        ('mimeCode="application/pdf"', 'mimeCode="text/html"'),
        ('filename="', 'filename="../&quot;&#10;x.html;'),
    )
    file = librarian.open(f"/invoices/{arrive(db, document)}").press("Download").response
    assert file.content == page
    assert file.headers["content-type"] == "application/octet-stream"
    assert file.headers["x-content-type-options"] == "nosniff"
    assert file.headers["content-disposition"].startswith("attachment; filename*=UTF-8''_")
    assert file.headers["content-security-policy"].startswith("sandbox")


def test_a_previewed_notice_is_in_a_frame_that_runs_nothing_and_has_no_cpr_number(db, librarian):
    notices.set_templates(
        db, HORSENS, {"due-soon.html": f"<p>{ADULT_CPR}<script>1</script>".encode()}, by="t"
    )
    [frame] = librarian.open("/notices/preview").follow("Mette").press("Due soon").tree.xpath("//iframe")
    assert frame.get("sandbox") in ("", None) and "sandbox" in frame.attrib
    assert f"<p>{MASK}<script>" in frame.get("srcdoc")


def test_an_unexpected_failure_is_logged_without_its_text(db, operator, caplog):
    db.execute(
        f"ALTER TABLE fbsflow.audit ADD CHECK (actor <> 'ole' OR '{ADULT_CPR}x'::text::int > 0) NOT VALID"
    )
    with caplog.at_level(logging.ERROR):
        screen = operator.open("/tasks").press("Close")
    assert (screen.status, "Database error" in caplog.text) == (500, True)
    assert ADULT_CPR not in caplog.text + screen.response.text
