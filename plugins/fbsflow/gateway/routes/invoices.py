"""`receiveInvoice`"""

from fbsflow.gateway import soap
from fbsflow.gateway.route import Reply, Route
from fbsflow.invoices import receiving, wire
from fbsflow.library.database import Database


def routes() -> list[Route]:
    names = wire.Names.from_environment()

    def receive_invoice(db: Database, body: bytes) -> Reply:
        arrival = wire.arrival(body, names)
        receiving.receive(db, arrival, body)
        return soap.reply(arrival.answer)

    return [Route(names.path, receive_invoice)]
