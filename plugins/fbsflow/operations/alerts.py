"""Decides when to tell the operator about a failing DAG, and writes and sends the mail."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import format_datetime, make_msgid

from fbsflow import clock, config, words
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
    """What the operator has been told about one DAG's failures, and when."""

    failing_since: datetime | None = None
    told: tuple[str, ...] = ()
    """What the operator believes to be failing: agencies, `WHOLE_RUN` or `DATABASE`."""
    told_at: datetime | None = None

    def has_news(self, causes: Mapping[str, str], now: datetime) -> bool:
        """Return whether a failure mail is due: a cause is new, and the last mail is an hour old."""
        return not set(causes) <= set(self.told) and not (self.told_at and now < self.told_at + QUIET)

    def after_telling(self, causes: Mapping[str, str], now: datetime) -> "Alert":
        """Return the alert as it is once the operator has been mailed about these causes."""
        return replace(self, told=tuple(sorted({*self.told, *causes})), told_at=now)


def recipients() -> list[str]:
    """Return the mail addresses in `FBSFLOW_ALERT_TO`."""
    given = [each for each in re.split(r"[,;\s]+", os.environ.get("FBSFLOW_ALERT_TO", "")) if each]
    if wrong := [each for each in given if not mail_address(each)]:
        raise SetupError(f"FBSFLOW_ALERT_TO holds {wrong[0]!r}; give mail addresses, separated by commas.")
    return [mail_address(each) or "" for each in given]


def note_failure(db: Database, dag_id: str, run_id: str) -> dict[str, str]:
    """Open a staff task about a failed run, and return the cause of the failure for each agency."""
    text = words.text("The DAG {dag} has failed. Its page in Airflow says what to do.", dag=dag_id)
    staff_tasks.open_task(db, None, _TASK, dag_id, text)
    rows = db.execute(sql("operations/alerts"), {"job": dag_id, "run_id": run_id})
    unexplained = "It was stopped, ran out of time or lost the database. The log of its red task says which."
    return {agency or WHOLE_RUN: summary for agency, summary in rows} or {WHOLE_RUN: unexplained}


def note_recovery(db: Database, dag_id: str) -> None:
    """Close the staff task about a DAG's failure."""
    staff_tasks.resolve(db, None, _TASK, dag_id)


def failure_text(dag_id: str, causes: Mapping[str, str], doc: str, link: str) -> str:
    """Write the mail about a failed DAG, with the advice from its docstring `doc`."""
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
    """Write the mail about a DAG that has succeeded again."""
    began = f"{since.astimezone(clock.ZONE):%Y-%m-%d at %H:%M}"
    return f"{dag_id} has succeeded again. It first failed on {began}, Danish time.\n\n{link}"


def send(mailer: Mailer, sender: str, to: Sequence[str], headline: str, text: str) -> None:
    """Mail an alert to each address. Raise an error only if no one got it.

    Otherwise one wrong address would have the others mailed again every minute.
    """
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
