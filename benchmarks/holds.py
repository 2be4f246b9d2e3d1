"""The pages of a hold of 50,000 balances, beside those of a hold of 50."""

import os
import statistics
import tempfile
from contextlib import ExitStack

from benchmarks.harness import Figure, record, scratch_database, timed
from fbsflow.library import balances, holds, integration, settings
from fbsflow.library.database import connect
from fbsflow.library.safeguards import SafeguardSettings
from tests.support.console import User
from tests.support.oir import Library

ROUNDS = 31


def prepare(url: str, count: int) -> dict[str, str]:
    """Hold `count` balances for their age, and return the pages to open."""
    with connect(url) as db:
        library = Library(db)
        settings.save(db, library.isil, SafeguardSettings, {"enforce": True}, by="benchmark")
        db.execute(
            "INSERT INTO library.balances (agency, bill_number, loaner, kind, amount, created_at) "
            "SELECT %s, n, '1', 'fee', 20, now() - interval '2 years' FROM generate_series(1, %s) n",
            [library.isil, count],
        )
        balances.review(db, library.isil)
        db.execute("ANALYZE")
        [hold] = holds.waiting(db)
        assert hold.count == count and hold.kind in integration.hold_kinds()
    return {"The list of holds": "/holds", "The hold's own page": f"/holds/{hold.kind}?agency={hold.agency}"}


def main() -> None:
    with ExitStack() as stack:
        home = stack.enter_context(tempfile.TemporaryDirectory())
        os.environ.update(AIRFLOW_HOME=home, AIRFLOW__LOGGING__LOGGING_LEVEL="ERROR")
        small, large = (stack.enter_context(scratch_database()) for _ in range(2))
        pages, user, figures = prepare(small, 50) | prepare(large, 50_000), User("lise", "user"), []
        for name, page in pages.items():
            times: dict[str, list[float]] = {small: [], large: []}
            for url in [small, large] * ROUNDS:
                os.environ["FBSFLOW_DATABASE_URL"] = url
                opened = timed(user.open, page)
                assert opened.result.status == 200
                times[url].append(opened.seconds * 1000)
            few, many = statistics.median(times[small]), statistics.median(times[large])
            figures += [
                Figure(f"{name}, 50,000 balances against 50", many / few, "times", at_most=1.2),
                Figure(f"{name}, 50,000 balances", many, "ms"),
            ]
    method = f"The median of {ROUNDS} fetches from each of two databases in turn, in-process."
    record("holds", "Opening a hold", method, figures)


if __name__ == "__main__":
    main()
