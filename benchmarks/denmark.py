"""The minute sync for all of Denmark's 98 municipalities, through Airflow's scheduler."""

import time
from collections.abc import Sequence
from datetime import UTC, datetime

from benchmarks.harness import Figure, empty_stack, record
from benchmarks.oir import LATENCY, add_agency, fill
from fbsflow.library.database import connect, value
from fbsflow.sandbox.parts.oir import DebtorSystem
from fbsflow.sandbox.parts.oir.system import SERVICE
from tests.support import eventually
from tests.support.stack import Stack

AGENCIES = [f"DK-7{number:03}00" for number in range(98)]
CLAIMS = 10

_FEES = """
INSERT INTO library.balances (agency, bill_number, loaner, kind, amount, created_at)
SELECT agency, {turn} || number, number, 'fee', 20, now() FROM library.loaners
"""
_ENDED = """
SELECT extract(epoch FROM end_date - run_after) FROM dag_run
WHERE dag_id = 'oir_sync' AND run_type = 'scheduled' AND run_after = %(due)s
"""


def next_minute() -> float:
    """Return the next run that has not begun, with time to commit work before it does."""
    if (left := -time.time() % 60) < 3:
        time.sleep(left + 15)
    return time.time() // 60 * 60 + 60


def seconds_of_run(stack: Stack, due: float) -> float:
    """Return the seconds from when a run was due until Airflow marked it as ended."""
    params = {"due": datetime.fromtimestamp(due, UTC)}
    with connect(stack.postgres.url("airflow")) as airflow:
        return float(eventually(lambda: value(airflow, _ENDED, params), 300, every=1))


def busy_minute(stack: Stack, turn: str, answered: Sequence[str]) -> tuple[float, float]:
    """Return the seconds until the run ended, and until these agencies' last claim was booked."""
    due = next_minute()
    fill(stack.db, _FEES, turn=turn)
    ended = seconds_of_run(stack, due)
    ledger = stack.sandbox.part(DebtorSystem).ledger
    arrivals = [c.arrived_at for isil in answered for c in ledger.claims(isil) if c.bill.startswith(turn)]
    assert len(arrivals) == CLAIMS * len(answered), f"only {len(arrivals)} claims went in their minute"
    assert min(arrivals) > due, "an earlier run took some of the work"
    return ended, max(arrivals) - due


def measure(stack: Stack) -> list[Figure]:
    for isil in AGENCIES:
        add_agency(stack.db, stack.sandbox, isil, CLAIMS)
    stack.db.execute("ANALYZE")
    stack.sandbox.troubles.latency = LATENCY
    idle = seconds_of_run(stack, next_minute())
    busy, all_booked = busy_minute(stack, "a", AGENCIES)
    # The first in line, so that it has every chance to hold up the others.
    stack.sandbox.troubles.plan(SERVICE, "hang", times=1000, agency=AGENCIES[0])
    hanging, others_booked = busy_minute(stack, "b", AGENCIES[1:])
    return [
        Figure("Idle run", idle, "s", at_most=60),
        Figure("Run with work in every agency", busy, "s", at_most=60),
        Figure("Last claim booked", all_booked, "s"),
        Figure("Run in which one agency hangs", hanging, "s", at_most=60),
        Figure("Last claim of the other 97 booked", others_booked, "s"),
        Figure("The others' wait, with one hanging against none", others_booked / all_booked, "times"),
    ]


def main() -> None:
    with empty_stack() as stack:
        figures = measure(stack)
    method = f"""
        A real `fbsflow up` with {len(AGENCIES)} agencies, every DAG on its schedule, and
        {LATENCY * 1000:.0f} ms of latency in the sandbox. Three scheduled runs of `oir_sync`, each timed from
        when it was due: one with nothing to send; one with {CLAIMS} new claims in every agency, each a call
        of its own; and the same again while the first agency gets no answer to any call.
    """
    record("denmark", "The minute sync for 98 agencies", method, figures)


if __name__ == "__main__":
    main()
