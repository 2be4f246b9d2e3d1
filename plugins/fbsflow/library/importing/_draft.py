"""Writes a first mapping for an export. It quotes file names and headers, but never a cell."""

import glob
import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fbsflow.errors import InputError, mask
from fbsflow.library.importing import _names, _stand_ins
from fbsflow.library.importing._choosing import matches
from fbsflow.library.importing._guessing import KNOWN, LAYOUT, Guess, columns_of, guess_columns, guess_table
from fbsflow.library.importing._header import find_header
from fbsflow.library.importing._rows import Dialect, rows_of
from fbsflow.library.importing._sources import Source, sources_in
from fbsflow.library.importing.report import Findings, UnreadableError
from fbsflow.library.importing.times import read_moment

_ROWS_LOOKED_AT = 5000
_PARENTS = {
    "loans": {"item_number": "materials", "branch": "branches", "loaner": "loaners"},
    "materials": {"faust": "records", "material_group": "material_groups", "branch": "branches"},
    "loaners": {"branch": "branches"},
}


@dataclass
class _Files:
    """Files that have the same header, with some of their cells."""

    sources: list[Source]
    sample: dict[str, list[str]]
    quotes: bool = True
    patterns: str | list[str] = ""


@dataclass
class _Section:
    table: str
    comment: str
    files: _Files | None
    guesses: dict[str, Guess]
    options: dict[str, Any] = field(default_factory=dict)


def draft_mapping(source: Path | str, agency: str | None = None) -> str:
    """Return a mapping for an export, with a comment on each guess and on each column that is still open."""
    findings = Findings()
    with sources_in(Path(source), findings) as sources:
        groups, notes = _samples(sources)
    findings.refuse_if_any()
    if not groups:
        raise InputError(" ".join([f"{source} has no file with a header that can be read.", *notes]))
    sections, unknown = [], []
    for files in groups:
        files.patterns = _patterns(files.sources, sources)
        if found := guess_table(_name(files.sources[0]), files.sample):
            guesses = guess_columns(found[0], files.sample)
            sections.append(_Section(found[0], f"The table is guessed from {found[1]}.", files, guesses))
        else:
            unknown.append(files)
    _complete(sections, agency)
    lines = ["# A draft. Check each guess, settle each OPEN, then try it with `fbsflow import --dry-run`."]
    lines += [f"# Not read: {note}" for note in (*findings.warnings, *notes)]
    if agency:
        lines.append(f"agency = {_toml(agency)}")
    elif not all("agency" in each.guesses for each in sections if each.table != "agencies"):
        lines.append('# agency = "DK-761500"  # OPEN: your ISIL, unless you import with --agency')
    if any(map(_has_repeated_hour, sections)):
        lines.append('repeated_hour = "summer"  # a guess: a time is in the hour that comes twice in October')
    if not all(each.quotes for each in groups):
        lines.append("quotes = false  # quotation marks in these files seem to be part of the text")
    for section in sorted(sections, key=lambda each: list(LAYOUT).index(each.table)):
        lines += _lines(section)
    for files in unknown:
        lines += [
            "",
            "# OPEN: which table is this for? Fill it in, or list the file under ignore at the top.",
        ]
        lines += ["# [[TABLE]]", f"# files = {_toml(files.patterns)}", "# [TABLE.columns]"]
        lines.append(f"# Its columns: {_listed(files.sample)}")
    return "\n".join(lines) + "\n"


def _samples(sources: list[Source]) -> tuple[list[_Files], list[str]]:
    """Return the files grouped by header, and a note on each one that cannot be read."""
    groups: dict[tuple[str, ...], _Files] = {}
    notes = []
    for source in sources:
        try:
            if not source.is_table:
                raise UnreadableError("it is not a table.")
            try:
                files = _sample(source, Dialect())
            except UnreadableError as error:
                if "quotation mark" not in error.cause:
                    raise
                files = _sample(source, Dialect(quotes=False))
        except UnreadableError as error:
            notes.append(" ".join(f"{source.name}: {error.cause}".split()))
            continue
        # Branches and departments, say, may have the same header.
        table = guess_table(_name(source), files.sample)
        group = groups.setdefault((table[0] if table else "", *files.sample), files)
        if group is not files:
            group.sources.append(source)
            group.quotes &= files.quotes
            for name, cells in files.sample.items():
                group.sample[name] += cells if len(group.sample[name]) < 4 * _ROWS_LOOKED_AT else []
    return list(groups.values()), notes


def _sample(source: Source, dialect: Dialect) -> _Files:
    with rows_of(source, Findings(), dialect) as rows:
        header = find_header(
            rows, lambda cell: _names.fold(cell) in KNOWN and _names.fold(cell), ["id", "name"]
        )
        if not header.is_certain:
            raise UnreadableError("its first line may be data, so it is not quoted here.")
        columns: list[list[str]] = [[] for _ in header.cells]
        for _, batch in rows.batches(header):
            for column, cells in zip(columns, batch, strict=False):
                column += ("" if cell in _stand_ins.NULLS else cell for cell in map(str.strip, cells))
            if len(columns[0]) >= _ROWS_LOOKED_AT:
                break
    names = (mask(" ".join(cell.split())) for cell in header.cells)
    return _Files(
        [source], {name: cells for name, cells in zip(names, columns, strict=True) if name}, dialect.quotes
    )


def _complete(sections: list[_Section], agency: str | None) -> None:
    """Fill the required columns that can be guessed, and add the tables that no file is for."""
    present = {each.table for each in sections}
    for section in sections:  # It grows, so that a parent's parents are added too.
        _fill_required(section)
        for column, parent in _PARENTS.get(section.table, {}).items():
            if parent not in present and (guess := section.guesses.get(column)) and guess.options:
                present.add(parent)
                sections.append(_parent(parent, section, guess))
    if "agencies" not in present and sections and not any("agency" in each.guesses for each in sections):
        guesses = {"name": Guess({"value": agency or "Biblioteket"}, ["CHECK: your library's name"])}
        comment = "No file names the agency. This adds it if it is not stored."
        sections.append(_Section("agencies", comment, None, guesses, {"keep_stored": True}))


def _fill_required(section: _Section) -> None:
    guesses, table = section.guesses, section.table
    constants = {"loaners": {"kind": "person"}, "records": {"mono_or_serial": "m"}}
    for column, value in constants.get(table, {}).items():
        guesses.setdefault(
            column, Guess({"value": value}, ["CHECK: no column tells, so every row gets this"])
        )
    if table == "loans" and "loaned_at" in guesses:
        later = guesses["loaned_at"].options | {"add_days": 28}
        guesses.setdefault("due_on", Guess(later, ["CHECK: no column tells, so this is your loan period"]))
        derived = Guess({"derive": ["item_number", "loaned_at"]}, ["no column is an id, so one is made"])
        if "item_number" in guesses:
            guesses.setdefault("id", derived)
    if table in ("loans", "materials"):
        guesses.setdefault("branch", Guess({"value": "main"}, ["CHECK: no column tells, so this is made up"]))


def _parent(table: str, child: _Section, reference: Guess) -> _Section:
    """Return a section that fills a table from the file that refers to it."""
    assert child.files
    key, comment = columns_of(table, "*")[0], ["as it is referred to"]
    same = {name: value for name, value in reference.options.items() if name != "default"}
    found = guess_columns(table, child.files.sample) if table in ("materials", "records") else {}
    guesses = found | {key: Guess(same, comment)}
    for column in ("name", "title", "faust"):
        if column in columns_of(table, "!"):
            guesses.setdefault(column, Guess(same, ["CHECK: no column tells, so the id stands in"]))
    if table == "materials":
        guesses["branch"] = Guess(child.guesses["branch"].options, ["CHECK: where it was first lent"])
        guesses.setdefault(
            "material_group", Guess({"value": "all"}, ["CHECK: no column tells, so this is made up"])
        )
        if first_loan := child.guesses.get("loaned_at"):
            guesses.setdefault("acquired_on", Guess(first_loan.options, ["CHECK: the day of its first loan"]))
    options: dict[str, Any] = {"duplicates": "first", "keep_stored": True}
    if isinstance(header := same.get("from"), str) and "" in child.files.sample[header]:
        options["skip"] = {header: ""}
    return _Section(
        table,
        f"No file is for this table, so it is made from the {child.table}.",
        child.files,
        guesses,
        options,
    )


def _has_repeated_hour(section: _Section) -> bool:
    headers = [guess.options["from"] for name, guess in section.guesses.items() if name.endswith("_at")]
    for cell in (cell for header in headers if section.files for cell in section.files.sample[header]):
        try:
            read_moment("refuse", cell)
        except ValueError as error:
            if "came twice" in str(error):
                return True
    return False


def _lines(section: _Section) -> list[str]:
    table, files = section.table, section.files
    lines = ["", f"[[{table}]]  # {section.comment}"]
    options = ({"files": files.patterns} if files else {}) | section.options
    note = {"keep_stored": "  # remove this to change rows that are imported already"}
    lines += [f"{key} = {_toml(value)}{note.get(key, '')}" for key, value in options.items()]
    lines.append(f"[{table}.columns]")
    used = set()
    for column in ("agency", *columns_of(table)):
        if guess := section.guesses.get(column):
            rule = guess.options["from"] if list(guess.options) == ["from"] else guess.options
            lines.append(f"{column} = {_toml(rule)}  # {'; '.join(guess.comments)}")
            headers = guess.options.get("from", [])
            used |= {headers} if isinstance(headers, str) else set(headers)
        elif column in columns_of(table, "*!") and (table, column) != ("agencies", "isil"):
            lines.append(f'# {column} = ""  # OPEN: required. Name a column, or write {{ value = "…" }}')
    if files and "keep_stored" not in options:
        unused = [name for name, cells in files.sample.items() if name not in used and any(cells)]
        lines += [f"# Not used: {_listed(unused)}"] * bool(unused)
    return lines


def _name(source: Source) -> str:
    if source.sheet is None or (source.is_only_sheet and not _names.table_named(source.sheet, LAYOUT)):
        return source.stem
    return source.sheet


def _patterns(own: list[Source], every: list[Source]) -> str | list[str]:
    """Return the files' names, with `*` for a date or a running number, which the next export may change."""
    exact = [glob.escape(each.name).replace("[*]", "*") for each in own]
    loose = list(dict.fromkeys(re.sub(r"(\d[-_. T]?)*\d", "*", name) for name in exact))
    takes_others = any(matches(pattern, each) for pattern in loose for each in every if each not in own)
    patterns = exact if takes_others else loose
    return patterns if len(patterns) > 1 else patterns[0]


def _listed(names: Any) -> str:
    return ", ".join(name for name in names if name.isprintable())


def _toml(value: Any) -> str:
    if not isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False)
    keys = (key if re.fullmatch(r"\w+", key, re.ASCII) else _toml(key) for key in value)
    return (
        "{ "
        + ", ".join(f"{key} = {_toml(each)}" for key, each in zip(keys, value.values(), strict=True))
        + " }"
    )
