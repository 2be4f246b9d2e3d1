from typing import ClassVar
from uuid import uuid4

import psycopg
import pytest

from fbsflow import words
from fbsflow.errors import InputError, describe
from fbsflow.library import inbox, outbox, settings, staff_tasks
from fbsflow.library.database import connect_again
from fbsflow.library.locks import exclusive
from fbsflow.serviceplatform.context import Agreement
from tests.support.rows import AGENCY, add, select

UUID = "e354a6d1-500b-49c6-916a-510623e12fba"


class Example(settings.Settings):
    section: ClassVar[str] = "example"
    days: int = 3
    agreement: Agreement | None = None


def test_a_pasted_uuid_is_cleaned_and_other_settings_stay(db):
    add(db, "agencies")
    settings.save(db, AGENCY, Example, {"days": "5"}, by="ida")
    pasted = dict.fromkeys(Agreement.model_fields, f" {UUID.upper()}\n")
    settings.save(db, AGENCY, Example, {"agreement": pasted}, by="ida")
    loaded = settings.load(db, AGENCY, Example)
    assert (loaded.days, loaded.agreement.user) == (5, UUID)
    assert [row.outcome for row in select(db, "fbsflow.audit", actor="ida")] == [
        "changed days",
        "changed agreement",
    ]


def test_a_wrong_uuid_is_refused_when_it_is_saved(db):
    add(db, "agencies")
    wrong = dict.fromkeys(Agreement.model_fields, UUID) | {"user": UUID[:-1]}
    with pytest.raises(InputError, match=r"agreement\.user: must be a UUID"):
        settings.save(db, AGENCY, Example, {"days": 9, "agreement": wrong}, by="ida")
    assert settings.load(db, AGENCY, Example) == Example()


@pytest.mark.parametrize("agency", [AGENCY, None])
def test_one_cause_opens_one_task_until_it_is_closed(db, agency):
    for text in ("first", "second"):
        staff_tasks.open_task(db, agency, "x.cause", "1", text)
    [task] = staff_tasks.still_open(db)
    assert task.text == "second"
    assert staff_tasks.close(db, task.id, by="ida")
    assert not staff_tasks.close(db, task.id, by="ida")
    staff_tasks.open_task(db, agency, "x.cause", "1", "again")
    assert [each.text for each in staff_tasks.still_open(db)] == ["again"]


def test_a_stored_message_is_never_replaced_and_is_finished_once(db):
    first = outbox.Message(uuid4(), AGENCY, "x.call", "1", b"\x00first")
    outbox.put(db, first)
    outbox.put(db, outbox.Message(first.id, AGENCY, "x.call", "1", b"second"))
    for cause in ("no agreement", "down", "down"):
        outbox.postpone(db, [first.id], cause)
    assert outbox.waiting(db, AGENCY, "x.call") == [first]
    outbox.finish(db, [first.id], "sent")
    outbox.finish(db, [first.id], "refused")
    assert outbox.waiting(db, AGENCY, "x.call") == []
    assert [(row.outcome, row.message) for row in select(db, "fbsflow.audit")] == [
        ("waiting: no agreement", first.id),
        ("waiting: down", first.id),
        ("sent", first.id),
    ]


def test_a_repeated_message_is_stored_once_and_audited_for_its_agency(db):
    first = inbox.store(db, "x.push", "a", b"first")
    inbox.finish(db, first, AGENCY, "applied")
    assert inbox.store(db, "x.push", "a", b"second") is None
    assert [row.body for row in select(db, "fbsflow.inbox")] == [b"first"]
    assert [(row.agency, row.outcome, row.message) for row in select(db, "fbsflow.audit")] == [
        (AGENCY, "applied", first),
        (AGENCY, "repeat", first),
    ]


def test_a_lock_keeps_out_a_second_run(db):
    with connect_again(db) as other:
        with exclusive(db, "job") as ours, exclusive(other, "job") as theirs:
            assert (ours, theirs) == (True, False)
        with exclusive(other, "job") as theirs:
            assert theirs


@pytest.mark.parametrize("wrong", [{"kind": "Mette Jensen"}, {"birth_date": "Mette Jensen"}])
def test_a_database_error_is_described_without_the_row(db, wrong):
    with pytest.raises(psycopg.Error) as failure:
        add(db, "loaners", cpr="0101901234", **wrong)
    assert "Mette" in str(failure.value)
    assert "Mette" not in describe(failure.value)
    assert "0101901234" not in describe(failure.value)


def test_a_task_keeps_a_bill_number_of_ten_digits_for_the_console(db):
    staff_tasks.open_task(db, None, "x.cause", "1", words.text("Bill {bill}.", bill="7000000001"))
    [task] = select(db, "fbsflow.staff_tasks")
    assert words.from_json(task.wording) == "Bill 7000000001."
