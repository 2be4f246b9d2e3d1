"""The tasks of `oir_sync`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from airflow.sdk import Context
from airflow.sdk.exceptions import AirflowException, AirflowFailException

from fbsflow.provider.operators.base import FindAgenciesOperator, ShardOperator

if TYPE_CHECKING:
    from fbsflow.library.database import Database
    from fbsflow.library.runs import Outcome


class FindOirWorkOperator(FindAgenciesOperator):
    """Lists the agencies with something to send, or the one that the param `agency` names."""

    idle = "Nothing to send."

    def find(self, db: "Database", context: Context) -> list[str]:
        from fbsflow.library import agencies
        from fbsflow.oir.store import busy_agencies

        if isil := context["params"].get("agency"):
            return [agencies.get(db, isil).isil]
        return busy_agencies(db)


class SyncOirOperator(ShardOperator):
    """Sends claims and reductions for at most the param `seconds`, shared fairly among the agencies."""

    def __init__(self, *, conn_id: str = "serviceplatformen", **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.conn_id = conn_id

    def run(self, db: "Database", context: Context) -> dict[str, str]:
        from fbsflow.oir.budget import Budget

        self._budget = Budget(context["params"]["seconds"], len(self.agencies), self.agencies_at_a_time)
        try:
            return super().run(db, context)
        except AirflowException as failure:
            # The next minute's run is the retry. Waiting for one here would hold back every other agency.
            raise AirflowFailException(str(failure)) from None

    @contextmanager
    def client(self) -> Iterator[Any]:
        from fbsflow.provider.hooks import ServiceplatformenHook

        with ServiceplatformenHook(self.conn_id).get_conn() as soap:
            yield soap

    def work(self, db: "Database", client: Any, agency: str, context: Context) -> "Outcome":
        from fbsflow.library import locks
        from fbsflow.oir.sync import sync

        # The next run cannot start until this one ends, so one agency's stuck transaction would stop all.
        locks.wait_at_most(db, context["params"]["seconds"] / 7)
        return sync(db, client, agency, self._budget.next_turn())
