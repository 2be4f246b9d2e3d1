"""Guesses which table a foreign file is for, and which of its columns are ours. It needs no database."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from fbsflow.library.importing import _names, _stand_ins
from fbsflow.library.importing.times import _read, _Style

LAYOUT = {
    "agencies": "isil* name! municipality_code cvr",
    "branches": "isil* name! short_name street zip_code city phone email",
    "departments": "id* name! affiliation! short_name",
    "material_groups": "id* name! temporary long_term",
    "records": "faust* title! mono_or_serial! author classification type general_term specific_term",
    "materials": "item_number* faust! material_group! branch! acquired_on! department discarded_on price",
    "subscriptions": "id* branch! serial_type! started_on! department ended_on",
    "loaners": "number* kind! name! branch cpr cvr ean birth_date responsible street co_name zip_code city "
    "municipality_code email phone card_number language borrower_group borrower_category deleted_on",
    "loans": "id* item_number! branch! loaned_at! due_on! loaner department returned_at handle_type "
    "recipient_code birth_year",
    "renewals": "id* loan! branch! renewed_at! due_on! handle_type",
    "interlibrary_loans": "id* faust! supplier_code! received_on!",
    "balances": "bill_number* loaner! kind! amount! created_at! due_on text",
    "balance_loans": "bill_number* loan*",
    "reductions": "id* bill_number! amount! created_at! reason",
    "payments": "id* bill_number! amount! paid_at!",
}
"""The columns that a draft looks for. `*` marks the key and `!` the other required columns."""

_FOREIGN_TABLES = {
    "branches": "libraries sites",
    "material_groups": "itemtypes",
    "records": "biblio biblios bibs titles titler catalog catalogue",
    "materials": "items copies holdings inventory beholdning",
    "loaners": "borrowers patrons members users brugere",
    "loans": "issues checkouts circulation",
    "balances": "fees fines bills charges",
}
# The likeliest name comes first.
_FOREIGN_COLUMNS = {
    "isil": "branchcode branchid librarycode code",
    "name": "branchname libraryname fullname description betegnelse",
    "faust": "biblionumber bibnumber bibnum bibid recordid",
    "item_number": "itemnumber itemid itembarcode barcode",
    "material_group": "itype itemtype",
    "branch": "homebranch branchcode branchid library",
    "acquired_on": "dateaccessioned acquired",
    "discarded_on": "withdrawnon discarded",
    "price": "replacementprice",
    "number": "borrowernumber patronid borrowerid memberid id",
    "loaner": "borrowernumber patronid borrowerid memberid borrower patron",
    "birth_date": "dateofbirth birthday dob",
    "zip_code": "zip postcode postalcode",
    "street": "address",
    "language": "lang",
    "borrower_category": "categorycode category",
    "loaned_at": "issuedate checkoutdatetime checkoutdate loandate",
    "due_on": "datedue duedate due",
    "returned_at": "returndate checkindate returned",
    "bill_number": "billid feeid",
    "created_at": "created date dato",
    "paid_at": "paid date dato",
}
_FOREIGN_IDS = {"loans": "issueid loanid checkoutid", "material_groups": "itemtype code"}
_JOINED = {
    "name": ("firstname givenname fornavn fornavne", "middlename mellemnavn", "surname lastname efternavn"),
    "street": (
        "address street adresse vej vejnavn gade",
        "streetnumber housenumber husnr",
        "etage",
        "side dør",
    ),
}

KNOWN = {
    *(name for table in LAYOUT for name in _names.columns_by_name(table, re.findall(r"\w+", LAYOUT[table]))),
    *(name for names in (*_FOREIGN_COLUMNS.values(), *_FOREIGN_IDS.values()) for name in names.split()),
}
"""Every header that a guess can be made from, folded."""

Sample = Mapping[str, Sequence[str]]
"""Some of a file's cells by header. A cell without a value is empty."""


@dataclass
class Guess:
    """One column's rule, and the comment on it. Without options, the column is still open."""

    options: dict[str, Any]
    comments: list[str] = field(default_factory=list)


def columns_of(table: str, marks: str = "") -> list[str]:
    """Return a table's columns: all, or those with one of the marks."""
    return [each.rstrip("*!") for each in LAYOUT[table].split() if not marks or each[-1] in marks]


def guess_table(name: str, headers: Collection[str]) -> tuple[str, str] | None:
    """Return the table that a file seems to be for, and why."""
    parts = {_names.fold(each) for each in (name, *re.findall(r"[^\W\d_]+", name))}
    foreign = (table for table, names in _FOREIGN_TABLES.items() if parts & set(names.split()))
    named = _names.table_named(name, LAYOUT) or next(foreign, None) or _names.table_nearly_named(name, LAYOUT)
    if named:
        return named, "its name"

    def fit(table: str) -> tuple[float, int]:
        found, required = _by_name(table, headers), columns_of(table, "*!")
        count = len(found.keys() & required)
        # An event's time says most about what a row is.
        return count / len(required) + any(each.endswith("_at") for each in found.keys() & required), len(
            found
        )

    best = max(LAYOUT, key=fit)
    return (best, "its headers") if fit(best)[0] >= 0.6 and fit(best)[1] > 1 else None


def guess_columns(table: str, sample: Sample) -> dict[str, Guess]:
    """Return a guess for each of a table's columns that the file seems to have."""
    guesses: dict[str, Guess] = {}
    found = _by_name(table, sample)
    if table == "loaners":
        for column, pattern in (("email", r"\S+@\S+\.\w+"), ("cpr", r"[0-3]\d[01]\d{3}-\d{4}")):
            for header, cells in sample.items():
                filled = list(filter(None, cells))
                if header not in found.values() and filled and all(re.fullmatch(pattern, c) for c in filled):
                    guesses.setdefault(column, Guess({"from": header}, ["guessed from its values"]))
    for column, header in found.items():
        guesses[column] = Guess({"from": header}, ["guessed from its name"])
        _look_at_values(table, column, sample[header], guesses[column])
    for column, parts in _JOINED.items() if table == "loaners" else ():
        headers = [each for names in parts if (each := _first_named(names, sample))]
        if len(headers) > 1:
            guesses[column] = Guess({"from": headers}, ["guessed from their names"])
    return guesses


def _by_name(table: str, headers: Collection[str]) -> dict[str, str]:
    ours = _names.columns_by_name(table, ["agency"] * (table != "agencies") + columns_of(table))
    found: dict[str, str] = {}
    for header in headers:
        if column := ours.get(_names.fold(header)):
            found.setdefault(column, header)
    for column in columns_of(table):
        names = _FOREIGN_IDS.get(table, "") if column == "id" else _FOREIGN_COLUMNS.get(column, "")
        other = _first_named(names, headers)
        # What an item cost to buy is not what it costs to replace.
        if other and other not in found.values() and (column not in found or column == "price"):
            found[column] = other
    return found


def _first_named(names: str, headers: Collection[str]) -> str | None:
    folded = {_names.fold(header): header for header in headers}
    return next((folded[name] for name in map(_names.fold, names.split()) if name in folded), None)


def _look_at_values(table: str, column: str, cells: Sequence[str], guess: Guess) -> None:
    if column.endswith(("_on", "_at", "_date")):
        cells = ["" if _stand_ins.ZERO_DATE.fullmatch(cell) else cell for cell in cells]
        _guess_dates(column, set(cells) - {""}, guess)
    kinds = ("person", "company", "library", "group") if table == "loaners" else ("fee", "compensation")
    if column == "kind" and not {cell.lower() for cell in cells} <= _names.choices_by_name(kinds).keys():
        guess.comments.append(f"OPEN: add values = {{ … }} to turn its values into {', '.join(kinds)}")
    if column == "branch" and any("/" in cell for cell in cells):
        guess.options |= {"split": "/", "part": 1}
        guess.comments.append("it has several parts")
    if column in ("isil", "branch") and len({cell.upper() for cell in cells}) < len(set(cells)):
        guess.options["case"] = "upper"
        guess.comments.append("its letter case varies")
    if column in columns_of(table, "*!") and (empty := cells.count("")):
        guess.comments.append(f"OPEN: it is empty in {empty} of the rows. Add a default, or skip them")


def _guess_dates(column: str, cells: set[str], guess: Guess) -> None:
    def fits(style: _Style) -> int:
        count = 0
        for cell in cells:
            try:
                count += bool(_read(style, cell))
            except ValueError:
                continue
        return count

    years = 1930 if column == "birth_date" else 1970
    has_half = any(re.search(r"(?i)[ap]\.?m\b", cell) for cell in cells)
    orders = (None, "MDY", "DMY") if has_half else (None, "DMY", "MDY")
    styles = [_Style(order, first) for order in (*orders, "YMD", "excel") for first in (None, years)]
    counts = {}
    for style in styles:
        counts[style] = fits(style)
        if counts[style] == len(cells):
            break
    best = max(counts, key=counts.__getitem__)
    if best.order:
        guess.options["format"] = best.order
    if best.years_from:
        guess.options["years_from"] = years
        guess.comments.append(f"a year of two digits is taken as {years} to {years + 99}")
    numeric = [found for cell in cells if (found := re.match(r"(\d\d?)[-./](\d\d?)[-./]", cell))]
    if numeric and all(int(each[1]) <= 12 and int(each[2]) <= 12 for each in numeric):
        guess.comments.append(
            'CHECK: the values do not show if the day ("DMY") or the month ("MDY") comes first'
        )
    if counts[best] < len(cells):
        guess.comments.append("OPEN: some values are not dates")
