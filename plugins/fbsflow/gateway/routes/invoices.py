"""The route for `receiveInvoice`."""

import io
from typing import IO

from fbsflow.gateway import soap
from fbsflow.gateway.route import Reply, Route
from fbsflow.invoices import receiving, wire
from fbsflow.library.database import Database


def routes() -> list[Route]:
    names = wire.Names.from_environment()

    def receive_invoice(db: Database, body: IO[bytes]) -> Reply:
        arrival = wire._arrival(body, names)
        receiving._receive(db, arrival, body)
        return soap.reply(arrival.answer)

    return [
        Route(names.path, lambda db, body: receive_invoice(db, io.BytesIO(body)), from_file=receive_invoice)
    ]
