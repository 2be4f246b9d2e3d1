"""Operators that deliver the receipts for invoices."""

from typing import TYPE_CHECKING

from airflow.sdk import Context

from fbsflow import words
from fbsflow.provider.operators.base import FindAgenciesOperator, SoapShardOperator
from fbsflow.provider.params import named_agency

if TYPE_CHECKING:
    from fbsflow.library.database import Database
    from fbsflow.library.runs import Outcome
    from fbsflow.serviceplatform.soap import SoapSession


class FindWaitingReceiptsOperator(FindAgenciesOperator):
    """Lists the agencies that have receipts waiting.

    :param agency: Only this agency, by its ISIL. Templated; falls back to the param `agency`.
    """

    console_page = "/invoices"
    idle = words.text("No receipt is waiting.")

    def find(self, db: "Database", context: Context) -> list[str]:
        from fbsflow.invoices import delivery

        only = named_agency(db, context, self.agency)
        return [only] if only else delivery.agencies_with_receipts(db)


class DeliverReceiptsOperator(SoapShardOperator):
    """Delivers the waiting receipts of some agencies to their economy systems.

    :param agencies: An ISIL, or a list of them. Templated.
    :param conn_id: The Airflow connection to Serviceplatformen. Templated.
    """

    console_page = "/invoices"

    def work(self, db: "Database", client: "SoapSession", agency: str, context: Context) -> "Outcome":
        from fbsflow.invoices import delivery

        return delivery.deliver(db, client, agency)
