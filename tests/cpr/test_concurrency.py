"""A CPR file beside a lookup of the same person, and beside other writers of loaners."""

import io
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from fbsflow.cpr import actions, delta, files, protection, reconcile
from fbsflow.library.database import connect_again
from fbsflow.serviceplatform.soap import SoapSession
from tests.support.cpr import METTE, add_loaner, apply, citizen, day, file_of, loaner, tables_holding
from tests.support.rows import AGENCY, select

pytestmark = pytest.mark.slow

BO, OTHER = "0202901236", "DK-773000"


class SlowLine(SoapSession):
    """A real session in which something happens while the first lookup's answer is on its way."""

    meanwhile = None

    def send(self, service, operation, request, **options):
        answer = super().send(service, operation, request, **options)
        if self.meanwhile and "Subscription" not in service.name:
            meanwhile, self.meanwhile = self.meanwhile, None
            meanwhile()
        return answer


@pytest.mark.parametrize(
    "look_up",
    [
        lambda db, soap: reconcile.run(db, soap, AGENCY),
        lambda db, soap: actions.look_up_now(db, soap, AGENCY, "2", by="anna"),
        lambda db, soap: [reconcile.catch_up(db, soap, AGENCY) for _ in range(2)],
    ],
    ids=["night", "user", "new loaner"],
)
def test_an_answer_that_a_file_overtook_does_not_bring_the_old_address_back(world, db, look_up):
    add_loaner(db, "2", BO)
    world.enrol()

    def move():
        world.register.change(BO, street="Nyvej 5")
        with connect_again(db) as other:
            apply(other, file_of(world.register.citizen(BO)))

    with SlowLine(world.soap.endpoint) as soap:
        soap.meanwhile = move
        look_up(db, soap)
    streets = [row.data["street"] for row in select(db, "changes", key="2") if "street" in row.data]
    assert (streets, loaner(db, "2").street, loaner(db, "2").cpr_looked_up_on) == (
        ["Nyvej 5"],
        "Nyvej 5",
        day(0),
    )


def test_a_lookup_just_after_midnight_does_not_hide_yesterdays_file(world, db):
    world.register.change(METTE, street="Nyvej 5")
    world.register.write_delta(AGENCY, produced=day(-1))
    world.fetch()
    reconcile.catch_up(db, world.soap, AGENCY)
    assert loaner(db).street == "Nyvej 5"


def test_a_file_that_is_being_applied_makes_no_other_agencys_writer_wait(db):
    add_loaner(db)
    add_loaner(db, cpr=BO, agency=OTHER)
    found = delta.read(io.BytesIO(file_of(citizen(street="Skjulvej 1", protected_from="2020-01-01"))))
    with connect_again(db) as other, db.transaction():
        files.apply(db, [AGENCY], found, files.Tally())
        other.execute("SET lock_timeout = '200ms'")
        other.execute("UPDATE library.loaners SET email = 'bo@example.org' WHERE agency = %s", [OTHER])
        add_loaner(other, "2", "0303901238", OTHER)
        apply(other, file_of(citizen(BO, street="Nyvej 5")), only=[OTHER])
        with pytest.raises(psycopg.errors.LockNotAvailable):
            other.execute("UPDATE library.loaners SET email = 'm@example.org' WHERE agency = %s", [AGENCY])
    assert (loaner(db).protected, loaner(db, agency=OTHER).street) == (True, "Nyvej 5")


@pytest.mark.parametrize("isolation", ["READ COMMITTED", "REPEATABLE READ"])
def test_a_file_does_not_wait_for_another_agencys_import_and_still_protects_its_loaners(db, isolation):
    add_loaner(db)
    add_loaner(db, agency=OTHER, street="Skjulvej 1")
    with connect_again(db) as other, ThreadPoolExecutor() as pool, other.transaction():
        other.execute(f"SET TRANSACTION ISOLATION LEVEL {isolation}")
        other.execute("UPDATE library.loaners SET email = 'm@example.org' WHERE agency = %s", [OTHER])
        add_loaner(other, "2", agency=OTHER, street="Skjulvej 1")
        body = file_of(citizen(protected_from="2020-01-01"))
        assert pool.submit(apply, db, body, only=[AGENCY]).result(timeout=20).counts["protected"] == 1
    if isolation == "REPEATABLE READ":
        # Its snapshot hides the protection, so the check that runs every minute must find it.
        assert protection.follow_calendar(db) == 2
    assert tables_holding(db, "Skjulvej") == set()
