"""The names that tables, columns and values may have in an export: ours, and their Danish ones."""

import re
import unicodedata
from collections.abc import Collection
from difflib import get_close_matches
from functools import cache

from fbsflow.library.catalog import Table

TABLES = {
    "agencies": "biblioteker biblioteksvæsener væsener",
    "branches": "filialer betjeningssteder",
    "departments": "afdelinger",
    "material_groups": "materialegrupper",
    "records": "poster katalogposter bibliografiske_poster",
    "materials": "materialer eksemplarer",
    "subscriptions": "abonnementer",
    "loaners": "lånere",
    "loans": "udlån lån",
    "renewals": "fornyelser",
    "interlibrary_loans": "fjernlån indlån",
    "balances": "mellemværender gebyrer regninger saldi",
    "balance_loans": "mellemværendeudlån regningsudlån gebyrudlån",
    "reductions": "nedskrivninger nedsættelser",
    "payments": "betalinger indbetalinger",
    "locations": "opstillinger",
    "sublocations": "delopstillinger",
    "themes": "temaer",
    "placements": "placeringer",
    "loaner_groups": "lånergrupper",
    "loaner_group_members": "lånergruppemedlemmer gruppemedlemmer",
    "reservations": "reserveringer reservationer",
}
# `fold` makes one word of nummer and nr., so only one of the two is listed.
_COLUMNS = {
    "agency": "bibliotek biblioteksnr biblioteksvæsen væsen væsensnr",
    "name": "navn fulde_navn",
    "short_name": "kort_navn forkortelse",
    "id": "nr kode",
    "municipality_code": "kommunekode kommunenr kommune",
    "cvr": "cvrnr",
    "cpr_enabled": "cpr_aktiveret cpr_aktiv",
    "oir_enabled": "øir_aktiveret øir_aktiv",
    "dst_enabled": "dst_aktiveret dst_aktiv",
    "dst_grouping": "dst_gruppering gruppering",
    "affiliation": "tilhørsforhold tilknytning",
    "temporary": "midlertidig",
    "long_term": "langtidslån langtidsudlån langtid",
    "faust": "faustnr",
    "title": "titel",
    "author": "forfatter ophav",
    "classification": "klassifikation klassemærke dk5",
    "type": "materialetype",
    "mono_or_serial": "monografi_eller_periodikum mono_eller_serie",
    "general_term": "generel_materialebetegnelse generel_betegnelse",
    "specific_term": "specifik_materialebetegnelse specifik_betegnelse",
    "item_number": "materialenr eksemplarnr stregkode materiale",
    "material_group": "materialegruppe",
    "branch": "filial filialnr betjeningssted hjemfilial udlånsfilial",
    "department": "afdeling",
    "acquired_on": "anskaffet anskaffelsesdato accessionsdato",
    "discarded_on": "kasseret kassationsdato kasseringsdato",
    "interlibrary": "fjernlån",
    "price": "pris erstatningspris",
    "note": "bemærkning",
    "periodical_name": "hæfte",
    "serial_type": "periodikatype periodikumtype",
    "started_on": "startdato startet",
    "ended_on": "slutdato afsluttet ophørt",
    "number": "lånernr lånerid nr",
    "kind": "type art",
    "cpr": "cprnr personnr",
    "replacement_cpr": "erstatningscpr erstatningscprnr erstatningspersonnr",
    "pnumber": "pnr",
    "ean": "eannr",
    "contact_person": "kontaktperson",
    "birth_date": "fødselsdato fødselsdag født",
    "responsible": "ansvarlig økonomisk_ansvarlig værge",
    "street": "adresse vej gade",
    "co_name": "co co_navn",
    "zip_code": "postnr",
    "city": "by bynavn postdistrikt",
    "country_code": "landekode land",
    "email": "mail emailadresse mailadresse epost",
    "phone": "telefon telefonnr tlf tlfnr mobil mobilnr",
    "gender": "køn",
    "card_number": "lånerkort lånerkortnr kortnr",
    "blocked_reason": "spærreårsag blokeringsårsag",
    "website": "hjemmeside",
    "opening_hours": "åbningstider",
    "language": "sprog",
    "borrower_group": "lånergruppe",
    "borrower_category": "lånerkategori",
    "deleted_on": "slettet slettedato sletningsdato",
    "loaner": "låner lånernr lånerid",
    "loaned_at": "udlånt udlånsdato udlånstidspunkt",
    "due_on": "afleveringsfrist frist forfald forfaldsdato betalingsfrist",
    "returned_at": "afleveret afleveringstidspunkt returneret",
    "handle_type": "ekspeditionstype håndteringstype",
    "recipient_code": "modtagerkode",
    "birth_year": "fødselsår",
    "automatic": "automatisk",
    "primary_loaner": "primær_låner",
    "returned_branch": "afleveringsfilial",
    "loan": "udlån udlånsnr udlånsid lån",
    "renewed_at": "fornyet fornyelsesdato fornyelsestidspunkt",
    "tentative": "foreløbig",
    "supplier_code": "leverandørkode leverandør",
    "received_on": "modtaget modtagelsesdato",
    "bill_number": "regningsnr regning",
    "amount": "beløb beløb_kr",
    "created_at": "oprettet oprettelsesdato oprettelsestidspunkt",
    "balance_date": "saldodato regningsdato",
    "text": "tekst",
    "acknowledged": "anerkendt",
    "state": "status tilstand",
    "migrated_bill_number": "migreret_regningsnr tidligere_regningsnr",
    "reason": "årsag begrundelse",
    "paid_at": "betalt betalingsdato betalingstidspunkt",
    "location": "opstilling",
    "sublocation": "delopstilling",
    "theme": "tema",
    "float_group": "flydegruppe",
    "loaner_group": "lånergruppe gruppe",
    "parent": "overordnet",
    "ready_on": "klar klar_til_afhentning",
    "closed_on": "afsluttet lukket",
}
_COLUMNS_OF_ONE_TABLE = {
    "agencies": {"isil": "biblioteksnr væsensnr bibliotek"},
    "branches": {"isil": "filialnr filial", "name": "filialnavn"},
    "departments": {"id": "afdelingsnr afdelingskode"},
    "loaners": {"kind": "lånertype", "name": "lånernavn"},
    "loans": {"id": "udlånsnr udlånsid"},
    "balances": {"kind": "gebyrtype regningstype"},
    "payments": {"id": "betalingsnr betalingsid"},
    "reductions": {"id": "nedskrivningsnr"},
}
_CHOICES = {
    "person": "privatperson borger",
    "company": "virksomhed firma",
    "library": "bibliotek",
    "group": "gruppe",
    "fee": "gebyr",
    "compensation": "erstatning",
    "m": "monografi",
    "p": "periodikum periodika tidsskrift",
    "agency": "væsen bibliotek",
    "branch": "filial",
}
_LETTERS = str.maketrans({"æ": "ae", "ø": "oe", "å": "aa"})


def fold(name: str) -> str:
    """Return the form in which names are compared: `CPR-nr.` and `cpr nummer` are both `cprnr`."""
    plain = unicodedata.normalize("NFC", name).casefold().translate(_LETTERS)
    return re.sub(r"[\W_]+", "", plain).replace("nummer", "nr")


def table_named(name: str, tables: Collection[str]) -> str | None:
    """Return the table that has this name, in English or Danish."""
    return _table_names(tuple(tables)).get(fold(name))


def table_nearly_named(name: str, tables: Collection[str]) -> str | None:
    """Return the table that a name such as `payment` or `balances 2026-12-24` seems to mean."""
    names = _table_names(tuple(tables))
    parts = re.findall(r"[^\W\d_]+", unicodedata.normalize("NFC", name))
    for words in ("".join(parts), *parts):
        begun = [each for each in names if len(each) > 6 and fold(words).startswith(each)]
        if alike := get_close_matches(fold(words), names, 1, 0.85) or begun:
            return names[alike[0]]
    return None


def columns_by_name(table: str, columns: Collection[str]) -> dict[str, str]:
    """Return a table's columns by each of their folded names."""
    own = _COLUMNS_OF_ONE_TABLE.get(table, {})
    danish = {
        fold(name): column
        for column in columns
        for name in f"{_COLUMNS.get(column, '')} {own.get(column, '')}".split()
    }
    return danish | {fold(column): column for column in columns}


def choices_by_name(choices: Collection[str]) -> dict[str, str]:
    """Return a column's choices by each of their names, in lower case."""
    danish = {name: each for each in choices for name in _CHOICES.get(each, "").split()}
    return danish | {each.lower(): each for each in choices}


def agency_column(table: Table) -> str:
    """Return the name of the column that holds the agency's ISIL."""
    return "isil" if table.name == "agencies" else "agency"


@cache
def _table_names(tables: tuple[str, ...]) -> dict[str, str]:
    return {fold(name): table for table in tables for name in (*TABLES.get(table, "").split(), table)}
