"""The copy of each notice as it left, and when it is removed."""

import zlib

import pytest

from fbsflow.notices import actions
from fbsflow.notices.integration import INTEGRATION
from fbsflow.operations import erasure
from tests.support.notices import CPR, EXEMPT_CPR, day, pages
from tests.support.rows import AGENCY, add, select

pytestmark = pytest.mark.slow


def shown(post, loaner="1"):
    [notice] = post.notices(loaner=loaner)
    return [copy.shown for copy in actions.copies(post.db, AGENCY, notice.id, by="lise")]


def kept(post):
    """The loaners whose copies still have their words."""
    return sorted(copy.loaner for copy in post.copies() if copy.body)


def by_every_channel(channels, **columns):
    """Send each of four loaners a statement by the channel that the loaner is named after."""
    channels.configure(statement_channels="digital_post, email, remote_print, letter")
    channels.debtor("digital_post", **columns)
    channels.debtor("mail", cpr=None, **columns)
    channels.debtor("remote_print", cpr=None, email=None, **columns)
    channels.debtor("letter", cpr=None, email=None, zip_code=None, **columns)
    channels.statements(), channels.letters()
    assert sorted((copy.loaner, copy.channel) for copy in channels.copies()) == [
        (name, name) for name in ("digital_post", "letter", "mail", "remote_print")
    ]


def test_a_copy_is_the_bytes_that_left_whatever_changes_later(channels):
    by_every_channel(channels)
    left = [*channels.requests(), channels.sandbox.state.run("SELECT body FROM mails")[0]["body"]]
    assert set(left) < {zlib.decompress(copy.body) for copy in channels.copies()}
    channels.db.execute(
        "UPDATE library.loaners SET name = 'Ny', email = 'ny@example.org', street = 'Ny Vej 1'"
    )
    channels.db.execute("UPDATE library.balances SET amount = 7")
    copies = {name: shown(channels, name)[0] for name in kept(channels)}
    assert all("Mette Jensen" in each.as_text() and "120,00" in each.as_text() for each in copies.values())
    assert (copies["mail"].to, CPR in copies["digital_post"].to) == ("mail@example.org", False)
    assert "Søgade 7" in pages(copies["letter"].pdf)[0]
    assert len(select(channels.db, "fbsflow.audit", action="notices.view", actor="lise")) == 4


def test_a_failed_copy_stays_beside_the_one_that_arrived(channels):
    channels.debtor()
    channels.sandbox.troubles.plan("post", "undeliverable")
    channels.statements(), channels.hear(), channels.receipts(minutes=1)
    copies = actions.copies(channels.db, AGENCY, channels.notices()[0].id, by="lise")
    assert [(each.channel, each.state) for each in copies] == [("digital_post", "failed"), ("mail", "sent")]


@pytest.mark.parametrize("session", ["origin", "replica"])
def test_protection_removes_at_once_the_copies_that_hold_the_address(channels, session):
    by_every_channel(channels)
    channels.db.execute(f"SET session_replication_role = {session}")
    channels.db.execute("UPDATE library.loaners SET protected = true")
    assert kept(channels) == ["digital_post", "mail"]
    assert shown(channels, "letter") == [None]


@pytest.mark.parametrize("prints", ["data.loaner.addressCity", "data.loaner", "data.loaner.noteToPatron"])
def test_a_mail_that_names_the_address_goes_too(channels, prints):
    channels.override("balance-statement.html", f"<p>{{{{ {prints} }}}}</p>")
    channels.debtor(cpr=None, note_to_loaner="Vi kommer forbi SØGADE på mandag")
    channels.statements()
    assert kept(channels) == ["1"]
    channels.protect()
    assert kept(channels) == []


@pytest.mark.parametrize("protected", ["mor", "barn"])
def test_a_familys_letters_go_when_the_parent_or_the_child_becomes_protected(channels, protected):
    channels.loaner("mor", email=None)
    channels.debtor("barn", cpr=None, email=None, birth_date=day(-3650), responsible="mor")
    channels.debtor("nabo", cpr=EXEMPT_CPR, email=None)
    channels.loan(loaner="barn")
    channels.statements(), channels.reminders()
    assert kept(channels) == ["barn", "barn", "nabo"]
    channels.protect(protected)
    assert kept(channels) == ["nabo"]


def test_erasure_removes_every_copy_that_names_the_person(channels):
    channels.loaner("mor", cpr=CPR)
    channels.debtor("barn", cpr=None, birth_date=day(-3650), responsible="mor")
    channels.debtor("1", cpr=None), channels.debtor("nabo", cpr=None)
    channels.statements()
    assert [row["channel"] for row in actions.words_sent(channels.db, AGENCY, "mor")] == ["digital_post"]
    for number in ("barn", "1"):
        add(channels.db, "payments", id=number, bill_number=number, amount=120)
    for number in ("mor", "1"):
        assert erasure.erase(channels.db, AGENCY, number, by="test").erased
    assert [copy.loaner for copy in channels.copies()] == ["nabo"]


def test_copies_go_after_keep_days_and_an_address_as_soon_as_no_protection_could_reach_it(channels):
    by_every_channel(channels)
    age = "UPDATE fbsflow.notices SET created_at = now() - make_interval(days => %s) WHERE loaner = %s"
    channels.db.execute(age, [91, "mail"])
    channels.db.execute(age, [89, "letter"])
    channels.db.execute("UPDATE library.loaners SET deleted_on = %s WHERE number = 'remote_print'", [day(-1)])
    INTEGRATION.clean_up(channels.db)
    assert (kept(channels), len(channels.copies())) == (["digital_post", "letter"], 3)
