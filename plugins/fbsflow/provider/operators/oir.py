"""The tasks of `oir_sync`."""

from typing import TYPE_CHECKING, Any

from airflow.sdk import Context
from airflow.sdk.exceptions import AirflowException, AirflowFailException

from fbsflow.provider.operators.base import FindAgenciesOperator, SoapShardOperator
from fbsflow.provider.params import named_agency

if TYPE_CHECKING:
    from fbsflow.library.database import Database
    from fbsflow.library.runs import Outcome


class FindOirWorkOperator(FindAgenciesOperator):
    """Lists the agencies with something to send, or the one that the param `agency` names."""

    idle = "Nothing to send."

    def find(self, db: "Database", context: Context) -> list[str]:
        from fbsflow.oir.store import busy_agencies

        only = named_agency(db, context)
        return [only] if only else busy_agencies(db)


class SyncOirOperator(SoapShardOperator):
    """Sends claims and reductions for at most the param `seconds`, shared fairly among the agencies."""

    def run(self, db: "Database", context: Context) -> dict[str, str]:
        from fbsflow.oir.budget import Budget

        self._budget = Budget(context["params"]["seconds"], len(self.agencies), self.agencies_at_a_time)
        try:
            return super().run(db, context)
        except AirflowException as failure:
            # The next minute's run is the retry. Waiting for one here would hold back every other agency.
            raise AirflowFailException(str(failure)) from None

    def work(self, db: "Database", client: Any, agency: str, context: Context) -> "Outcome":
        from fbsflow.library import locks
        from fbsflow.oir.sync import sync

        # The next run cannot start until this one ends, so one agency's stuck transaction would stop all.
        locks.wait_at_most(db, context["params"]["seconds"] / 7)
        return sync(db, client, agency, self._budget.next_turn())
