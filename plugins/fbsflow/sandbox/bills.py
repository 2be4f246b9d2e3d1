"""The invoices that the sandbox's suppliers write. No real firm is meant."""

import base64
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from decimal import Decimal
from functools import cache

import jinja2

from fbsflow import clock, resources
from fbsflow.sandbox.agreements import made_up_uuid

_TEMPLATES = resources.TEMPLATES / "sandbox"
_ORE = Decimal("0.01")


@dataclass(frozen=True)
class Firm:
    name: str
    cvr: str | None = None
    ean: str | None = None
    street: str = ""
    town: str = ""
    contact: str = "Bogholderiet"
    email: str = ""


@dataclass(frozen=True)
class Item:
    name: str
    description: str
    quantity: int
    price: str
    per: int = 1

    @property
    def amount(self) -> Decimal:
        return (self.quantity * Decimal(self.price) / self.per).quantize(_ORE)


BOOKSELLER = Firm(
    "Lindholm Bogservice A/S",
    "99100011",
    None,
    "Bindergade 14",
    "8000 Aarhus C",
    email="faktura@lindholm.example",
)
PRINTER = Firm(
    "Fjordtryk ApS", "99100038", None, "Havnevej 3", "7100 Vejle", email="regnskab@fjordtryk.example"
)
STORYTELLER = Firm(
    "Fortællerhuset I/S",
    "99100046",
    None,
    "Møllestien 8",
    "5000 Odense C",
    email="post@fortaellerhuset.example",
)

BOOKS = (
    Item("Vinteren på Hjortø", "Roman af Signe Aagaard. Indbundet, klargjort til udlån", 6, "239.96"),
    Item("Ræven, der ikke kunne sove", "Billedbog af Jonas Friis. Indbundet", 10, "143.96"),
    Item("Surdej for begyndere", "Kogebog af Karen Holm. Hæftet, med plastomslag", 3, "199.96"),
)


@dataclass(frozen=True)
class Bill:
    number: str
    customer: Firm
    supplier: Firm = BOOKSELLER
    items: Sequence[Item] = BOOKS
    freight: Decimal = Decimal("0.00")
    order: str = ""
    note: str = ""
    credits: str = ""
    """The invoice that this is a credit note for."""
    delivery_note: bytes = b""
    days_ago: int = 0

    def xml(self) -> bytes:
        issued = clock.today() - timedelta(days=self.days_ago)
        text = _template().render(
            bill=self,
            uuid=made_up_uuid("bill", self.supplier.name, self.number),
            issued=issued,
            due=issued + timedelta(days=30),
            net=sum((item.amount for item in self.items), self.freight),
            vat=lambda amount: (amount / 4).quantize(_ORE),
            base64=lambda content: base64.b64encode(content).decode(),
        )
        return text.encode()


def demo(customer: Firm, serial: int) -> list[Bill]:
    """Make four demo bills: books with an attachment, print priced per 100, an event and a credit note."""
    books = Bill(f"{serial}41", customer, freight=Decimal("79.00"), order=f"IND-{serial}", days_ago=6)
    printed = (
        Item("Bogmærker", "5 × 20 cm, fire farver på begge sider", 2500, "38.00", per=100),
        Item("Plakater", "A2, til sæsonens arrangementer", 40, "21.50"),
    )
    event = (
        Item("Fortælletime for børn", "To forestillinger i børnebiblioteket", 2, "2400.00"),
        Item("Kørsel", "Tur og retur", 1, "412.00"),
    )
    return [
        replace(books, delivery_note=_delivery_note(books)),
        Bill(f"F-{serial}7", customer, PRINTER, printed, days_ago=4),
        Bill(f"{serial}", customer, STORYTELLER, event, note="Tak for en dejlig formiddag.", days_ago=2),
        Bill(
            f"K{serial}09",
            customer,
            items=(replace(BOOKS[0], quantity=1),),
            note="Ét eksemplar blev beskadiget under transporten.",
            credits=books.number,
            days_ago=1,
        ),
    ]


@cache
def _template() -> jinja2.Template:
    source = (_TEMPLATES / "invoice.xml.j2").read_text(encoding="utf-8")
    return jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(source)


def _delivery_note(bill: Bill) -> bytes:
    import typst

    note = {
        "number": bill.number,
        "supplier": bill.supplier.name,
        "customer": bill.customer.name,
        "items": [(item.name, item.quantity) for item in bill.items],
    }
    source = (_TEMPLATES / "delivery_note.typ").read_bytes()
    return typst.compile(source, sys_inputs={"note": json.dumps(note)}, ignore_system_fonts=True)
