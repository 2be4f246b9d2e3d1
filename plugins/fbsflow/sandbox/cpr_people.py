"""Renders a person of the sandbox's CPR register as a lookup's answer and as delta file records."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any

from lxml import etree
from lxml.builder import ElementMaker

_LOOKUP = ElementMaker(namespace="http://serviceplatformen.dk/xml/wsdl/soap11/CPRBasicInformationService/1/")
_PERSON = ElementMaker(namespace="http://serviceplatformen.dk/xml/wsdl/soap11/CPR/PersonBaseDataExtended/5/")
_GERMANY = "5180"


@dataclass(frozen=True)
class Citizen:
    """A person in the register. Dates are ISO strings."""

    cpr: str
    name: str
    birth_date: str
    status: int = 1
    current_cpr: str = ""
    street: str = ""
    co_name: str = ""
    zip_code: str = ""
    city: str = ""
    municipality_code: str = ""
    foreign_address: str = ""
    protected_from: str = ""
    protected_until: str = ""
    digital_post: bool = True
    nemsms: bool = False

    @property
    def resident(self) -> bool:
        return self.status < 20 and bool(self.zip_code)

    def protected_on(self, day: date) -> bool:
        return "" < self.protected_from <= day.isoformat() <= (self.protected_until or "9999")

    @property
    def sex(self) -> str:
        """Return "M" if the CPR number's last digit is odd, and "K" if it is even."""
        return "M" if int(self.cpr[-1]) % 2 else "K"

    @property
    def lines_abroad(self) -> list[str]:
        return self.foreign_address.splitlines()[:5] if self.status in (20, 80) else []


def answer(citizen: Citizen, today: date) -> etree._Element:
    """Build the older lookup service's answer. It gives a protected address too, as to an authority."""
    fields = {
        "pnr": citizen.cpr,
        "gaeldendePersonnummer": citizen.current_cpr,
        "koen": citizen.sex,
        "foedselsdato": citizen.birth_date,
        "foedselsdatoUsikkerhedsmarkering": "false",
        "status": str(citizen.status),
        "navneOgAdressebeskyttelse": str(citizen.protected_on(today)).lower(),
        "adresseringsnavn": citizen.name,
    }
    if citizen.resident:
        fields |= {
            "conavn": citizen.co_name,
            "standardadresse": citizen.street,
            "postnummer": citizen.zip_code.lstrip("0"),
            "postdistrikt": citizen.city,
            "kommunekode": citizen.municipality_code.lstrip("0"),
        }
    fields |= {f"udlandsadresse{number}": line for number, line in enumerate(citizen.lines_abroad, 1)}
    return _LOOKUP.callCPRBasicInformationResponse(
        *(_LOOKUP(tag, text) for tag, text in fields.items() if text)
    )


def _sf1520_answer(c: Citizen, today: date) -> etree._Element:
    """Build SF1520's answer. Like the real one, it also has a former address and a relative."""
    protection = {
        "startdato": c.protected_from,
        "slutdato": c.protected_until,
        "beskyttet": str(c.protected_on(today)).lower(),
    }
    person = {
        "personnummer": c.cpr,
        "gaeldendePersonnummer": c.current_cpr,
        "navn": {"personadresseringsnavn": c.name},
        "foedselsdato": {"dato": c.birth_date},
        "koen": c.sex,
        "antalBoernUnder18": "0",
        "status": {"status": str(c.status)},
        "adressebeskyttelse": protection if c.protected_from else None,
        "tilmeldtNemsms": str(c.nemsms).lower(),
        "tilmeldtDigitalpost": str(c.digital_post).lower(),
    }
    home = {
        "kommunekode": c.municipality_code.lstrip("0"),
        "conavn": c.co_name,
        "postnummer": c.zip_code,
        "postdistrikt": c.city,
        "standardadresse": c.street,
    }
    addresses = {
        "aktuelAdresse": home if c.resident else None,
        "udrejseoplysninger": {f"udlandsadresse{n}": line for n, line in enumerate(c.lines_abroad, 1)},
        "adresseHistorik": {"kommunekode": "825", "conavn": "c/o Fortid", "postnummer": "9940"},
    }
    relations = {"mor": {"personnummer": "0101300002"}}
    return _tree(
        "PersonLookupResponse", {"persondata": person, "adresse": addresses, "relationer": relations}
    )


def _tree(tag: str, content: Any) -> etree._Element:
    if isinstance(content, str):
        return _PERSON(tag, content)
    return _PERSON(tag, *(_tree(name, inner) for name, inner in content.items() if inner))


def delta_file(task_number: str, produced: date, previous: date, citizens: Iterable[Citizen]) -> bytes:
    """Build a delta file about these people, in CPR's format and encoding."""
    records = [record.rstrip() for citizen in citizens for record in _records(citizen)]
    start = f"{0:013}{task_number}{produced:%Y%m%d}{previous:%Y%m%d}"
    text = "\r\n".join([start, *records, f"{'9' * 13}{len(records):08}", ""])
    return re.sub("[^\0-\x7f\xa0-\xff]", _plain_letter, text).encode("latin-1")


def _plain_letter(found: re.Match[str]) -> str:
    """Spell a letter that ISO-8859-1 lacks: without its accent, or else as x."""
    letter = unicodedata.normalize("NFKD", found[0])[0]
    return letter if letter.isascii() else {"ı": "i", "ł": "l", "Ł": "L"}.get(letter, "x")


def _records(c: Citizen) -> Iterator[str]:
    yield f"001{c.cpr}{c.current_cpr:10}{c.status:02}{0:012} {c.sex}{c.birth_date}"
    first, _, last = c.name.rpartition(" ")
    short_name = f"{last},{first}" if len(c.name) <= 34 else ""
    if c.resident:
        municipality = c.municipality_code.zfill(4)
        yield f"002{c.cpr}{municipality}{'':18}{c.co_name:34.34}"
        lines = f"{c.co_name:34.34}{'':34}{c.street:34.34}{'':34}{c.zip_code:4.4}{c.city:20.20}{municipality}"
    else:
        lines = f"{'':136}0000{'':20}0000"
    yield f"003{c.cpr}{short_name:34}{lines}"
    if c.protected_from:
        yield f"004{c.cpr}0001{c.protected_from}{c.protected_until}"
    if c.lines_abroad:
        yield f"005{c.cpr}{_GERMANY}{0:012} " + "".join(f"{line:34.34}" for line in c.lines_abroad)
    yield f"008{c.cpr}{first:50.50}{'':42}{last:40.40} {0:012} {short_name}"
    yield f"099{c.cpr}{0:012}A01"
