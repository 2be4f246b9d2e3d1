"""Works out the state of each integration in each agency, for the overview."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from fbsflow import clock, words
from fbsflow.errors import SetupError, describe
from fbsflow.library.agencies import Agency
from fbsflow.library.database import Database
from fbsflow.library.integration import Backlog, Integration


@dataclass(frozen=True)
class Health:
    state: str
    """`healthy`, `new`, `off`, or one of the troubles."""
    causes: Sequence[str] = ()
    last_success: datetime | None = None
    backlog: Backlog | None = None

    @property
    def is_troubled(self) -> bool:
        return self.state in ("failing", "incomplete", "late", "stopped")


def of(
    db: Database, integration: Integration, agency: Agency, latest: Sequence[Any], backlog: Backlog | None
) -> Health:
    """Judge one integration in one agency.

    `latest` has each job's last run for each agency, the oldest first. A run without an agency is for all.
    """
    try:
        if not integration.enabled(db, agency):
            return Health("off")
        problems = integration.problems(db, agency)
    except SetupError as error:
        problems = [describe(error)]
    runs = [run for run in latest if run.job in integration.jobs and run.agency in (agency.isil, None)]
    failures = [
        words.joined(job, words.from_json(getattr(run, "wording", None), run.summary), separator=": ")
        for job, run in {run.job: run for run in runs}.items()
        if not run.ok
    ]
    last_success = max((run.last_success for run in runs if run.last_success), default=None)
    waits = [
        (backlog.oldest if backlog else None, integration.longest_wait),
        (last_success, integration.longest_silence),
    ]
    if problems:
        state = "incomplete"
    elif failures:
        state = "failing"
    elif any(clock.now() - since > longest for since, longest in waits if since and longest):
        state = "late"
    else:
        state = "healthy" if last_success else "new"
    return Health(state, problems or failures, last_success, backlog)
