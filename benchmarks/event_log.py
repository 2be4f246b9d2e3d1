"""Rewrites a demo export as a system would write it that keeps a log of events."""

import csv
import shutil
from collections.abc import Iterable
from operator import itemgetter
from pathlib import Path

_OF_A_LOAN = (
    *("loaner", "item_number", "branch", "department", "due_on", "handle_type", "recipient_code"),
    *("birth_year", "automatic", "primary_loaner"),
)
_NAME_A_LOAN = {
    "balance_loans": ("bill_number",),
    "reservations": ("id", "loaner", "note", "ready_on", "closed_on"),
}
_LOG_MAPPING = """
agency = "{agency}"
[[loans]]
files = "log.csv"
only = {{ event = "loan" }}
[loans.columns]
id = {{ derive = ["item_number", "loaned_at"] }}
loaned_at = "at"
{columns_of_a_loan}
[[loans]]
files = "log.csv"
only = {{ event = "return" }}
extends = true
[loans.columns]
id = {{ from = "item_number", loan_at = "at" }}
returned_at = "at"
returned_branch = "branch"
[renewals]
files = "log.csv"
only = {{ event = "renewal" }}
[renewals.columns]
id = {{ derive = ["item_number", "renewed_at"] }}
loan = {{ from = "item_number", loan_at = "at" }}
renewed_at = "at"
branch = "branch"
due_on = "due_on"
handle_type = "handle_type"
tentative = "tentative"
[balance_loans]
files = "balance_loans.csv"
columns = {{ bill_number = "bill_number", loan = {{ from = "item_number", loan_at = "loaned_at" }} }}
[reservations]
files = "reservations.csv"
[reservations.columns]
loan = {{ from = "item_number", loan_at = "loaned_at" }}
{columns_of_a_reservation}
"""


def write_as_a_log(source: Path, target: Path) -> Path:
    """Copy the export with its loans, renewals and returns as one log without ids, and return its mapping."""

    def rows(table: str) -> list[dict[str, str]]:
        with (source / f"{table}.csv").open(newline="") as file:
            return list(csv.DictReader(file))

    def write(name: str, header: Iterable[str], lines: Iterable[dict[str, str]]) -> None:
        with (target / name).open("w", newline="") as file:
            writer = csv.DictWriter(file, list(header), extrasaction="ignore", lineterminator="\n")
            writer.writeheader()
            writer.writerows(lines)

    def plain(names: Iterable[str]) -> str:
        return "\n".join(f'{name} = "{name}"' for name in names)

    shutil.copytree(source, target, ignore=shutil.ignore_patterns("renewals.csv", "loans.csv"))
    loans = {row["id"]: row for row in rows("loans")}
    events = [row | {"event": "loan", "at": row["loaned_at"]} for row in loans.values()]
    for loan in (each for each in loans.values() if each["returned_at"]):
        back = {"event": "return", "at": loan["returned_at"], "branch": loan["returned_branch"]}
        events.append(back | {"item_number": loan["item_number"]})
    for row in rows("renewals"):
        item = loans[row["loan"]]["item_number"]
        events.append(row | {"event": "renewal", "at": row["renewed_at"], "item_number": item})
    write("log.csv", ["event", "at", "tentative", *_OF_A_LOAN], sorted(events, key=itemgetter("at")))
    for table, header in _NAME_A_LOAN.items():
        named = (loans.get(row["loan"], {}) | row for row in rows(table))
        write(f"{table}.csv", [*header, "item_number", "loaned_at"], named)
    mapping = target.with_suffix(".toml")
    mapping.write_text(
        _LOG_MAPPING.format(
            agency=rows("agencies")[0]["isil"],
            columns_of_a_loan=plain(_OF_A_LOAN),
            columns_of_a_reservation=plain(_NAME_A_LOAN["reservations"]),
        )
    )
    return mapping
