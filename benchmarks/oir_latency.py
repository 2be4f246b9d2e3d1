"""Measures the wait from a committed balance to its claim, through Airflow's scheduler."""

import time

from benchmarks.harness import Figure, empty_stack, record
from benchmarks.oir import LATENCY, add_agency, bill_everyone, fill
from fbsflow.library.database import connect
from fbsflow.sandbox.parts.oir import DebtorSystem
from fbsflow.sandbox.parts.oir.system import SERVICE
from tests.support import eventually
from tests.support.stack import Stack

SMALL, BIG, HANGING = "DK-700001", "DK-700002", "DK-700003"
BACKLOG = 30_000

_FEE = """
INSERT INTO library.balances (agency, bill_number, loaner, kind, amount, created_at)
VALUES ({isil}, {bill}, '1', 'fee', 20, now())
"""
_RUNS = """
SELECT max(extract(epoch FROM end_date - run_after)) FROM dag_run
WHERE dag_id = 'oir_sync' AND run_type = 'scheduled' AND run_after > to_timestamp(%s)
"""


def bill_each_second(stack: Stack, seconds: int) -> dict[str, float]:
    committed = {}
    for _ in range(seconds):
        bill = str(time.time_ns())
        fill(stack.db, _FEE, isil=SMALL, bill=bill)
        committed[bill] = time.time()
        time.sleep(1)
    return committed


def longest_wait(stack: Stack, committed: dict[str, float]) -> float:
    books = stack.sandbox.part(DebtorSystem).ledger
    eventually(lambda: committed.keys() <= {claim.bill for claim in books.claims(SMALL)}, 200, every=1)
    return max(c.arrived_at - committed[c.bill] for c in books.claims(SMALL) if c.bill in committed)


def measure(stack: Stack) -> list[Figure]:
    for isil, loaners in ((SMALL, 1), (BIG, BACKLOG), (HANGING, 1)):
        add_agency(stack.db, stack.sandbox, isil, loaners)
    stack.sandbox.troubles.latency = LATENCY
    began = time.time()
    quiet = bill_each_second(stack, 60)
    # Up to the next run, so that the minute with the longest wait is a whole one.
    quiet |= bill_each_second(stack, round(-time.time() % 60))
    quiet_wait = longest_wait(stack, quiet)
    busy = bill_each_second(stack, 1)
    stack.sandbox.troubles.plan(SERVICE, "hang", times=100, agency=HANGING)
    bill_everyone(stack.db, BIG, BACKLOG)
    bill_everyone(stack.db, HANGING, 1)
    busy |= bill_each_second(stack, round(-time.time() % 60) + 55)
    busy_wait = longest_wait(stack, busy)
    assert 0 < len(stack.sandbox.part(DebtorSystem).ledger.claims(BIG)) < BACKLOG, (
        "the backlog must have lasted"
    )
    with connect(stack.postgres.url("airflow")) as airflow:
        [(longest_run,)] = airflow.execute(_RUNS, [began])
    return [
        Figure("Longest wait from balance to claim", quiet_wait, "s", at_most=75),
        Figure("The same beside a backlog and an agency that hangs", busy_wait, "s", at_most=75),
        Figure("Longest run, from when it was due", float(longest_run), "s", at_most=60),
    ]


def main() -> None:
    with empty_stack() as stack:
        figures = measure(stack)
    method = f"""
        A real `fbsflow up`, with {LATENCY * 1000:.0f} ms of latency in the sandbox. A small agency commits a
        balance by plain SQL each second, and each is timed until the sandbox has booked its claim. First it
        is alone for over a minute. Then, for two runs, another agency has {BACKLOG:,} claims waiting and a
        third gets no answer to any call.
    """
    record("oir_latency", "From balance to claim", method, figures)


if __name__ == "__main__":
    main()
