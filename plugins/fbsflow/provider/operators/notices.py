"""Operators that send loaners their notices."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from airflow.sdk import Context

from fbsflow.errors import InputError
from fbsflow.provider.operators.base import FindAgenciesOperator, ShardOperator
from fbsflow.provider.params import named_agency, triggered_by

if TYPE_CHECKING:
    from fbsflow.library.database import Database
    from fbsflow.library.runs import Outcome
    from fbsflow.notices.mailer import Connect


class FindNoticeAgenciesOperator(FindAgenciesOperator):
    """Lists the agencies that have notices switched on, or the one in the param `agency`."""

    idle = "No agency has notices switched on."

    def find(self, db: "Database", context: Context) -> list[str]:
        from fbsflow.library import agencies
        from fbsflow.notices.integration import enabled

        if only := named_agency(db, context):
            return [only]
        if context["params"].get("loaner"):
            raise InputError("A loaner's number belongs to an agency, so fill in the param agency too.")
        return [agency.isil for agency in agencies.every(db) if enabled(db, agency)]


class FindReceiptsOperator(FindNoticeAgenciesOperator):
    """Queues the receipts that are due, and lists the agencies that have any notice waiting."""

    idle = "No notice is waiting."

    def find(self, db: "Database", context: Context) -> list[str]:
        from fbsflow.notices import finding

        return [agency for agency in super().find(db, context) if finding.has_work(db, agency)]


class _SendOperator(ShardOperator):
    def __init__(self, *, smtp_conn_id: str = "fbsflow_smtp", **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.smtp_conn_id = smtp_conn_id

    @contextmanager
    def client(self) -> Iterator["Connect"]:
        from fbsflow.provider.smtp import MailHook

        yield MailHook(self.smtp_conn_id).connect


class SendReceiptsOperator(_SendOperator):
    """Sends loan and return receipts, and any other notice that is waiting."""

    def work(self, db: "Database", client: "Connect", agency: str, context: Context) -> "Outcome":
        from fbsflow.notices import sending

        return sending.send_receipts(db, agency, client)


class SendRemindersOperator(_SendOperator):
    """Reminds loaners of the loans that soon fall due."""

    def work(self, db: "Database", client: "Connect", agency: str, context: Context) -> "Outcome":
        from fbsflow.notices import sending

        return sending.send_reminders(db, agency, client)


class SendStatementsOperator(_SendOperator):
    """Sends this month's balance statements, or one to the loaner in the param `loaner`."""

    def work(self, db: "Database", client: "Connect", agency: str, context: Context) -> "Outcome":
        from fbsflow.notices import actions, sending

        if loaner := (context["params"].get("loaner") or "").strip():
            actions.request_statement(
                db, agency, loaner, by=triggered_by(context), occasion=context["run_id"]
            )
        return sending.send_statements(db, agency, client, monthly=not loaner)
