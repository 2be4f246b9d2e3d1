from itertools import count

import pytest

from fbsflow.errors import PassingError, RefusedError
from fbsflow.serviceplatform.batch import judged
from fbsflow.serviceplatform.faults import ClearRefusalError
from fbsflow.serviceplatform.refusals import MANY, OutageError, Refusals


class Service:
    """Refuses bad records and, while it is down, all others, in the very same words."""

    def __init__(self, db, limit):
        self.db, self.limit = db, limit
        self.waiting, self.sent, self.blamed, self.calls = [], [], [], []
        self.bad, self.down, self.error = set(), lambda: False, RefusedError

    def call(self, record):
        self.calls.append(record)
        if self.down() or record in self.bad:
            raise self.error(f"Error in record {record}", ("E1",))

    def run(self, *new, **options):
        """Return whether the run saw an outage."""
        self.waiting += new
        refusals = Refusals(self.db, "DK-1", "test", str, **options)
        try:
            for record, answer in judged(self.call, list(self.waiting), self.limit, refusals):
                if not isinstance(answer, PassingError):
                    self.waiting.remove(record)
                    (self.blamed if answer else self.sent).append(record)
        except OutageError:
            return True
        return False

    def days_pass(self, days):
        self.db.execute("UPDATE fbsflow.refusals SET first_at = first_at - %s * interval '1 day'", [days])


@pytest.fixture(params=[1, 16])
def service(db, request):
    return Service(db, request.param)


@pytest.mark.parametrize("records", [1, 2, MANY, 300])
def test_an_outage_blames_no_record_and_all_go_afterwards(service, records):
    service.down = lambda: True
    assert [service.run(*range(records)), service.run(), service.run()] == [records >= MANY] * 3
    service.down = lambda: False
    assert not service.run()
    assert (sorted(service.sent), service.blamed) == (list(range(records)), [])


def test_an_outage_stops_the_run_early(service):
    service.down = lambda: True
    assert service.run(*range(1000))
    assert len(service.calls) < 50


def test_records_that_trickle_in_during_an_outage_add_up_to_one(service):
    service.down = lambda: True
    assert [service.run(record) for record in range(MANY)] == [False] * (MANY - 1) + [True]
    service.days_pass(5)
    assert (service.run(), service.blamed) == (True, [])


@pytest.mark.parametrize("failing", [range(3), range(5, 9), range(20, 10_000), range(0, 10_000, 3)])
def test_an_outage_that_begins_ends_or_flickers_in_a_run_blames_no_record(service, failing):
    calls = count()
    service.down = lambda: next(calls) in failing
    service.run(*range(100))
    service.down = lambda: False
    service.run()
    assert (len(service.sent), service.blamed) == (100, [])


@pytest.mark.parametrize("bad", [1, 5, 20])
def test_bad_records_that_come_first_are_refused_in_the_same_run(service, bad):
    service.bad = set(range(bad))
    assert not service.run(*range(bad + 2))
    assert (sorted(service.blamed), sorted(service.sent)) == (list(range(bad)), [bad, bad + 1])


def test_a_long_row_of_bad_records_is_passed_in_a_few_runs(service):
    service.bad = set(range(150))
    service.waiting = list(range(160))
    for _ in range(4):
        service.run()
    assert (len(service.blamed), len(service.sent)) == (150, 10)


def test_a_lone_bad_record_is_refused_once_another_is_accepted(service):
    service.bad = {0}
    service.run(0), service.run()
    assert service.blamed == []
    service.run(1)
    assert (service.blamed, service.sent) == ([0], [1])


def test_a_lone_bad_record_is_refused_after_three_days(service):
    service.bad = {0}
    service.run(0)
    service.days_pass(3)
    service.run()
    assert service.blamed == [0]


def test_a_bad_record_among_those_of_an_outage_is_refused_afterwards(service):
    service.bad, service.down = {3}, lambda: True
    service.run(*range(10))
    service.down = lambda: False
    service.run(), service.run(10), service.run(11)
    assert (service.blamed, service.waiting) == ([3], [])


def test_a_code_known_to_be_about_the_record_is_believed_at_once_unless_many_get_it(service):
    service.error, service.bad = ClearRefusalError, set(range(100))
    assert (service.run(0, 1), sorted(service.blamed), len(service.calls)) == (False, [0, 1], 2)
    assert (service.run(*range(10, 10 + MANY)), len(service.blamed)) == (True, 2)
    service.days_pass(3)
    assert (service.run(), service.waiting) == (False, [])


def test_records_that_were_to_blame_before_make_no_outage(service):
    service.bad = set(range(20))
    service.run(*range(21))
    assert (service.run(*range(20)), len(service.blamed)) == (False, 40)


def test_a_run_that_must_end_sends_nothing_again(service):
    service.bad = {0}
    service.run(0, 1, go_on=lambda: False)
    assert (sorted(service.calls), service.waiting) == ([0, 1], [0])
