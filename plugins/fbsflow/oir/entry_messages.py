"""Reads and acknowledges the debtor system's calls to us: payments, write-offs and reversals."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any
from uuid import UUID, uuid4

from lxml import etree
from lxml.builder import ElementMaker

from fbsflow import clock, words
from fbsflow.errors import InputError
from fbsflow.oir import rules
from fbsflow.oir.wire import xml_time
from fbsflow.safexml import Element

_BODY = "http://www.kombit.dk/2017/01/01/"
_HEADER = "http://kombit.dk/xml/schemas/kontekst/2017/01/01/"
_B = ElementMaker(namespace=_BODY, nsmap={"o": _BODY, "k": _HEADER})
_H = ElementMaker(namespace=_HEADER)
_ENTRY_KINDS = {
    "FordringDækning": "payment",
    "FordringAfskrivning": "write_off",
    "FordringDækningNedregulering": "payment_reversal",
    "FordringAfskrivningNedregulering": "write_off_reversal",
}


@dataclass(frozen=True)
class Entry:
    """A payment, a write-off or the reversal of one."""

    id: UUID
    claim: UUID
    kind: str
    amount: Decimal
    made_at: datetime


def is_ping(content: Element) -> bool:
    return content.tag == f"{{{_BODY}}}Ping_I"


def transaction_of(content: Element) -> str:
    """Return a call's `TransaktionsId`, or an empty string."""
    return content.findtext("{*}HovedOplysninger/{*}TransaktionsId", "").strip()


def entries_of(content: Element) -> tuple[list[Entry], list[str]]:
    """Return the entries of a call to our gateway, and an objection for each that cannot be read.

    The schema is provisional, so unknown elements are ignored.
    """
    if content.tag != f"{{{_BODY}}}OpretDækningAfskrivning_I":
        return [], [words.text("The call is neither OpretDækningAfskrivning nor Ping.")]
    entries, objections = [], []
    for each in content.iter(*(f"{{{_BODY}}}{tag}" for tag in _ENTRY_KINDS)):
        try:
            entries.append(_entry(each))
        except InputError as error:
            objections.append(words.of_error(error))
    if not entries and not objections:
        objections.append(words.text("The call holds no payment, write-off or reversal."))
    return entries, objections


def _entry(entry: Element) -> Entry:
    tag = etree.QName(entry).localname

    def read(name: str, parse: Callable[[str], Any], what: str) -> Any:
        try:
            return parse(entry.findtext(f".//{{*}}{name}", "").strip())
        except (ValueError, OverflowError):
            line = str(entry.sourceline)
            raise InputError(
                words.text("{element} at line {line} is not {what}.", element=name, line=line, what=what)
            ) from None

    return Entry(
        read(f"{tag}UnikIdentifikation", UUID, words.text("a UUID")),
        read("FordringUnikIdentifikation", UUID, words.text("a UUID")),
        _ENTRY_KINDS[tag],
        read(f"{tag}Beløb", _kroner, words.text("an amount above zero, as 120.00")),
        read(f"{tag}OprettetDatoTid", rules.moment, words.text("a time")),
    )


def _kroner(text: str) -> Decimal:
    """Read an amount above zero with at most two decimals, or raise ValueError."""
    if not re.fullmatch(r"\+?[0-9]{1,13}(\.[0-9]{0,2}0*)?", text) or not Decimal(text):
        raise ValueError
    return Decimal(text)


def acknowledgement(content: Element) -> Element:
    """Build our answer to a Ping or to a call that we have stored."""
    now = xml_time(clock.now())
    header = _H.HovedOplysningerSvar(
        _H.TransaktionsId(transaction_of(content) or str(uuid4())), _H.TransaktionsTid(now)
    )
    if is_ping(content):
        return _B.Ping_O(header)
    accept = _B("DækningRegistreringAccept", _B("AccepteretUdenBemærkninger", "true"))
    return _B("OpretDækningAfskrivning_O", header, _B.BehandlingDatoTid(now), accept)
