"""Operators for CPR's subscriptions, delta files and lookups."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from airflow.sdk import Context
from airflow.sdk.exceptions import AirflowSkipException

from fbsflow import words
from fbsflow.errors import InputError
from fbsflow.provider import _internals
from fbsflow.provider.operators.base import (
    AGENCIES_LABEL,
    FindAgenciesOperator,
    LibraryOperator,
    SoapShardOperator,
    isils_in,
)
from fbsflow.provider.params import argument, flag, named_agency, triggered_by

if TYPE_CHECKING:
    from fbsflow.library.database import Database
    from fbsflow.library.runs import Outcome
    from fbsflow.serviceplatform.sftp import SftpSession


class BeginProtectionsOperator(LibraryOperator):
    """Begins the address protections that CPR has announced for today. It calls no one."""

    is_step = True
    sends = False

    def run(self, db: "Database", context: Context) -> None:
        from fbsflow.cpr import protection

        self._mention(db, context, None, protection.begin(db).summary)


class FindCprAgenciesOperator(FindAgenciesOperator):
    """Lists the agencies that have CPR subscriptions to keep. It also begins any protection that is due.

    :param agency: Only this agency, by its ISIL. Templated; falls back to the param `agency`.
    """

    idle = words.text("No agency uses CPR.")

    def find(self, db: "Database", context: Context) -> list[str]:
        from fbsflow.cpr import protection, reconcile

        protection.follow_calendar(db)
        if only := named_agency(db, context, self.agency):
            return [only]
        if flag(context, "approve_removals"):
            raise InputError(words.text("Name the agency whose removals you approve."))
        return reconcile.agencies_due(db)


class ReconcileCprSubscriptionsOperator(SoapShardOperator):
    """Compares, subscribes, unsubscribes and looks up in one task.

    :param agencies: An ISIL, or a list of them. Templated.
    :param approve_removals: End the subscriptions that are held. Templated; falls back to its param.
    :param look_up_all: Look up every loaner again. Templated; falls back to its param.
    :param conn_id: The Airflow connection to Serviceplatformen. Templated.
    """

    template_fields: Sequence[str] = (*SoapShardOperator.template_fields, "approve_removals", "look_up_all")

    def __init__(
        self,
        *,
        agencies_at_a_time: int = 2,
        approve_removals: bool | str | None = None,
        look_up_all: bool | str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(agencies_at_a_time=agencies_at_a_time, **kwargs)
        self.approve_removals = approve_removals
        self.look_up_all = look_up_all

    def work(self, db: "Database", client: Any, agency: str, context: Context) -> "Outcome":
        from fbsflow.cpr import reconcile

        self._approve_if_asked(db, agency, context)
        # A retry goes on with the lookups that are left.
        look_up_all = flag(context, "look_up_all", self.look_up_all) and context["ti"].try_number == 1
        return reconcile.run(db, client, agency, look_up_all=look_up_all)

    def _approve_if_asked(self, db: "Database", agency: str, context: Context) -> None:
        """Approve the agency's held removals, if the run was started with `approve_removals`."""
        from fbsflow.cpr import actions

        # Only the first try approves. A cleared task would approve removals that no one has seen.
        asked = flag(context, "approve_removals", self.approve_removals) and context["ti"].try_number == 1
        if asked and actions.removals_awaiting_approval(db, agency):
            actions.approve_removals(db, agency, by=triggered_by(context))


class CompareSubscriptionsOperator(ReconcileCprSubscriptionsOperator):
    """Compares the platform's subscriptions with the loaners, and notes what the next steps must do.

    It takes the arguments of `ReconcileCprSubscriptionsOperator`.
    """

    is_step = True

    def work(self, db: "Database", client: Any, agency: str, context: Context) -> "Outcome":
        from fbsflow.cpr import reconcile

        self._approve_if_asked(db, agency, context)
        return reconcile.compare(
            db, client, agency, look_up_all=flag(context, "look_up_all", self.look_up_all)
        )


class SubscribeOperator(SoapShardOperator):
    """Subscribes to the loaners who have no subscription. It takes `agencies` and `conn_id`."""

    is_step = True
    _quiet_when_idle = True

    def work(self, db: "Database", client: Any, agency: str, context: Context) -> "Outcome":
        from fbsflow.cpr import reconcile

        return reconcile.subscribe(db, client, agency)


class UnsubscribeOperator(SoapShardOperator):
    """Ends the subscriptions that have no loaner, unless they are held. It takes `agencies` and `conn_id`."""

    is_step = True
    _quiet_when_idle = True

    def work(self, db: "Database", client: Any, agency: str, context: Context) -> "Outcome":
        from fbsflow.cpr import reconcile

        return reconcile.unsubscribe(db, client, agency)


class LookUpLoanersOperator(SoapShardOperator):
    """Looks up the loaners who are due for it. It takes `agencies` and `conn_id`."""

    is_step = True

    def work(self, db: "Database", client: Any, agency: str, context: Context) -> "Outcome":
        from fbsflow.cpr import reconcile

        return reconcile.look_up(db, client, agency)


class FindNewLoanersOperator(FindAgenciesOperator):
    """Lists the agencies whose new loaners wait for CPR. It is skipped in a run that asks about one loaner.

    :param agency: Only this agency, by its ISIL. Templated.
    """

    idle = words.text("No new loaner waits for CPR.")
    is_step = True

    def find(self, db: "Database", context: Context) -> list[str]:
        from fbsflow.cpr import protection, reconcile

        if argument(context, "loaner"):
            raise AirflowSkipException("This run is about one loaner.")
        protection.follow_calendar(db)
        return reconcile.agencies_to_catch_up(db)


class LookUpNewLoanersOperator(SoapShardOperator):
    """Subscribes to new loaners and looks them up. It takes `agencies` and `conn_id`."""

    def work(self, db: "Database", client: Any, agency: str, context: Context) -> "Outcome":
        from fbsflow.cpr import reconcile

        return reconcile.catch_up(db, client, agency)


class FindCprFoldersOperator(LibraryOperator):
    """Lists the agencies that use CPR, in groups that get the same delta files."""

    def run(self, db: "Database", context: Context) -> list[list[str]]:
        from fbsflow.cpr import delta_import, protection
        from fbsflow.library.runs import Outcome

        protection.follow_calendar(db)
        groups = delta_import.groups(db)
        if groups:
            self.log.info("The next tasks work for %s.", "; ".join(map(", ".join, groups)))
        else:
            self.report(db, context, None, Outcome(FindCprAgenciesOperator.idle))
        return groups


class ImportCprDeltasOperator(LibraryOperator):
    """Fetches and applies new delta files, and clears the server, in one task.

    :param agencies: The ISILs that share a folder and a task number, or one ISIL. Templated.
    :param conn_id: The Airflow connection to the SFTP server. Templated.
    """

    template_fields: Sequence[str] = ("agencies", "conn_id")

    def __init__(
        self, *, agencies: list[str] | str, conn_id: str = "serviceplatformen_sftp", **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.agencies = agencies
        self.conn_id = conn_id

    @property
    def agency(self) -> str:
        """The first agency. A failure is recorded for it, and by `run` for the others."""
        return isils_in(self.agencies)[0]

    def execute(self, context: Context) -> Any:
        self.agencies = isils_in(self.agencies)
        _internals.label(context, AGENCIES_LABEL)
        return super().execute(context)

    def run(self, db: "Database", context: Context) -> Any:
        from fbsflow.cpr import delta_import

        with self._session(db, context) as sftp:
            outcome = delta_import.run(db, sftp, self._works_for())
        return self._report_for_all(db, context, outcome)

    @contextmanager
    def _session(self, db: "Database", context: Context) -> Iterator["SftpSession"]:
        """Open an SFTP session, and record an error in the block for each of the agencies."""
        from fbsflow.provider.sftp import ServiceplatformenSftpHook

        with ExitStack() as stack:
            for other in self._works_for()[1:]:
                stack.enter_context(self.recording(db, context, other))
            yield stack.enter_context(ServiceplatformenSftpHook(self.conn_id).session())

    def _report_for_all(self, db: "Database", context: Context, outcome: "Outcome") -> str:
        for agency in self._works_for():
            self.report(db, context, agency, outcome)
        return str(outcome.summary)


class _DeltaStep(ImportCprDeltasOperator):
    is_step = True

    def _step(self, db: "Database", sftp: "SftpSession") -> "Outcome":
        raise NotImplementedError

    def run(self, db: "Database", context: Context) -> dict[str, int]:
        with self._session(db, context) as sftp:
            outcome = self._step(db, sftp)
        self._report_for_all(db, context, outcome)
        return dict(outcome.counts)


class FetchCprFilesOperator(_DeltaStep):
    """Downloads and checks new delta files. It takes the arguments of `ImportCprDeltasOperator`."""

    def _step(self, db: "Database", sftp: "SftpSession") -> "Outcome":
        from fbsflow.cpr import delta_import

        return delta_import.fetch(db, sftp, self._works_for())

    def _is_news(self, outcome: "Outcome") -> bool:
        """Return whether the run counted anything other than fetched files."""
        return any(count for name, count in outcome.counts.items() if name != "fetched")


class ApplyCprFilesOperator(_DeltaStep):
    """Applies the fetched files. It takes the arguments of `ImportCprDeltasOperator`."""

    def _step(self, db: "Database", sftp: "SftpSession") -> "Outcome":
        from fbsflow.cpr import delta_import

        return delta_import.apply(db, sftp, self._works_for())


class ClearCprServerOperator(_DeltaStep):
    """Deletes applied files from the server. It takes the arguments of `ImportCprDeltasOperator`."""

    _quiet_when_idle = True

    def _step(self, db: "Database", sftp: "SftpSession") -> "Outcome":
        from fbsflow.cpr import delta_import

        return delta_import.clear_server(db, sftp, self._works_for())


class CprLookupOperator(LibraryOperator):
    """Looks up one loaner, and answers the lookups that staff have asked for.

    :param agency: The loaner's agency, by its ISIL. Templated; falls back to the param `agency`.
    :param loaner: A loaner's number or reference, never a CPR number. Templated; falls back to its param.
    :param conn_id: The Airflow connection to Serviceplatformen. Templated.
    """

    template_fields: Sequence[str] = ("agency", "loaner", "conn_id")
    console_page = "/loaners"
    is_step = True

    def __init__(
        self,
        *,
        agency: str | None = None,
        loaner: str | None = None,
        conn_id: str = "serviceplatformen",
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.agency = agency
        self.loaner = loaner
        self.conn_id = conn_id

    def run(self, db: "Database", context: Context) -> str:
        from fbsflow.cpr import actions, lookups
        from fbsflow.provider.hooks import ServiceplatformenHook

        agency, loaner = (
            named_agency(db, context, self.agency),
            str(argument(context, "loaner", self.loaner, "")),
        )
        if bool(agency) != bool(loaner):
            raise InputError(words.text("Give both the agency and the loaner, or neither."))
        if not loaner and context["dag_run"].run_type == "asset_triggered":
            raise AirflowSkipException("No person asked for this run.")
        with ServiceplatformenHook(self.conn_id).get_conn() as soap:
            if agency and loaner:
                actions.request_lookup(db, agency, loaner, by=triggered_by(context))
            outcome = lookups.answer_waiting(
                db, soap, last_try=context["ti"].try_number > (self.retries or 0)
            )
        return self.report(db, context, agency, outcome)

    def _recorded_for(self) -> None:
        return None
