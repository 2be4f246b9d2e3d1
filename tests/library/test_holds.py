from dataclasses import replace
from decimal import Decimal

import pytest

from fbsflow import words
from fbsflow.errors import InputError
from fbsflow.library import environment, holds, safeguards, settings, staff_tasks, stops
from fbsflow.library.holds import Item
from tests.support.rows import AGENCY, add, select

KIND = holds.Kind("test.large", "They are large.")
A, B = Item("a", amount=Decimal("10.00")), Item("b", amount=Decimal("20.50"), note=words.joined("Odd."))


@pytest.fixture(autouse=True)
def enforced(db):
    add(db, "agencies", isil=AGENCY)
    enforce(db, True)


def enforce(db, on):
    settings.save(db, AGENCY, safeguards.SafeguardSettings, {"enforce": on}, by="ida")


def review(db, *items, **more):
    return holds.review(db, AGENCY, KIND, items, **more)


def decide(db, approve, **choice):
    return holds.decide(db, AGENCY, KIND, approve=approve, by="ida", **choice)


def test_a_hold_opens_one_task_that_says_why_how_many_and_how_much(db):
    assert review(db, A) == {"a"}
    assert review(db, A, B) == {"a", "b"}
    assert [task.text for task in staff_tasks.still_open(db)] == [
        "Held (2 items, 30.50 kr.). They are large."
    ]
    assert [(each.count, each.amount) for each in holds.waiting(db)] == [(2, Decimal("30.50"))]


def test_a_hold_ends_by_itself_for_what_was_examined_and_is_no_longer_doubted(db):
    review(db, A, B)
    assert review(db, among=["a"]) == set()
    assert [row.subject for row in holds.items(db, AGENCY, KIND.name)] == ["b"]
    review(db)
    assert (holds.waiting(db), staff_tasks.still_open(db)) == ([], [])


def test_part_of_a_hold_is_approved_and_audited(db):
    review(db, A, B)
    assert decide(db, True, subjects=["b"]) == (1, Decimal("20.50"))
    assert review(db, A, B) == {"a"}
    [row] = select(db, "fbsflow.audit", action="holds.approve")
    assert (row.actor, row.subject, row.outcome) == ("ida", KIND.name, "1 item, 20.50 kr.: b")


def test_an_approval_covers_nothing_that_changed_or_arrived_after_it_was_shown(db):
    review(db, A, B)
    [shown] = holds.waiting(db)
    now = (A, replace(B, amount=Decimal(9000)), Item("c"))
    review(db, *now)
    assert decide(db, True, up_to=shown.newest) == (1, Decimal(10))
    assert review(db, *now) == {"b", "c"}
    assert review(db, replace(A, fingerprint="another date"), among=[]) == {"a"}


def test_a_declined_item_stays_back_until_it_is_corrected_or_approved_by_name(db):
    review(db, A, B)
    decide(db, False)
    assert (holds.waiting(db), staff_tasks.still_open(db), decide(db, True)) == ([], [], (0, None))
    assert review(db, fine=[A, B]) == {"a", "b"}
    enforce(db, False)
    assert review(db, A, B) == {"a", "b"}
    assert review(db, fine=[replace(A, amount=Decimal(1)), B]) == {"b"}
    decide(db, True, subjects=["b"])
    assert review(db, B) == set()


def test_closing_the_task_releases_nothing_and_hides_nothing(db):
    review(db, A)
    staff_tasks.close(db, staff_tasks.still_open(db)[0].id, by="ida")
    assert (review(db, A), holds.waiting(db)[0].count) == ({"a"}, 1)


def test_limits_only_warn_in_the_sandbox_and_hold_in_production_until_set(db, caplog):
    enforce(db, None)
    assert review(db, A) == set()
    assert "would be held" in caplog.text
    assert holds.review(db, AGENCY, replace(KIND, name="test.always", always=True), [A]) == {"a"}
    environment.assign(db, "production", by="ida")
    assert review(db, A) == {"a"}


def test_a_stop_is_for_one_integration_and_is_audited_once(db):
    assert [stops.stop(db, AGENCY, "oir", by="ida") for _ in range(2)] == [True, False]
    assert stops.without_stopped(db, "oir", [AGENCY, "DK-1"]) == ["DK-1"]
    assert not stops.is_stopped(db, AGENCY, "cpr")
    assert stops.start(db, AGENCY, "oir", by="ida")
    assert [row.action for row in select(db, "fbsflow.audit", subject="oir")] == [
        "integration.stop",
        "integration.start",
    ]
    with pytest.raises(InputError, match="no integration 'debt'"):
        stops.stop(db, AGENCY, "debt", by="ida")
