"""Mails the operator once when a DAG begins to fail, and once when it has recovered.

These are callbacks of the DAG, so they also hear of a run that was killed or timed out. What the operator
has been told is kept in an Airflow variable, because the library database may be down.
"""

import logging
from dataclasses import replace
from typing import TYPE_CHECKING
from urllib.parse import quote

from airflow.sdk import Context, Variable, conf

from fbsflow import clock
from fbsflow.errors import describe

if TYPE_CHECKING:
    from fbsflow.operations.alerts import Alert

log = logging.getLogger(__name__)


def notify_failure(context: Context) -> None:
    """Open a staff task about a failed run, and mail the operator unless already told of its causes."""
    from fbsflow.operations import alerts
    from fbsflow.provider.hooks import LibraryHook

    dag, now = context["dag"], clock.now()
    try:
        with LibraryHook().connect() as db:
            causes = alerts.note_failure(db, dag.dag_id, context["run_id"])
    except Exception as error:
        causes = {alerts.DATABASE: describe(error)}
    alert = _recalled(context)
    if alert.failing_since is None:
        _remember(context, alert := replace(alert, failing_since=now))
    text = alerts.failure_text(dag.dag_id, causes, dag.doc_md or "", _link(context))
    if alert.has_news(causes, now) and _mailed(f"{dag.dag_id} has failed", text):
        _remember(context, alert.after_telling(causes, now))


def notify_recovery(context: Context) -> None:
    """Close the staff task and mail the operator, if the DAG was failing before this run."""
    # This follows every run of the minute DAGs, so it imports nothing unless there is something to do.
    if not Variable.get(_key(context), {}, deserialize_json=True).get("failing_since"):
        return
    from fbsflow.operations import alerts
    from fbsflow.provider.hooks import LibraryHook

    dag_id, alert = context["dag"].dag_id, _recalled(context)
    text = alerts.recovery_text(dag_id, alert.failing_since or clock.now(), _link(context))
    if alert.told and _mailed(f"{dag_id} has recovered", text):
        _remember(context, alert := replace(alert, told=()))
    with LibraryHook().connect() as db:
        alerts.note_recovery(db, dag_id)
    if not alert.told:
        _remember(context, replace(alert, failing_since=None))


def _mailed(headline: str, text: str) -> bool:
    """Send the alert. Return False if the mail failed, so that the next run retries."""
    from fbsflow.notices.mailer import Mailer
    from fbsflow.operations import alerts
    from fbsflow.provider.smtp import MailHook

    try:
        if not (to := alerts.recipients()):
            return False
        hook = MailHook()
        with Mailer(hook.connect) as mailer:
            alerts.send(mailer, hook.sender(), to, headline, text)
    except Exception as error:
        log.error("Could not mail that %s: %s", headline, describe(error))
        return False
    return True


def _link(context: Context) -> str:
    base = (conf.get("api", "base_url", fallback="") or "").rstrip("/")
    return f"{base}/dags/{context['dag'].dag_id}/runs/{quote(context['run_id'], safe='')}"


def _key(context: Context) -> str:
    return f"fbsflow_alert_{context['dag'].dag_id}"


def _recalled(context: Context) -> "Alert":
    """Read what the operator has been told about this DAG."""
    from pydantic import TypeAdapter, ValidationError

    from fbsflow.operations.alerts import Alert

    try:
        return TypeAdapter(Alert).validate_json(Variable.get(_key(context), "{}"))
    except ValidationError:
        # Anyone can edit it in the UI. One mail too many is better than none ever again.
        return Alert()


def _remember(context: Context, alert: "Alert") -> None:
    """Store what the operator has been told about this DAG."""
    from pydantic import TypeAdapter

    text = TypeAdapter(type(alert)).dump_json(alert).decode()
    Variable.set(_key(context), text, "What the operator has been told. Delete it to be told again.")
