"""Operators that send claims and reductions to the debtor system."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import takewhile
from typing import TYPE_CHECKING, Any

from airflow.sdk import Context
from airflow.sdk.exceptions import AirflowException, AirflowFailException

from fbsflow import words
from fbsflow.provider.operators.base import FindAgenciesOperator, SoapShardOperator
from fbsflow.provider.params import named_agency, number

if TYPE_CHECKING:
    from fbsflow.library.database import Database
    from fbsflow.library.runs import Outcome


class FindOirWorkOperator(FindAgenciesOperator):
    """Lists the agencies with something to send to the debtor system.

    :param agency: Only this agency, by its ISIL. Templated; falls back to the param `agency`.
    """

    console_page = "/debtor"
    idle = words.text("Nothing to send.")

    def find(self, db: "Database", context: Context) -> list[str]:
        from fbsflow.oir.store import busy_agencies

        only = named_agency(db, context, self.agency)
        return [only] if only else busy_agencies(db)


class SyncOirOperator(SoapShardOperator):
    """Sends claims and reductions for a limited time, which is shared fairly among the agencies.

    :param agencies: An ISIL, or a list of them. Templated.
    :param seconds: How long to send. Templated; falls back to the param `seconds`, and then to 35.
    :param late_work: Spend the time that is left on what any agency has got in the meantime. A run with the
        param `agency` does not.
    :param conn_id: The Airflow connection to Serviceplatformen. Templated.
    """

    template_fields: Sequence[str] = (*SoapShardOperator.template_fields, "seconds")
    console_page = "/debtor"

    def __init__(self, *, seconds: float | str | None = None, late_work: bool = False, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.seconds = seconds
        self.late_work = late_work

    def run(self, db: "Database", context: Context) -> dict[str, str]:
        from fbsflow.oir.budget import Budget

        self._seconds = number(context, "seconds", self.seconds, default=35, most=86_400)
        self._budget = Budget(self._seconds, len(self.agencies), self.agencies_at_a_time)
        try:
            return super().run(db, context)
        except AirflowException as failure:
            # The next minute's run is the retry. Waiting for one here would hold back every other agency.
            raise AirflowFailException(str(failure)) from None

    def work(self, db: "Database", client: Any, agency: str, context: Context) -> "Outcome":
        from fbsflow.library import locks
        from fbsflow.oir.sync import sync

        # The next run cannot start until this one ends, so one agency's stuck transaction would stop all.
        locks.wait_at_most(db, self._seconds / 7)
        return sync(db, client, agency, self._budget.next_turn())

    def _rounds(self, db: "Database", context: Context) -> Iterator[Iterable[str]]:
        from fbsflow.oir.store import _late_work

        yield self.agencies
        # A busy scheduler starts this task long after the agencies were listed.
        if self.late_work and not named_agency(db, context):
            yield from takewhile(lambda agencies: self._budget._admit(len(agencies)), _late_work(db))
