"""The tasks of the three CPR DAGs."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from airflow.sdk import Context

from fbsflow.errors import InputError
from fbsflow.provider.operators.base import (
    AGENCIES_LABEL,
    FindAgenciesOperator,
    LibraryOperator,
    SoapShardOperator,
)
from fbsflow.provider.params import named_agency, triggered_by

if TYPE_CHECKING:
    from fbsflow.library.database import Database
    from fbsflow.library.runs import Outcome


class FindCprAgenciesOperator(FindAgenciesOperator):
    """Begins the protections that are due, and lists the agencies whose subscriptions need looking after."""

    idle = "No agency uses CPR."

    def find(self, db: "Database", context: Context) -> list[str]:
        from fbsflow.cpr import protection, reconcile

        self.log.info("Loaners whose protection begins today: %d", protection.follow_calendar(db))
        if only := named_agency(db, context):
            return [only]
        if context["params"].get("approve_removals"):
            raise InputError("Name the agency whose removals you approve.")
        return reconcile.agencies_due(db)


class ReconcileCprSubscriptionsOperator(SoapShardOperator):
    """Subscribes, unsubscribes and looks up, for a few agencies at a time."""

    def __init__(self, *, agencies_at_a_time: int = 2, **kwargs: Any) -> None:
        super().__init__(agencies_at_a_time=agencies_at_a_time, **kwargs)

    def work(self, db: "Database", client: Any, agency: str, context: Context) -> "Outcome":
        from fbsflow.cpr import actions, reconcile

        params = context["params"]
        if params.get("approve_removals") and actions.removals_awaiting_approval(db, agency):
            actions.approve_removals(db, agency, by=triggered_by(context))
        # A retry goes on with the lookups that are left.
        look_up_all = bool(params.get("look_up_all")) and context["ti"].try_number == 1
        return reconcile.run(db, client, agency, look_up_all=look_up_all)


class FindCprFoldersOperator(LibraryOperator):
    """Lists the enabled agencies, with those together that get the same delta files."""

    def run(self, db: "Database", context: Context) -> list[list[str]]:
        from fbsflow.cpr import delta_import, protection
        from fbsflow.library.runs import Outcome

        protection.follow_calendar(db)
        groups = delta_import.groups(db)
        if not groups:
            self.report(db, context, None, Outcome(FindCprAgenciesOperator.idle))
        return groups


class ImportCprDeltasOperator(LibraryOperator):
    """Applies the new delta files of agencies that share a folder and a task number."""

    template_fields: Sequence[str] = ("agencies",)

    def __init__(
        self, *, agencies: list[str], conn_id: str = "serviceplatformen_sftp", **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.agencies = agencies
        self.conn_id = conn_id

    @property
    def agency(self) -> str:
        """Whom a failure is recorded for; `run` records it for the others."""
        return self.agencies[0]

    def execute(self, context: Context) -> Any:
        context["map_index_template"] = AGENCIES_LABEL
        return super().execute(context)

    def run(self, db: "Database", context: Context) -> str:
        from fbsflow.cpr import delta_import
        from fbsflow.provider.sftp import ServiceplatformenSftpHook

        with ExitStack() as stack:
            for other in self.agencies[1:]:
                stack.enter_context(self.recording(db, context, other))
            sftp = stack.enter_context(ServiceplatformenSftpHook(self.conn_id).session())
            outcome = delta_import.run(db, sftp, self.agencies)
        for agency in self.agencies:
            self.report(db, context, agency, outcome)
        return outcome.summary


class CprLookupOperator(LibraryOperator):
    """Looks up the loaner that the run names, and those whose lookups wait in the database."""

    def __init__(self, *, conn_id: str = "serviceplatformen", **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.conn_id = conn_id

    def run(self, db: "Database", context: Context) -> str:
        from fbsflow.cpr import actions, lookups
        from fbsflow.provider.hooks import ServiceplatformenHook

        agency, loaner = named_agency(db, context), (context["params"].get("loaner") or "").strip()
        if bool(agency) != bool(loaner):
            raise InputError("Give both the agency and the loaner, or neither.")
        with ServiceplatformenHook(self.conn_id).get_conn() as soap:
            if agency and loaner:
                actions.request_lookup(db, agency, loaner, by=triggered_by(context))
            outcome = lookups.answer_waiting(
                db, soap, last_try=context["ti"].try_number > (self.retries or 0)
            )
        return self.report(db, context, agency, outcome)
