"""What staff see of a notice as it left."""

from fbsflow.notices import actions
from tests.support.busy_library import NUMBERED_CPR
from tests.support.console import HORSENS
from tests.support.notices import TODAY, pages
from tests.support.rows import select


def page_of(user, name):
    return user.open(f"/loaners?agency={HORSENS}").follow(name)


def test_a_loaners_page_shows_a_mail_as_it_left_to_a_librarian_only(db, librarian, viewer):
    db.execute("UPDATE library.loaners SET email = 'ny@example.org' WHERE number = '1'")
    shown = page_of(librarian, "Mette").press("Show as sent")
    assert "Recipient: mette@dk-761500.example.org" in shown.text
    [frame] = shown.tree.xpath("//iframe[@sandbox='']/@srcdoc")
    assert "Kære Mette Ørum" in frame
    assert len(select(db, "fbsflow.audit", actor="lise", action="notices.view")) == 1
    assert "Show as sent" not in page_of(viewer, "Mette").text


def test_a_letters_copy_can_be_downloaded_until_the_address_is_protected(db, librarian):
    actions.fetch_letters(db, HORSENS, TODAY, by="test")
    letter = page_of(librarian, "Åge").press("Show as sent").press("The letter as PDF")
    assert "Søgade 7" in pages(letter.response.content)[0]
    db.execute("UPDATE library.loaners SET protected = true WHERE number = %s", [NUMBERED_CPR])
    shown = page_of(librarian, "Åge").press("Show as sent")
    assert "The copy has been removed" in shown.text
    assert "Søgade" not in shown.response.text
