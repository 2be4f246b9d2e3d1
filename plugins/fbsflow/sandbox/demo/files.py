"""The demo library's files, all open at once so that rows can be written as they are made up."""

import csv
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from fbsflow.errors import InputError

Files = dict[str, Callable[[Iterable[object]], object]]
"""For each table, what writes a row."""

_HEADERS = {
    "agencies": "isil name municipality_code cvr cpr_enabled oir_enabled dst_enabled dst_grouping",
    "branches": "agency isil name short_name",
    "departments": "agency id name short_name affiliation",
    "locations": "agency id name short_name",
    "sublocations": "agency id name short_name",
    "themes": "agency id name department location",
    "material_groups": "agency id name temporary long_term",
    "records": "agency faust title author classification type mono_or_serial general_term specific_term",
    "materials": "agency item_number faust material_group branch department acquired_on discarded_on "
    "interlibrary price note periodical_name",
    "placements": "agency item_number location sublocation active_branch last_scanned_branch "
    "float_group theme",
    "subscriptions": "agency id branch department serial_type started_on ended_on",
    "interlibrary_loans": "agency id faust supplier_code received_on",
    "loaners": "agency number kind name branch cpr replacement_cpr cvr pnumber ean contact_person birth_date "
    "responsible street co_name zip_code city country_code municipality_code email language borrower_group "
    "borrower_category deleted_on",
    "loaner_groups": "agency id name parent",
    "loaner_group_members": "agency loaner loaner_group",
    "loans": "agency id loaner item_number branch department loaned_at due_on returned_at handle_type "
    "recipient_code birth_year automatic primary_loaner returned_branch",
    "renewals": "agency id loan branch renewed_at due_on handle_type tentative",
    "reservations": "agency id loaner note ready_on closed_on loan",
    "balances": "agency bill_number loaner kind amount created_at balance_date due_on text acknowledged",
    "balance_loans": "agency bill_number loan",
    "reductions": "agency id bill_number amount created_at reason",
    "payments": "agency id bill_number amount paid_at",
}


@contextmanager
def open_files(folder: Path) -> Iterator[Files]:
    if taken := [table for table in _HEADERS if (folder / f"{table}.csv").exists()]:
        raise InputError(f"{folder} already has {taken[0]}.csv, which may be real. Choose an empty folder.")
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        files: Files = {}
        for table, header in _HEADERS.items():
            file = stack.enter_context((folder / f"{table}.csv").open("w", encoding="utf-8", newline=""))
            files[table] = csv.writer(file, lineterminator="\n").writerow
            files[table](header.split())
        yield files


def flag(value: bool) -> str:
    return "true" if value else "false"
