"""Decides which table each of an export's files and sheets is for, and names those that are passed over."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from fnmatch import fnmatchcase

from fbsflow import words
from fbsflow.library.catalog import Table
from fbsflow.library.importing import _names
from fbsflow.library.importing._mapping import ExportMapping, Section
from fbsflow.library.importing._rows import Dialect, rows_of
from fbsflow.library.importing._sources import Source
from fbsflow.library.importing.report import Findings

Plan = list[tuple[Section, list[Source]]]
"""A table's sections in the order that they are read, each with its files."""

_NEVER_DATA = (".md", ".doc", ".docx", ".png", ".jpg", ".log", ".toml", ".md5", ".sha256", ".done", ".ok")


def choose(
    sources: list[Source], tables: Mapping[str, Table], mapping: ExportMapping | None, findings: Findings
) -> dict[str, Plan]:
    """Return a plan for each table that the export fills, parents first."""
    plans: dict[str, Plan] = {}
    if mapping:
        for section in sorted(mapping.sections, key=lambda each: each.extends):
            if (found := _files_of(section, sources, mapping)) or not section.files:
                plans.setdefault(section.table.name, []).append((section, found))
        used = [source for plan in plans.values() for _, found in plan for source in found]
        sources = [
            source
            for source in sources
            if source not in used and not any(matches(each, source) for each in mapping.ignore)
        ]
    names = [name for name, table in tables.items() if not table.is_ours]
    mapped, chosen = set(plans), {id(source): _table_of(source, tables) for source in sources}
    for source in (each for each in sources if each.sheet is not None and not chosen[id(each)]):
        # A workbook that is named after a table may have a sheet of notes too.
        if (name := _names.table_named(source.stem, tables)) and _has_columns(source, tables[name]):
            chosen[id(source)] = name
    for source in sources:
        name = chosen[id(source)]
        if name in mapped:
            cause = words.text(
                "the mapping fills {table} without it. List it under files or ignore.", table=name
            )
            findings.add(source.name, None, None, cause)
        elif name in plans:
            cause = words.text("{file} is for the same table. Remove one.", file=plans[name][0][1][0].name)
            findings.add(source.name, None, None, cause)
        elif name in names:
            plans[name] = [(Section(tables[name]), [source])]
        elif name:
            cause = words.text("only fbsflow writes this table, so the file is ignored.")
            findings.warn(source.name, None, None, cause)
        else:
            has_table = any(chosen[id(each)] for each in sources if each.file == source.file)
            _pass_over(source, names, findings, has_table=has_table)
    return {name: plans[name] for name in names if name in plans}


def matches(pattern: str, source: Source) -> bool:
    """Tell whether a pattern names a source: as its file, as its sheet, or as `file:sheet`."""
    names = [source.file, source.file.removesuffix(".gz")]
    if source.sheet is not None:
        names += [source.sheet, f"{source.file}:{source.sheet}"]
    return any(is_named(pattern, name) for name in names)


def is_named(pattern: str, name: str) -> bool:
    """Tell whether a name fits a pattern with `*` and `?`, in any letter case."""
    name, pattern = (unicodedata.normalize("NFC", each).casefold() for each in (name, pattern))
    return name == pattern or fnmatchcase(name, pattern)


def _table_of(source: Source, tables: Collection[str]) -> str | None:
    """Return the table that a sheet or a file is named after."""
    if not source.is_table:
        return None
    if source.sheet is not None and (named := _names.table_named(source.sheet, tables)):
        return named
    return _names.table_named(source.stem, tables) if source.sheet is None or source.is_only_sheet else None


def _has_columns(sheet: Source, table: Table) -> bool:
    columns = _names.columns_by_name(table.name, table.columns).keys()
    with rows_of(sheet, Findings(), Dialect()) as rows:
        return any(len(columns & map(_names.fold, cells)) > 1 for _, cells in rows.top[""])


def _files_of(section: Section, sources: list[Source], mapping: ExportMapping) -> list[Source]:
    """Return a section's files in the order of its patterns, and then by name, with 2 before 10."""
    found: list[Source] = []
    for pattern in section.files:
        fitting = [each for each in sources if matches(pattern, each)]
        if not fitting and not section.optional:
            cause = words.text("the export has no file or sheet {pattern}.", pattern=pattern)
            mapping.mistake((*section.place, "files"), cause)
        fitting.sort(key=lambda each: re.sub(r"\d+", lambda number: number[0].zfill(20), each.file))
        found += [each for each in fitting if each not in found]
    return found


def _pass_over(source: Source, names: list[str], findings: Findings, *, has_table: bool) -> None:
    """Warn of a file that is not read. Refuse it if it may be a table: fees need their payments."""
    meant = _names.table_nearly_named(source.sheet or "", names)
    if source.ending in _NEVER_DATA:
        meant = None
    elif not has_table:
        meant = meant or _names.table_nearly_named(source.file, names)
        meant = meant or _names.table_nearly_named(source.archive, names)
    if meant is None:
        findings.warn(source.name, None, None, words.text("no table has this name, so the file is ignored."))
    elif source.sheet is not None and not source.is_only_sheet:
        cause = words.text("it may be meant as {table}. Give one sheet that name, or remove it.", table=meant)
        findings.add(source.name, None, None, cause)
    elif not source.is_table:
        cause = words.text(
            "it may be meant as {table}. Unpack or save it as {name}, or remove it.",
            table=meant,
            name=f"{meant}.csv",
        )
        findings.add(source.name, None, None, cause)
    else:
        cause = words.text(
            "it may be meant as {table}. Call it {name}, describe it in a mapping, or remove it.",
            table=meant,
            name=meant + source.ending,
        )
        findings.add(source.name, None, None, cause)
