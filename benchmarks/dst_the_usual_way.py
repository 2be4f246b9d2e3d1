"""The ten reports as they are usually made: read the tables with pandas, merge and group.

With `lean` it is the same done with care: it reads only the columns that it needs.
"""

import warnings

import pandas as pd

from fbsflow.library.database import Database

_TERMS = ["general_term", "specific_term"]


def ten_reports(db: Database, agency: str, year: int, *, by_branch: bool, lean: bool) -> dict[str, bytes]:
    def read(table: str, columns: str, **renamed: str) -> pd.DataFrame:
        query = f"SELECT {columns if lean else '*'} FROM library.{table} WHERE agency = %s"
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "pandas only supports SQLAlchemy")
            rows = pd.read_sql(query, db, params=(agency,))[columns.split(", ")]  # type: ignore[call-overload]
        for column in rows.columns[rows.columns.str.endswith(("_on", "_date", "_at"))]:
            moments = pd.to_datetime(rows[column], utc=True)
            rows[column] = moments.dt.tz_convert("Europe/Copenhagen").dt.year
        return rows.rename(columns=renamed)

    def report(rows: pd.DataFrame, codes: list[str], last: list[str] | None = None) -> bytes:
        keys = ["branch", *codes, *(last or [])]
        table = rows.groupby(keys, dropna=False).size().reset_index(name="count")
        for column in keys[1:]:
            values = table[column].astype("Int64") if column == "birth_year" else table[column]
            table[column] = values.astype("string").fillna("").str.normalize("NFC").str.strip().str.lower()
        branch = table["branch"].astype("string").fillna("")
        table["branch"] = branch.where(branch.str.startswith("DK-") & by_branch, agency)
        table = table.groupby(keys, as_index=False)[["count"]].sum()
        table = table[["branch", *codes, "count", *(last or [])]]
        return table.to_csv(header=False, index=False, lineterminator="\r\n").encode("cp1252")

    def stock(kind: str, rows: pd.DataFrame, start: str, end: str, codes: list[str]) -> dict[str, bytes]:
        rows = rows.merge(departments, on="department", how="left")
        return {
            f"best{kind}": report(rows[(rows[start] <= year) & ~(rows[end] <= year)], codes),
            f"tilv{kind}": report(rows[rows[start] == year], codes),
            f"afga{kind}": report(rows[rows[end] == year], codes),
        }

    def circulation(rows: pd.DataFrame) -> bytes:
        rows = rows.merge(items, on="item_number").merge(born, on="loaner", how="left")
        rows["department"] = rows["department"].fillna(rows["home"])
        rows["birth_year"] = rows["birth_year"].fillna(rows["born"])
        codes = ["affiliation", "mono_or_serial", "handle_type", "recipient_code", *_TERMS, "birth_year"]
        rows = rows.merge(departments, on="department", how="left")
        return report(rows, codes, ["long_term"] if by_branch else [])

    departments = read("departments", "id, affiliation", id="department")
    groups = read("material_groups", "id, temporary, long_term", id="material_group")
    records = read("records", "faust, mono_or_serial, general_term, specific_term")
    columns = (
        "item_number, faust, material_group, branch, department, acquired_on, discarded_on, interlibrary"
    )
    materials = read("materials", columns)
    materials = (
        materials[~materials["interlibrary"]].merge(records, on="faust").merge(groups, on="material_group")
    )
    items = materials[["item_number", "department", "mono_or_serial", *_TERMS, "long_term"]]
    items = items.rename(columns={"department": "home"})
    subscriptions = read("subscriptions", "branch, department, serial_type, started_on, ended_on")
    kinds = ["borrower_group", "municipality_code", "borrower_category"]
    loaners = read(
        "loaners", f"number, branch, birth_date, {', '.join(kinds)}", number="loaner", birth_date="birth_year"
    )
    born = loaners[["loaner", "birth_year"]].rename(columns={"birth_year": "born"})
    columns = (
        "id, loaner, item_number, branch, department, loaned_at, handle_type, recipient_code, birth_year"
    )
    loans = read("loans", columns, id="loan")
    renewals = read("renewals", "loan, branch, renewed_at, handle_type")
    renewals = renewals[renewals["renewed_at"] == year].merge(
        loans.drop(columns=["branch", "handle_type"]), on="loan"
    )
    loans = loans[loans["loaned_at"] == year]
    received = read("interlibrary_loans", "agency, faust, supplier_code, received_on", agency="branch")
    received = received[received["received_on"] == year]

    counted = materials[
        (materials["mono_or_serial"] == "m") & ~materials["temporary"] & ~materials["long_term"]
    ]
    active = loaners["loaner"].isin(loans["loaner"]) | loaners["loaner"].isin(renewals["loaner"])
    return {
        **stock("mon", counted, "acquired_on", "discarded_on", ["affiliation", *_TERMS]),
        **stock("ser", subscriptions, "started_on", "ended_on", ["affiliation", "serial_type"]),
        "udlaan": circulation(loans),
        "forny": circulation(renewals),
        "interin": report(received.merge(records, on="faust"), ["mono_or_serial", *_TERMS, "supplier_code"]),
        "laanere": report(loaners[active], [*kinds, "birth_year"]),
    }
