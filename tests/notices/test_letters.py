import re
from io import BytesIO

import pytest
from pypdf import PdfReader

from fbsflow.errors import InputError
from fbsflow.notices import actions, pdf, sample
from fbsflow.notices.facts import Loaner
from fbsflow.notices.kinds import Kind
from tests.support.notices import TODAY, ago, pages
from tests.support.rows import AGENCY, add

pytestmark = pytest.mark.slow

MM = 72 / 25.4


def test_a_days_letters_of_every_kind_are_one_pdf_and_count_as_sent_once_fetched(post):
    post.loaner("1", email=None)
    post.loaner("2", email=" ", language="en")
    post.loaner("3", email=None, street=None)
    post.loan("1", loaned_at=ago(hours=1))
    post.loan("3", loaner="3")
    add(post.db, "balances", loaner="2")
    post.receipts(), post.reminders(), post.statements()
    assert actions.letter_days(post.db, AGENCY) == [(TODAY, 3, 3)]
    assert post.notices(loaner="3")[0].outcome == "there is no email, and the address is missing"
    headings = ["Returdato nærmer sig", "Udlånskvittering", "Balance statement"]
    assert all(heading in page for heading, page in zip(headings, pages(post.letters().pdf), strict=True))
    assert len(post.notices(state="sent", channel="letter")) == 3


def test_a_later_fetch_can_leave_out_what_was_printed_and_drops_what_is_no_longer_true(post):
    for number in "123":
        post.loaner(number, email=None, name=f"Låner {number}")
        post.loan(number, loaner=number)
        post.reminders()
        if number == "1":
            post.letters()
    post.hand_in("3")
    [page] = pages(post.letters(only_new=True).pdf)
    assert "Låner 2" in page
    assert post.notices(loaner="3")[0].state == "dropped"
    with pytest.raises(InputError, match="no new letters"):
        post.letters(only_new=True)
    assert post.letters().letters == 2


def test_a_pile_that_is_set_in_parts_has_every_letter_once_and_in_order(post):
    numbers = [f"{number:02}" for number in range(pdf.AT_A_TIME + 1)]
    for number in numbers:
        post.loaner(number, email=None, name=f"Låner {number}")
        post.loan(number, loaner=number)
    post.reminders()
    assert [re.findall(r"Kære Låner (\d+)", page) for page in pages(post.letters().pdf)] == [
        [n] for n in numbers
    ]


def test_an_agency_can_keep_receipts_out_of_the_post(post):
    post.configure(receipts_by_letter=False)
    post.loaner(email=None)
    post.loan(loaned_at=ago(hours=1))
    assert (post.receipts().counts["letters"], post.reminders().counts["letters"]) == (0, 1)


def test_the_window_of_an_a4_letter_shows_the_address_and_nothing_else(library):
    library.loaner(name="Işıl Łukasz", co_name="Ole Hansen", country_code="de", city="Flensburg")
    library.loan()
    [page] = PdfReader(BytesIO(library.preview("due-soon", "pdf"))).pages
    assert [round(side / MM) for side in (page.mediabox.width, page.mediabox.height)] == [210, 297]
    seen = []

    def note(text, placed, *_):
        if text.strip() and 20 <= placed[4] / MM <= 105 and 45 <= 297 - placed[5] / MM <= 90:
            seen.append(text.strip())

    page.extract_text(visitor_text=note)
    assert seen == ["Işıl Łukasz", "c/o Ole Hansen", "Søgade 7", "8700 Flensburg", "GERMANY"]


def test_a_loaner_who_has_emigrated_gets_the_letter_abroad(library):
    library.loaner(street=None, zip_code=None, city=None, foreign_address="Norderstraße 12\nTyskland")
    assert "Mette Jensen\nNorderstraße 12\nTyskland" in pages(library.preview("due-soon", "pdf"))[0]


def test_markup_stays_text_in_a_letter_and_sixty_materials_run_on_over_pages(library):
    title = '<b>x</b> #read("letter.typ") *fed* $x$ \\ ]'
    library.loaner(name="#panic() <i>")
    for number in range(60):
        library.loan(str(number), title=f"Bind {number}." if number else title)
    written = pages(library.preview("due-soon", "pdf"))
    assert title in written[0]
    assert "Kære #panic() <i>" in written[0]
    assert all(f"Bind {number}." in "".join(written) for number in range(1, 60))
    assert len(written) > 2
    assert all("Returdato" in page for page in written[:-1])


def test_a_slip_fits_the_paper_and_passes_no_code_to_the_printer(library):
    library.loaner()
    library.loan(title="\x1b@" + "Meget lang titel " * 12 + "x" * 90, loaned_at=ago(hours=1))
    library.loan("2", returned_at=ago(hours=1))
    slips = [library.preview(kind, "slip") for kind in ("loan-receipt", "return-receipt")]
    assert [max(map(len, slip.splitlines())) for slip in slips] == [42, 42]
    assert slips[0].count("x") == 90
    assert "\x1b" not in slips[0]
    with pytest.raises(InputError, match="Only the two receipts"):
        library.preview("due-soon", "slip")


def test_untidy_html_never_spoils_the_pile():
    bodies = [
        "<!-- -->",
        '<?xml version="1.0" encoding="iso-8859-1"?><p>Blåbær',
        "<table><tr><td><td></table><table></table><table><tr></table>",
        "<table><tr><th colspan=3>a<tr><td colspan=x>b<td colspan=0><td colspan=9999><td colspan=²></table>",
        "<table><tr><td>a<td>" + "linje<br>" * 90 + "<tr><td>" + "ord " * 2000 + "</table>",
        "<ul><li><li><p>a</ul><hr><h2></h2><br><br><pre> b\n  c</pre><center><img src=x>d",
        "<div>" * 300 + "dybt",
    ]
    variables = sample.variables(Kind.DUE_SOON, "da")
    letters = [pdf.letter(body, Loaner("1", "person", "Mette"), variables) for body in bodies]
    written = "".join(pages(pdf.typeset(letters, "")))
    assert [written.count(word) for word in ("Mette", "Blåbær", "linje", "ord")] == [len(bodies), 1, 90, 2000]


# The print suppliers' areas on the first page, in mm: left, top, right, bottom.
RECIPIENT, SENDER, LOGO, VISIBLE = (21, 41, 80, 62), (21, 37, 92, 41), (17, 0, 114, 25), (0, 0, 115, 89)
FREE = [(0, 0, 17, 180), (203, 176, 210, 276), (19, 25, 98, 35), (80, 41, 96, 64)]


@pytest.fixture
def remote_letter(channels):
    channels.db.execute("UPDATE library.agencies SET name = 'Ringkøbing-Skjern Bibliotekerne'")
    address = {
        "co_name": "Ole Hansen",
        "street": "Kronprinsesse Sofies Vej 112 B, 3. th.",
        "country_code": "de",
    }
    channels.debtor(cpr=None, email=None, name="Işıl Łukasz", **address)
    channels.statements()
    return channels.office.delivered()[0]["content"]


def test_a_remote_letter_keeps_to_the_suppliers_window_and_free_areas(remote_letter):
    texts = []

    def note(text, placed, *_):
        if text.strip():
            texts.append((placed[4] / MM, 297 - placed[5] / MM, text.strip()))

    def within(left, top, right, bottom):
        return [text for x, y, text in texts if left <= x <= right and top <= y <= bottom]

    PdfReader(BytesIO(remote_letter)).pages[0].extract_text(visitor_text=note)
    address = ["Işıl Łukasz", "c/o Ole Hansen", "Kronprinsesse Sofies Vej 112 B, 3. th.", "8700 Horsens"]
    assert within(*RECIPIENT) == [*address, "GERMANY"]
    assert within(*SENDER) == within(*LOGO) == ["Ringkøbing-Skjern Bibliotekerne"]
    assert len(within(*VISIBLE)) == 7
    assert [within(*area) for area in FREE] == [[]] * len(FREE)
    assert b"<pdfaid:part>1</pdfaid:part><pdfaid:conformance>A<" in remote_letter


def test_a_letter_that_the_fonts_cannot_set_as_pdf_a_takes_the_next_channel(channels):
    channels.configure(statement_channels="remote_print, email")
    channels.debtor(name="王芳")
    channels.statements()
    assert channels.reached() == ["mail"]
