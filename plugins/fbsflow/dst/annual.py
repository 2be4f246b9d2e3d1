"""Builds the ten annual reports. PostgreSQL counts by raw code; pandas cleans, adds up and checks."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pandas as pd
from psycopg.rows import tuple_row

from fbsflow import words
from fbsflow.dst import _circulation, findings, rules, wire
from fbsflow.dst.period import Period
from fbsflow.dst.rules import REPORTS, Figures, Package, Report, Risk
from fbsflow.dst.settings import DstSettings
from fbsflow.dst.snapshot import side_by_side, snapshot
from fbsflow.errors import InputError, mask
from fbsflow.library.agencies import Agency
from fbsflow.library.database import Database
from fbsflow.resources import sql

_STOCK = ["opening", "added", "removed", "closing"]
_COUNTS = {*_STOCK, *(report.count for report in REPORTS)}


def build(db: Database, agency: Agency, period: Period, settings: DstSettings) -> Package:
    """Build the ZIP of an agency's ten reports, with their totals and what the checks found."""
    counted = {
        query: _cleaned(frame, agency, settings) for query, frame in _count(db, agency, period).items()
    }
    members, totals, risks, imbalances = {}, {}, [], []
    for report in REPORTS:
        frame = counted[report.query]
        table = _table(report, frame, agency)
        _require_writable(report, table)
        rows = zip(*(table[column].tolist() for column in table), strict=True)
        members[wire.report_name(agency, period.year, report.name)] = wire.lines(rows, rules.ENCODING)
        totals[report.name] = int(table[report.count].sum())
        if risk := _risk(report, table):
            risks.append(risk)
        if report.count == "closing":
            imbalances += _imbalances(report, frame)
    name = wire.zip_name(agency, period.year, with_country=settings.country_in_zip_name)
    return Package(name, wire.archive(members), Figures(totals, tuple(risks), tuple(imbalances)))


def totals(db: Database, agency: Agency, period: Period) -> dict[str, int]:
    """Count each report's total without writing the files."""
    counted = _count(db, agency, period)
    return {report.name: int(counted[report.query][report.count].sum()) for report in REPORTS}


def _count(db: Database, agency: Agency, period: Period) -> dict[str, pd.DataFrame]:
    """Run the reports' queries on one snapshot, and return their counts by raw code."""
    # The longest start first.
    queries = list(dict.fromkeys(["renewals", "loans", "items", *(report.query for report in REPORTS)]))
    with snapshot(db, agency.isil, period) as params:
        frames = side_by_side(db, lambda own, query: _frame(own, sql(f"dst/annual/{query}"), params), queries)
    circulation = _circulation.Circulation(frames.pop("items"), frames.pop("loaners"))
    counted = {name: circulation.count(frames[name], name) for name in ("loans", "renewals")}
    return frames | counted | {"loaners": circulation.active_loaners()}


def _frame(db: Database, query: str, params: dict[str, Any]) -> pd.DataFrame:
    """Read a query into a data frame in which every code is text, and NULL is the empty text."""
    db.execute(sql("dst/grouping"))
    with db.cursor(binary=True, row_factory=tuple_row) as cursor:
        rows = cursor.execute(query, params).fetchall()
        frame = pd.DataFrame(rows, columns=[column.name for column in cursor.description or ()], dtype=object)
    for name in frame.columns.difference(["keys"]):
        column = frame[name]
        frame[name] = column.astype("int64") if name in _COUNTS else _as_text(column)
    return frame


def _as_text(column: pd.Series) -> "pd.Categorical[str]":
    texts = ["" if code is None else str(code) for code in column]
    return pd.Categorical(texts, pd.Index(sorted(set(texts)), dtype=object))


def _cleaned(frame: pd.DataFrame, agency: Agency, settings: DstSettings) -> pd.DataFrame:
    """Clean every code in a frame, apply the fallbacks, and replace each branch by its reporting unit."""
    spellings: dict[str, str] = {}

    def unit(branch: str) -> str:
        isil = rules.unit_of(branch, agency.isil, by_branch=agency.dst_grouping == "branch")
        return spellings.setdefault(isil.lower(), isil)

    def code(column: str, raw: str) -> str:
        return rules.clean_code(raw) or settings.fallback(column)

    for column in frame.columns.difference(list(_COUNTS)):
        frame[column] = _recoded(frame[column], unit if column == "unit" else partial(code, column))
    return frame


def _recoded(column: pd.Series, recode: Callable[[str], str]) -> "pd.Categorical[str]":
    """Apply `recode` to each distinct value. The categories are sorted, which later sorts the lines."""
    places, raw = column.factorize(sort=True)
    new = [recode(each) for each in raw]
    return pd.Categorical(new, pd.Index(sorted(set(new)), dtype=object)).take(places)


def _added_up(frame: pd.DataFrame, keys: Sequence[str], counts: list[str]) -> pd.DataFrame:
    return frame.groupby(list(keys), observed=True, as_index=False)[counts].sum()


def _table(report: Report, frame: pd.DataFrame, agency: Agency) -> pd.DataFrame:
    """Add up a report's equal lines, and put its columns in the order of the file."""
    after = report.after_count_by_branch if agency.dst_grouping == "branch" else ()
    table = _added_up(frame[frame[report.count] > 0], ("unit", *report.codes, *after), [report.count])
    return table[["unit", *report.codes, report.count, *after]]


def _require_writable(report: Report, table: pd.DataFrame) -> None:
    """Raise an InputError if a code holds personal data or a character outside windows-1252."""
    for column in ("unit", *report.codes):
        for value in table[column].unique():
            if rules.looks_personal(value):
                raise InputError(findings.personal_code(report.name, column))
            if character := rules.unwritable(value):
                raise InputError(
                    words.text(
                        "{report} cannot be written: the {column} {value} holds {character}, "
                        "which windows-1252 lacks. Correct the code in the library system.",
                        report=report.name,
                        column=column,
                        value=repr(value[:80]),
                        character=character,
                    )
                )


def _risk(report: Report, table: pd.DataFrame) -> Risk | None:
    """Count what is on lines with an empty field. Return None if there is no such line."""
    empty, counts = table[list(report.codes)] == "", table[report.count]
    lacking = {column: int(counts[empty[column]].sum()) for column in report.codes if empty[column].any()}
    return Risk(report.name, int(counts[empty.any(axis="columns")].sum()), lacking) if lacking else None


def _imbalances(report: Report, frame: pd.DataFrame) -> list[str]:
    """List the lines where the closing stock is not the opening stock plus additions less discards."""
    stock = _added_up(frame, ("unit", *report.codes), _STOCK)
    wrong = stock[stock["opening"] + stock["added"] - stock["removed"] != stock["closing"]]
    return [
        mask(f"{report.name} {','.join(key)}: {opening} + {added} - {removed} is not {closing}")
        for *key, opening, added, removed, closing in wrong.itertuples(index=False)
    ]
