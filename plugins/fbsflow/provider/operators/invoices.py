"""Operators for invoices."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from airflow.sdk import Context

from fbsflow.provider.operators.base import FindAgenciesOperator, ShardOperator

if TYPE_CHECKING:
    from fbsflow.library.database import Database
    from fbsflow.library.runs import Outcome
    from fbsflow.serviceplatform.soap import SoapSession


class FindWaitingReceiptsOperator(FindAgenciesOperator):
    """Lists the agencies that have receipts waiting, or only the one in the param `agency`."""

    idle = "No receipt is waiting."

    def find(self, db: "Database", context: Context) -> list[str]:
        from fbsflow.invoices import delivery
        from fbsflow.library import agencies

        only = context["params"].get("agency")
        return [agencies.get(db, only).isil] if only else delivery.agencies_with_receipts(db)


class DeliverReceiptsOperator(ShardOperator):
    """Delivers the waiting receipts of some agencies to their economy systems."""

    def __init__(self, *, conn_id: str = "serviceplatformen", **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.conn_id = conn_id

    @contextmanager
    def client(self) -> Iterator["SoapSession"]:
        from fbsflow.provider.hooks import ServiceplatformenHook

        with ServiceplatformenHook(self.conn_id).get_conn() as session:
            yield session

    def work(self, db: "Database", client: "SoapSession", agency: str, context: Context) -> "Outcome":
        from fbsflow.invoices import delivery

        return delivery.deliver(db, client, agency)
