"""Operators for the annual report and the monthly feed. They read the params of the run."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from airflow.sdk import BaseSensorOperator, Context, Param

from fbsflow.dst.period import Period
from fbsflow.provider.operators.base import LibraryOperator
from fbsflow.provider.params import agency_param, named_agency, triggered_by

if TYPE_CHECKING:
    from fbsflow.dst.delivery import Order
    from fbsflow.library.database import Database


def delivery_params() -> dict[str, Param]:
    """What both DAGs take, besides `year` or `month`."""
    return {
        "agency": agency_param(),
        "resend": Param(
            False,
            type="boolean",
            title="Resend",
            description="Build and send it anew, also where it has been delivered: for a correction.",
        ),
        "dry_run": Param(
            False,
            type="boolean",
            title="Dry run",
            description="Build and check it, but keep and send nothing.",
        ),
    }


def period_of(context: Context, *, monthly: bool) -> Period:
    """The one that the params name, or else the last to have ended when the run was due."""
    if named := context["params"].get("month" if monthly else "year"):
        return Period.parse(str(named))
    run = context["dag_run"]
    # The timetable's runs have their logical date in the period. A person's is the day to act as if it were.
    by_timetable = run.run_type in ("scheduled", "backfill")
    return Period.last_before(
        run.run_after if by_timetable else run.logical_date or run.run_after, monthly=monthly
    )


class _StatisticsOperator(LibraryOperator):
    # A dry run is welcome on a restored copy; the job itself checks before it sends.
    sends = False

    def __init__(self, *, monthly: bool = False, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.monthly = monthly

    def order(self, context: Context) -> "Order":
        from fbsflow.dst.delivery import Order

        params = context["params"]
        return Order(
            period_of(context, monthly=self.monthly),
            context["run_id"],
            resend=params.get("resend", False),
            dry_run=params.get("dry_run", False),
            by=triggered_by(context),
        )


class FindUndeliveredOperator(_StatisticsOperator):
    """Lists the agencies that owe the run's year or month, and says so of those that have delivered it."""

    def run(self, db: "Database", context: Context) -> list[str]:
        from fbsflow.dst import delivery, findings
        from fbsflow.library.runs import Outcome

        order = self.order(context)
        self.log.info("This run is about the %s.", findings.title(order.period))
        takers = delivery.takers(db, order.period, named_agency(db, context))
        if not takers:
            self.report(db, context, None, Outcome(f"No agency sends the {findings.title(order.period)}."))
        owing = []
        for agency in takers:
            if done := delivery.already_done(db, agency, order):
                self.report(db, context, agency, done)
            else:
                owing.append(agency)
        return owing


class DeliverStatisticsOperator(BaseSensorOperator, _StatisticsOperator):
    """Builds, checks and uploads one agency's ZIP, then waits for its receipt without holding a worker."""

    template_fields: Sequence[str] = ("agency",)
    ui_color = LibraryOperator.ui_color

    def __init__(
        self,
        *,
        agency: str,
        sftp_conn_id: str = "serviceplatformen_sftp",
        poke_interval: float = 15,
        **kwargs: Any,
    ) -> None:
        super().__init__(**{"mode": "reschedule", "poke_interval": poke_interval, **kwargs})
        self.agency = agency
        self.sftp_conn_id = sftp_conn_id

    def poke(self, context: Context) -> bool:
        from fbsflow.dst.delivery import deliver
        from fbsflow.provider.sftp import ServiceplatformenSftpHook

        with self.library(context) as db:
            order = self.order(context)
            context["map_index_template"] = f"{{{{ task.agency }}}} {order.period}"
            outcome = deliver(
                db, lambda: ServiceplatformenSftpHook(self.sftp_conn_id).session(), self.agency, order
            )
            if outcome is None:
                self.log.info("%s: %s is sent, and waits for its receipt.", self.agency, order.period)
                return False
            self.report(db, context, self.agency, outcome)
            return True
