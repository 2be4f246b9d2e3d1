"""When to tell the operator about a failing DAG, and in what words."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import format_datetime, make_msgid

from fbsflow import clock, config
from fbsflow.errors import FbsflowError, SetupError, mask
from fbsflow.library import staff_tasks
from fbsflow.library.database import Database
from fbsflow.notices.mailer import Mailer
from fbsflow.notices.wire import mail_address
from fbsflow.resources import sql

QUIET = timedelta(hours=1)
"""The least time between two mails about a DAG's failures, however often it recovers in between."""
WHOLE_RUN = "The run"
DATABASE = "The library database"
_TASK = "dag.failed"
_LISTED = 20


@dataclass(frozen=True)
class Alert:
    """What is remembered of one DAG."""

    failing_since: datetime | None = None
    told: tuple[str, ...] = ()
    """What the operator believes to be failing: agencies, `WHOLE_RUN` or `DATABASE`."""
    told_at: datetime | None = None

    def has_news(self, causes: Mapping[str, str], now: datetime) -> bool:
        return not set(causes) <= set(self.told) and not (self.told_at and now < self.told_at + QUIET)

    def after_telling(self, causes: Mapping[str, str], now: datetime) -> "Alert":
        return replace(self, told=tuple(sorted({*self.told, *causes})), told_at=now)


def recipients() -> list[str]:
    given = [each for each in re.split(r"[,;\s]+", os.environ.get("FBSFLOW_ALERT_TO", "")) if each]
    if wrong := [each for each in given if not mail_address(each)]:
        raise SetupError(f"FBSFLOW_ALERT_TO holds {wrong[0]!r}; give mail addresses, separated by commas.")
    return [mail_address(each) or "" for each in given]


def note_failure(db: Database, dag_id: str, run_id: str) -> dict[str, str]:
    """Open the staff task, and give what went wrong in the run, by agency."""
    text = f"The DAG {dag_id} has failed. Its page in Airflow says what to do."
    staff_tasks.open_task(db, None, _TASK, dag_id, text)
    rows = db.execute(sql("operations/alerts"), {"job": dag_id, "run_id": run_id})
    unexplained = "It was stopped, ran out of time or lost the database. The log of its red task says which."
    return {agency or WHOLE_RUN: summary for agency, summary in rows} or {WHOLE_RUN: unexplained}


def note_recovery(db: Database, dag_id: str) -> None:
    staff_tasks.resolve(db, None, _TASK, dag_id)


def failure_text(dag_id: str, causes: Mapping[str, str], doc: str, link: str) -> str:
    lines = [f"{who}: {mask(what)[:600]}" for who, what in list(causes.items())[:_LISTED]]
    if len(causes) > _LISTED:
        lines.append(f"And {len(causes) - _LISTED} more agencies.")
    _, heading, advice = doc.partition("**When it is red:**")
    paragraphs = [
        f"{dag_id} has failed.",
        "\n".join(lines),
        heading and f"When it is red:{advice.rstrip()}",
        link,
        "You will hear again when it has recovered, or if it fails for another agency.",
    ]
    return "\n\n".join(filter(None, paragraphs))


def recovery_text(dag_id: str, since: datetime, link: str) -> str:
    began = f"{since.astimezone(clock.ZONE):%Y-%m-%d at %H:%M}"
    return f"{dag_id} has succeeded again. It first failed on {began}, Danish time.\n\n{link}"


def send(mailer: Mailer, sender: str, to: Sequence[str], headline: str, text: str) -> None:
    """Raises only if no one got it, as one wrong address must not have the others mailed every minute."""
    mail = EmailMessage(SMTP.clone(cte_type="7bit"))
    mail["From"], mail["To"] = sender, ", ".join(to)
    mail["Subject"] = f"[fbsflow {config.environment()}] {headline}"
    mail["Date"] = format_datetime(clock.now())
    mail["Message-ID"] = make_msgid(domain=sender.rpartition("@")[2])
    mail["Auto-Submitted"] = "auto-generated"
    mail.set_content(text)
    failures = []
    for address in to:
        try:
            mailer.send(sender, address, mail.as_bytes())
        except FbsflowError as error:
            failures.append(error)
    if len(failures) == len(to):
        raise failures[0]
