"""Spells a party's numbers, such as EAN and CVR, as OIOUBL wants them."""

import re

from fbsflow.invoices.document import Identifier, Party

GLN = "GLN"
CVR = "DK:CVR"
CPR = "DK:CPR"
SE = "DK:SE"
OTHER = "ZZZ"

_VAT_COUNTRIES = (
    "AD AL AT BA BE BG CH CY CZ DE EE ES EU FI GB GR HR HU IE IT LI LT LU LV MC ME MK MT NL NO PL PT RO RS "
    "SE SI SK SM TR VA"
)
_FREE_FORM = (
    "DUNS IBAN DK:VANS AT:CID AT:GOV AT:KUR EU:REID FI:ORGNR FI:OVT FR:SIRET IS:KT IT:CF IT:FTI IT:IPA "
    "IT:SECETI IT:SIA NO:ORGNR SE:ORGNR"
)
_FORMS = {
    GLN: "[0-9]{13}",
    CVR: "DK[0-9]{8}",
    SE: "DK[0-9]{8}",
    CPR: "[0-9]{10}",
    "DK:P": "[0-9]{10}",
    **dict.fromkeys([*_FREE_FORM.split(), *(f"{each}:VAT" for each in _VAT_COUNTRIES.split())], ".+"),
}
# Peppol names a scheme by its number.
_ALIASES = {
    "EAN": GLN,
    "CVR": CVR,
    "0007": "SE:ORGNR",
    "0009": "FR:SIRET",
    "0037": "FI:OVT",
    "0060": "DUNS",
    "0088": GLN,
    "0096": "DK:P",
    "0184": CVR,
    "0192": "NO:ORGNR",
    "0196": "IS:KT",
    "0198": SE,
    "0216": "FI:OVT",
    "9930": "DE:VAT",
    "9932": "GB:VAT",
    "9944": "NL:VAT",
}


def standard(identifier: Identifier) -> Identifier:
    """Spell a number under a scheme that OIOUBL allows, or else under `ZZZ`, which stands for any other."""
    scheme = _ALIASES.get(identifier.scheme.upper(), identifier.scheme.upper())
    value = identifier.value
    if scheme in ("", GLN, CVR, SE, CPR):
        value = re.sub(r"[\s-]", "", value).upper()
    if scheme in (CVR, SE):
        value = "DK" + value.removeprefix("DK")
    for candidate in (scheme,) if scheme else (GLN, CVR):
        if candidate in _FORMS and re.fullmatch(_FORMS[candidate], value):
            return Identifier(candidate, value)
    return Identifier(OTHER, identifier.value)


def known_as(party: Party) -> list[Identifier]:
    """List the party's numbers that have a known scheme, its endpoint first."""
    stated = filter(None, (party.endpoint, party.company_id, *party.identifiers))
    return [each for each in dict.fromkeys(map(standard, stated)) if each.scheme != OTHER]


def eans(party: Party) -> list[str]:
    """List the party's EAN numbers."""
    return [each.value for each in known_as(party) if each.scheme == GLN]


def cvrs(party: Party) -> list[str]:
    """List the party's CVR numbers, as eight digits each."""
    return [each.value.removeprefix("DK") for each in known_as(party) if each.scheme == CVR]


def cvr_digits(text: str | None) -> str | None:
    """Return the eight digits of `DK 29 18 98 89`, or None if it is no CVR number."""
    return next(iter(cvrs(Party(company_id=Identifier(CVR, text or "")))), None)
