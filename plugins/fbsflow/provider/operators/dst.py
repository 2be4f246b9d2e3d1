"""Operators for the annual report and the monthly feed."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from airflow.sdk import BaseSensorOperator, Context, Param
from airflow.sdk.exceptions import AirflowSkipException

from fbsflow import words
from fbsflow.dst.period import Period
from fbsflow.errors import InputError
from fbsflow.provider import _internals
from fbsflow.provider.operators.base import LibraryOperator, LibrarySensor
from fbsflow.provider.params import agency_param, argument, flag, named_agency, triggered_by

if TYPE_CHECKING:
    from fbsflow.dst.delivery import Connect, Order, Progress
    from fbsflow.library.database import Database

_SFTP = "serviceplatformen_sftp"
_NOTHING_TO_SEND = ", nothing to send"


def delivery_params() -> dict[str, Param]:
    """Make the params that both statistics DAGs have, besides `year` or `month`."""
    return {
        "agency": agency_param(),
        "resend": Param(
            False,
            type="boolean",
            title="Resend",
            description="Build and send it again, also where it has been delivered: for a correction.",
        ),
        "dry_run": Param(
            False,
            type="boolean",
            title="Dry run",
            description="Build and check it, but keep and send nothing.",
        ),
    }


def period_of(context: Context, *, monthly: bool, given: object = None) -> Period:
    """Return the given period, or the one in the params, or the last that had ended when the run was due."""
    name = "month" if monthly else "year"
    if named := argument(context, name, given):
        period = Period.parse(str(named))
        if bool(period.month) != monthly:
            raise InputError(
                words.text("{period} does not fit the argument {name}.", period=str(period), name=name)
            )
        return period
    run = context["dag_run"]
    # A scheduled run's logical date lies inside its period. A manual run's is the day to count back from.
    by_timetable = run.run_type in ("scheduled", "backfill")
    return Period.last_before(
        run.run_after if by_timetable else run.logical_date or run.run_after, monthly=monthly
    )


class _StatisticsOperator(LibraryOperator):
    """A base for the operators whose arguments say which period to deliver, and how."""

    template_fields: Sequence[str] = ("agency", "year", "month", "resend", "check_only")
    console_page = "/statistics"
    # A dry run may use a restored copy. The steps check the environment before they send.
    sends = False

    def __init__(
        self,
        *,
        monthly: bool = False,
        year: int | str | None = None,
        month: str | None = None,
        resend: bool | str | None = None,
        check_only: bool | str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.monthly = monthly or month is not None
        self.year = year
        self.month = month
        self.resend = resend
        self.check_only = check_only

    def order(self, context: Context) -> "Order":
        """Return what this run is asked to deliver, from the arguments, the params and the run's date."""
        from fbsflow.dst.delivery import Order

        return Order(
            period_of(context, monthly=self.monthly, given=self.month if self.monthly else self.year),
            context["run_id"],
            resend=flag(context, "resend", self.resend),
            dry_run=flag(context, "dry_run", self.check_only),
            by=triggered_by(context),
            backfill=context["dag_run"].run_type == "backfill",
        )


class FindUndeliveredOperator(_StatisticsOperator):
    """Lists the agencies that have not delivered the period. It takes the arguments of `BuildReportOperator`.

    :param agency: Only this agency, by its ISIL. Templated; falls back to the param `agency`.
    """

    def __init__(self, *, agency: str | None = None, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.agency = agency

    def run(self, db: "Database", context: Context) -> list[str]:
        from fbsflow.dst import delivery, findings
        from fbsflow.library.runs import Outcome

        order = self.order(context)
        what = findings.title(order.period)
        takers = delivery.takers(db, order.period, named_agency(db, context, self.agency))
        if not takers:
            self.report(db, context, None, Outcome(words.text("No agency sends the {what}.", what=what)))
        owing = []
        for agency in takers:
            if done := delivery.already_done(db, agency, order):
                self.report(db, context, agency, done)
            else:
                owing.append(agency)
        self.log.info("The next tasks make the %s for %s.", str(what), ", ".join(owing) or "no agency")
        return owing

    def _recorded_for(self) -> None:
        return None


class BuildReportOperator(_StatisticsOperator):
    """Builds one agency's ZIP and stores it. Its output is the `delivery` of the next steps.

    Each templated argument but `agency` falls back to the param of the same name.

    :param agency: The agency's ISIL. Templated.
    :param monthly: The monthly feed instead of the annual report. `month` implies it.
    :param year: The year to report; by default the last that has ended. Templated.
    :param month: The month to report, as 2025-03; by default the last that has ended. Templated.
    :param resend: Build and send it again, also if it has been delivered. Templated.
    :param check_only: Build it, but keep and send nothing. Templated; its param is `dry_run`.
    """

    is_step = True

    def __init__(self, *, agency: str, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.agency = agency

    def execute(self, context: Context) -> Any:
        _internals.label(context, "{{ task.agency }}")
        return super().execute(context)

    def run(self, db: "Database", context: Context) -> str:
        from fbsflow.dst import delivery

        order = self.order(context)
        if not order.dry_run:
            delivery.takers(db, order.period, self.agency)
        built = delivery.build(db, self.agency, order)
        if built.goes_on:
            self._mention(db, context, self.agency, built.outcome.summary)
        else:
            self.report(db, context, self.agency, built.outcome)
        return f"{self.agency} {order.period}{'' if built.goes_on else _NOTHING_TO_SEND}"


class _DeliveryStep(LibraryOperator):
    template_fields: Sequence[str] = ("delivery",)
    console_page = "/statistics"
    is_step = True
    sends = False

    def __init__(self, *, delivery: Any, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.delivery = delivery

    @property
    def agency(self) -> str:
        return str(self.delivery).partition(" ")[0]

    def _period(self, context: Context) -> Period:
        """Label the task and return the delivery's period. Skip the task if nothing was built."""
        _internals.label(context, "{{ task.agency }}")
        if str(self.delivery).endswith(_NOTHING_TO_SEND):
            raise AirflowSkipException("Nothing was built to be sent. The log of the build says why.")
        return Period.parse(str(self.delivery).partition(" ")[2])

    def _pass_on(self, db: "Database", context: Context, progress: "Progress") -> str:
        """Return the delivery for the next step, or skip the rest if it is held or stopped."""
        if not progress.goes_on:
            summary = self.report(db, context, self.agency, progress.outcome)
            raise AirflowSkipException(f"{summary} See the staff tasks in the console.")
        self._mention(db, context, self.agency, progress.outcome.summary)
        return str(self.delivery)


class CheckReportOperator(_DeliveryStep):
    """Checks a built ZIP. If it is held, this task and the following ones are skipped.

    :param delivery: The output of the step before, or an ISIL and a period: `DK-761500 2025`. Templated.
    """

    def run(self, db: "Database", context: Context) -> str:
        from fbsflow.dst import delivery

        return self._pass_on(db, context, delivery.check(db, self.agency, self._period(context)))


class _SftpStep(_DeliveryStep):
    template_fields: Sequence[str] = ("delivery", "sftp_conn_id")

    def __init__(self, *, sftp_conn_id: str = _SFTP, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.sftp_conn_id = sftp_conn_id


class UploadOperator(_SftpStep):
    """Uploads a built ZIP, once. It checks the ZIP first, if no earlier task has.

    :param delivery: The output of the step before, or an ISIL and a period: `DK-761500 2025`. Templated.
    :param sftp_conn_id: The Airflow connection to the SFTP server. Templated.
    """

    def run(self, db: "Database", context: Context) -> str:
        from fbsflow.dst import delivery

        uploaded = delivery.upload(db, _connect(self.sftp_conn_id), self.agency, self._period(context))
        return self._pass_on(db, context, uploaded)


class ReceiptSensor(LibrarySensor, _SftpStep):
    """Waits for an uploaded ZIP's receipt, without holding a worker. Its `outlets` get the totals.

    :param delivery: The output of the step before, or an ISIL and a period: `DK-761500 2025`. Templated.
    :param sftp_conn_id: The Airflow connection to the SFTP server. Templated.
    """

    template_fields: Sequence[str] = _SftpStep.template_fields

    def poke(self, context: Context) -> bool:
        from fbsflow.dst import delivery

        with self.library(context) as db:
            period = self._period(context)
            outcome = delivery.receipt(db, _connect(self.sftp_conn_id), self.agency, period)
            if outcome is None:
                self.log.info("%s: %s is sent, and waits for its receipt.", self.agency, period)
                return False
            for asset in self.outlets:
                extra: dict[str, Any] = {"agency": self.agency, "period": str(period), **outcome.counts}
                context["outlet_events"][asset].extra = extra
            self.report(db, context, self.agency, outcome)
            return True


class FollowUpDeliveriesOperator(LibraryOperator):
    """Collects receipts that came after their run had ended, and ends the holds of corrected reports.

    :param sftp_conn_id: The Airflow connection to the SFTP server; used only if a receipt is due. Templated.
    """

    template_fields: Sequence[str] = ("sftp_conn_id",)
    console_page = "/statistics"
    is_step = True
    sends = False

    def __init__(self, *, sftp_conn_id: str = _SFTP, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.sftp_conn_id = sftp_conn_id

    def run(self, db: "Database", context: Context) -> None:
        from fbsflow.dst import delivery

        outcome = delivery.follow_up(db, _connect(self.sftp_conn_id))
        if outcome.summary:
            self.report(db, context, None, outcome)
        else:
            self._mention(db, context, None, "No late receipt has come, and no hold has ended.")


class DeliverStatisticsOperator(BaseSensorOperator, _StatisticsOperator):
    """Builds, checks, uploads and waits in one task. It takes the arguments of `BuildReportOperator`.

    :param agency: The agency's ISIL. Templated.
    :param sftp_conn_id: The Airflow connection to the SFTP server. Templated.
    :param poke_interval: The seconds between two looks for the receipt. No worker is held in between.
    """

    template_fields: Sequence[str] = (*_StatisticsOperator.template_fields, "sftp_conn_id")
    ui_color = LibraryOperator.ui_color

    def __init__(
        self, *, agency: str, sftp_conn_id: str = _SFTP, poke_interval: float = 15, **kwargs: Any
    ) -> None:
        super().__init__(**{"mode": "reschedule", "poke_interval": poke_interval, **kwargs})
        self.agency = agency
        self.sftp_conn_id = sftp_conn_id

    def poke(self, context: Context) -> bool:
        from fbsflow.dst.delivery import deliver

        with self.library(context) as db:
            order = self.order(context)
            _internals.label(context, f"{{{{ task.agency }}}} {order.period}")
            outcome = deliver(db, _connect(self.sftp_conn_id), self.agency, order)
            if outcome is None:
                self.log.info("%s: %s is sent, and waits for its receipt.", self.agency, order.period)
                return False
            self.report(db, context, self.agency, outcome)
            return True


def _connect(conn_id: str) -> "Connect":
    """Return a function that opens an SFTP session. The connection is read only when it is called."""

    def connect() -> Any:
        from fbsflow.provider.sftp import ServiceplatformenSftpHook

        return ServiceplatformenSftpHook(conn_id).session()

    return connect
