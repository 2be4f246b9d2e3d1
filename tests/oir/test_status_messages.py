"""Beskedfordeler's messages, through the gateway, and the deletion that they allow."""

import re
from copy import deepcopy
from datetime import timedelta
from uuid import uuid4

import pytest
from lxml import etree

from fbsflow import clock
from fbsflow.errors import InputError
from fbsflow.library import beskedfordeler, settings
from fbsflow.oir import actions, ledger
from fbsflow.oir.integration import clean_up
from fbsflow.oir.settings import OirSettings
from fbsflow.sandbox.parts.oir import messages
from fbsflow.sandbox.parts.oir.pushes import MESSAGES, PAYMENTS
from tests.support.cpr import tables_holding
from tests.support.gateway import call
from tests.support.oir import CPR, text
from tests.support.rows import select

pytestmark = pytest.mark.slow

DAY = timedelta(days=1)


@pytest.fixture
def library(library, gateway):
    library.bill()
    library.sync()
    return library


def message(library, closed=True, ago=0 * DAY, keep_until=None):
    cvr = settings.load(library.db, library.isil, OirSettings).municipality_cvr
    return messages.status_change(library.claim().account, cvr, closed, clock.now() - ago, keep_until)


def status_of(library, body):
    status, answer = library.sandbox.push(MESSAGES, body, "application/xml")
    return status, text(etree.fromstring(answer), "StatusKode")


def push(library, body):
    assert status_of(library, body) == (200, "20")


def settle(library):
    library.debtor.pay(library.isil, "1")
    library.debtor.pushes.deliver_all()


def test_public_samples_are_stored_and_answered_validly(library, shared):
    folder = shared / "reference/beskedfordeler"
    schema = etree.XMLSchema(file=str(folder / "contracts/xsd/AnvendersystemOperationer.xsd"))
    samples = [path.read_bytes() for path in sorted(folder.glob("samples/*-push.xml"))]
    ours = message(library, keep_until=clock.now())
    schema.assertValid(etree.fromstring(ours))
    for body in [*samples, *samples, ours]:
        status, answer = library.sandbox.push(MESSAGES, body, "application/xml")
        receipt = etree.fromstring(answer)
        schema.assertValid(receipt)
        assert (status, etree.QName(receipt).localname) == (200, "ModtagBeskedOutput")
        assert text(receipt, "StatusKode") == "20"
    stored = select(library.db, "fbsflow.inbox")
    assert sorted(row.body for row in stored) == sorted([*samples, ours])
    # The third sample is a Digital Post status, which the notices take.
    assert [row.kind for row in stored if row.state == "parked"] == ["oir.status"] * 2
    assert (len(samples), len(library.tasks())) == (3, 2)


def test_closed_account_takes_no_new_claims(library):
    push(library, message(library))
    library.bill("2")
    library.sync()
    assert library.claim("2").account != library.claim("1").account


def test_claim_refused_by_an_account_that_closed_unheard_moves_to_a_new_one(library):
    library.debtor.close(library.isil, library.claim().account)
    library.bill("2")
    assert library.sync().counts["suspended"] == 1
    library.debtor.pushes.deliver_all()
    actions.lift(library.db, library.balance().account, by="anna")
    library.sync()
    assert library.claim("2").account != library.claim("1").account


def test_reopening_calls_off_the_deletion_and_an_older_or_repeated_event_is_ignored(library):
    settle(library)
    closing = message(library, ago=2 * DAY, keep_until=clock.now() - 2 * DAY)
    push(library, closing)
    push(library, message(library, closed=False, ago=DAY))
    push(library, closing)
    push(library, message(library, ago=3 * DAY, keep_until=clock.now() - 2 * DAY))
    clean_up(library.db)
    [account] = library.accounts()
    assert (account.closed, account.deletable_after, library.tasks()) == (False, None, [])


def test_ids_are_read_in_upper_case_and_as_urns_and_a_time_without_a_zone_is_danish(library):
    account = library.claim().account
    body = message(library, keep_until=clock.now().replace(2030, 7, 1, 12, 0, 0, 0, tzinfo=None)).decode()
    body = re.sub(
        f"UUIDIdentifikator([^>]*)>{account}</(\\w+):UUID",
        f"URNIdentifikator\\1>urn:uuid:{account}</\\2:URN",
        body,
    )
    push(library, re.sub("[0-9a-f]{8}-[0-9a-f-]{27}", lambda found: found[0].upper(), body).encode())
    assert library.accounts()[0].deletable_after.isoformat() == "2030-07-01T12:00:00+02:00"


def test_what_cannot_be_acted_on_is_answered_20_and_parked_with_its_reason(library):
    for before, after, reason in [
        (library.claim().account, str(uuid4()), "is unknown"),
        ("2e844a0f", "00000000", "type 00000000"),
        (">1.0<", ">2.0<", "version"),
        ("3642d7d0", "00000000", "action 00000000"),
        ("cvr-nr:[0-9]+", "cvr-nr:99999999", "belongs to CVR"),
        (r">\d{4}-\d\d-\d\dT", ">i dag", "schema at the element TidsstempelDatoTid"),
        ("Input>$", "", "not well formed"),
        ("ModtagBeskedInput", "Andet", "not a ModtagBeskedInput"),
    ]:
        push(library, re.sub(before, after, message(library).decode()).encode())
        assert reason in ledger.parked(library.db)[0].outcome
    assert not library.accounts()[0].closed
    assert len(library.tasks()) == 8

    library.db.execute("UPDATE fbsflow.inbox SET received_at = now() - interval '366 days'")
    assert clean_up(library.db)["parked Beskedfordeler messages"] == 8
    assert ledger.parked(library.db) == library.tasks() == []


def test_set_aside_row_is_kept_until_its_balance_is_deleted(library):
    library.pay_at_desk()
    settle(library)
    push(library, message(library, keep_until=clock.now() - 2 * DAY))
    clean_up(library.db)
    assert len(select(library.db, "fbsflow.set_aside")) == 1
    library.db.execute("DELETE FROM library.balances")
    clean_up(library.db)
    assert select(library.db, "fbsflow.set_aside") == []


def test_event_dated_next_year_does_not_freeze_the_account(library):
    push(library, message(library, ago=-365 * DAY))
    assert library.accounts()[0].closed
    push(library, message(library, closed=False))
    assert not library.accounts()[0].closed


def test_parked_message_applies_when_retried_after_the_cause_is_fixed(library):
    push(library, re.sub(b"cvr-nr:[0-9]+", b"cvr-nr:99999999", message(library)))
    settings.save(library.db, library.isil, OirSettings, {"municipality_cvr": "99999999"}, by="test")
    actions.retry(library.db, ledger.parked(library.db)[0].id, by="anna")
    assert library.accounts()[0].closed
    assert ledger.parked(library.db) == library.tasks() == []


def test_status_is_40_when_the_message_was_not_stored(library):
    body = message(library)
    with_entity = body.replace(b"?>", b'?><!DOCTYPE x [<!ENTITY a "b">]>', 1)
    assert status_of(library, with_entity) == (400, "40")
    library.db.execute("ALTER TABLE fbsflow.inbox ADD CONSTRAINT broken CHECK (false)")
    assert status_of(library, body) == (200, "40")
    assert not library.accounts()[0].closed


def test_account_is_deleted_only_once_its_day_has_passed_and_nothing_is_owed(library):
    def deleted_after(keep_until):
        push(library, message(library, keep_until=keep_until))
        return clean_up(library.db)["closed debtor accounts"]

    assert not deleted_after(clock.now() - 2 * DAY)
    settle(library)
    assert not deleted_after(None)
    assert not deleted_after(clock.now() + DAY)
    assert deleted_after(clock.now() - 2 * DAY) == 1
    assert library.feed()[-1] == "oir.claim_deleted"
    assert tables_holding(library.db, CPR) == {"library.loaners"}


def test_what_was_deleted_is_never_sent_again_even_if_the_library_system_writes_it_again(library):
    settle(library)
    push(library, message(library, keep_until=clock.now() - 2 * DAY))
    clean_up(library.db)
    assert (library.balance().state, library.balance().owed) == ("deleted", 0)
    library.db.execute("DELETE FROM library.balances")
    library.bill("1")
    assert (library.balance().owed, library.stated()) == (0, {})
    assert ledger.totals(library.db, library.isil).in_all.owed == 0
    library.add("reductions")
    clean_up(library.db)
    assert library.sync().summary == "Nothing to send."
    library.bill("2")
    library.sync()
    assert library.claim("2").account != library.claim("1").account


@pytest.mark.parametrize("path", [MESSAGES, PAYMENTS])
def test_only_a_pinned_callers_plain_post_changes_anything(library, gateway, path):
    url, keys = gateway.url + path, library.sandbox.keys
    body = message(library)
    if path == PAYMENTS:
        body = messages.entry("payment", str(uuid4()), library.claim().id, 5)
    with pytest.raises(OSError):
        call(url, keys, body, identity=None)
    assert call(url, keys, body, identity="stranger")[0] == 403
    assert call(url, keys, b"", headers={"Content-Length": "1000000000"})[0] == 413
    assert call(url, keys, body.replace(b"?>", b'?><!DOCTYPE x [<!ENTITY a "b">]>', 1))[0] == 400
    assert call(url, keys, body, method="GET")[0] == 200
    assert not select(library.db, "fbsflow.inbox")
    assert call(url, keys, body)[0] == 200
    assert [row.state for row in select(library.db, "fbsflow.inbox")] == ["applied"]


def test_change_that_cannot_be_acted_on_holds_back_no_other_in_its_message(library):
    good = etree.fromstring(message(library))
    odd = etree.fromstring(message(library).replace(b"3642d7d0", b"00000000"))
    good.find(".//{*}ObjektRegistrering").addprevious(odd.find(".//{*}ObjektRegistrering"))
    push(library, etree.tostring(good))
    assert library.accounts()[0].closed
    assert "action 00000000" in ledger.parked(library.db)[0].outcome


@pytest.mark.parametrize(
    ("receivers", "applied"),
    [
        (["urn:oio:cvr-nr:99999999"], False),
        (["urn:oio:cvr:99999999", "urn:oio:cvr:{own}"], True),
        (["{own}"], True),
        (["*"], True),
        ([], True),
    ],
)
def test_message_is_applied_only_if_the_accounts_owner_is_an_allowed_receiver(library, receivers, applied):
    root = etree.fromstring(message(library))
    own = root.find(".//{*}TilladtModtager")
    for receiver in receivers:
        own.addprevious(deepcopy(own))
        own.getprevious()[0].text = receiver.format(own=own[0].text[-8:])
    own.getparent().remove(own)
    push(library, etree.tostring(root))
    assert library.accounts()[0].closed == applied
    assert ["another receiver" in task.text for task in library.tasks()] == [True] * (not applied)


def test_message_that_fails_the_schema_is_kept_and_reported_and_the_next_is_applied(library):
    broken = re.sub(rb"<\w+:Leveranceinformation/>", b"", message(library))
    push(library, broken)
    assert not library.accounts()[0].closed
    assert [row.body for row in select(library.db, "fbsflow.inbox", state="parked")] == [broken]
    assert "schema at the element Beskedkuvert" in library.tasks()[0].text
    push(library, message(library))
    assert library.accounts()[0].closed


def test_our_schema_agrees_with_kombits_on_each_element_removed_doubled_or_moved(shared):
    folder = shared / "reference/beskedfordeler"
    official = etree.XMLSchema(file=str(folder / "contracts/xsd/AnvendersystemOperationer.xsd"))
    unread = ["{*}BeskedAnsvarligAktoer", "{*}RegistreringsAktoer", "{*}Kildesystem", "{*}Leveranceruter"]
    changes = [
        lambda each: each.getparent().remove(each),
        lambda each: each.addnext(deepcopy(each)),
        lambda each: each.getparent().append(each),
    ]
    verdicts = []
    for sample in folder.glob("samples/*-push.xml"):
        for index in range(1, len(etree.parse(sample).findall(".//*")) + 1):
            for change in changes:
                root = etree.parse(sample).getroot()
                element = list(root.iter("*"))[index]
                if any(True for _ in element.iterancestors(*unread)):
                    continue
                change(element)
                try:
                    beskedfordeler.check(root)
                    verdicts.append(True)
                except InputError:
                    verdicts.append(False)
                assert verdicts[-1] == official.validate(root), (sample.name, element.tag)
    assert min(verdicts.count(True), verdicts.count(False)) > 50
